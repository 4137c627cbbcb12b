"""`compare`: the curves of each model, with and without a parameter fitted to the table."""

import dataclasses
import importlib.resources
import json
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from femshell import patchwork
from femshell.arrays import Floats
from femshell.comparison.curve import (
    CLOSED,
    HALF,
    MODELS,
    PATCHWORK,
    Curve,
    aspect_ratio,
    signed_eccentricity,
)
from femshell.comparison.fitting import LARGEST_COUPLING, fit_coupling
from femshell.comparison.result import Comparison
from femshell.comparison.shells import Shells
from femshell.errors import ConvergenceError, InputError, brief, whole, within
from femshell.io.results.writing import PathLike, expanded
from femshell.io.theta_table import WEIGHTS, Series, read_theta_series, weighting_errors
from femshell.parallel import Communicator, communicator, on_root

DEFAULT_POINTS = 7
MOST_SERIES = 6

_ASPECT_RATIOS = (0.1, 10.0)
# The eccentricities that are drawn. On a rounder shell the mesh, not the shape, picks the poles.
_ROUNDEST, _LEAST_ROUND = 0.2, 0.92
_AS_A_SPHERE = 0.1


def compare(
    table: PathLike | None = None,
    *,
    models: Iterable[str] = MODELS,
    points: int = DEFAULT_POINTS,
    weights: str = "equal",
    comm: Communicator | None = None,
) -> Comparison:
    """Compute the models' Θ on oblate and prolate spheroids, and how far each is from a table.

    Args:
        table: Columns eta and theta_deg, and perhaps theta_error_deg and series. The default is
            femshell's own molecular dynamics.
        models: Any of "patchwork", "half" and "closed". The closed shell takes most of the time.
        points: The shells are solved at the table's η, and at up to so many more on each side of
            the sphere to fill in their curves.
        weights: How the fits weight the rows: "equal", or "errors" for 1/error².
        comm: The MPI communicator, by default all ranks. All of them must make the call.
    """
    comm = communicator(comm)
    chosen, points = _chosen(models), whole("the number of points", points, 0, 1000)
    data = on_root(comm, lambda: _shipped() if table is None else _read(table))
    errors = [weighting_errors(series.theta_error_deg, weights) for series in data]
    measured = np.unique(np.concatenate([series.eta for series in data]))
    shells = Shells([*measured.tolist(), *_filling(measured, points)], comm)
    curves: list[Curve] = []
    notes: list[str] = []
    if PATCHWORK in chosen:
        curves += _patchwork_curves(data, errors, measured)
        notes.append("λ is in units of k; the paper does not state the units of its 7.94")
    if HALF in chosen:
        etas = sorted({*shells.etas, 1.0}) if points else shells.etas
        half = Shells(etas, comm)
        curves.append(half.curve(HALF, 1.0))
        shells.failures += half.failures
    if CLOSED in chosen:
        curves += _closed_curves(data, errors, shells, notes)
        if table is None:
            curves += _predictions(data, shells, notes)
    if chosen != [HALF]:
        notes.append(f"the fits weight {WEIGHTS[weights]}")
    inputs = {"table": table, "models": chosen, "points": points, "weights": weights}
    return Comparison(data, curves, notes, shells.failures, inputs, comm)


def _chosen(models: Iterable[str]) -> list[str]:
    names = (
        list(models) if isinstance(models, Iterable) and not isinstance(models, str) else [models]
    )
    if not names or not all(isinstance(name, str) and name in MODELS for name in names):
        raise InputError(f"the models must be some of {', '.join(MODELS)}, not {brief(names)}")
    return [model for model in MODELS if model in names]


def _shipped() -> list[Series]:
    resource = importlib.resources.files("femshell") / "data" / "md_table.csv"
    with importlib.resources.as_file(resource) as path:
        data = read_theta_series(path)
    return [dataclasses.replace(series, name=f"{series.name} walls") for series in data]


def _read(table: PathLike) -> list[Series]:
    data = read_theta_series(expanded(table))
    if len(data) > MOST_SERIES:
        raise InputError(f"the table has {len(data)} series, and a figure holds {MOST_SERIES}")
    for eta in np.concatenate([series.eta for series in data]):
        within("the table's η", eta, *_ASPECT_RATIOS)
    return [dataclasses.replace(series, name=series.name or "table") for series in data]


def _filling(measured: Floats, points: int) -> list[float]:
    """Evenly spaced eccentricities, but for those that a measured one can stand in for."""
    side = np.linspace(_LEAST_ROUND, _ROUNDEST, points)
    wanted = np.append(-side, side)
    gaps = np.abs(wanted[:, None] - signed_eccentricity(measured)).min(axis=1)
    spacing = (_LEAST_ROUND - _ROUNDEST) / max(points - 1, 6)
    is_outermost = np.abs(wanted) == _LEAST_ROUND
    return aspect_ratio(wanted[gaps > np.where(is_outermost, 0.2, 0.6) * spacing]).tolist()


def _patchwork_curves(
    data: Sequence[Series], errors: Sequence[Floats | None], measured: Floats
) -> Iterator[Curve]:
    reach = max(_LEAST_ROUND, np.abs(signed_eccentricity(measured)).max())
    etas = np.union1d(aspect_ratio(np.arange(-50, 51) / 50 * reach), measured)

    def curve(line_energy: float, series: Series | None = None) -> Curve:
        thetas = [patchwork.predict(eta, line_energy).theta_deg for eta in etas]
        return Curve(PATCHWORK, line_energy, etas, np.array(thetas), fitted_to=series)

    yield from (curve(0.0), curve(patchwork.PAPER_LINE_ENERGY))
    for series, error in zip(data, errors, strict=True):
        fit = patchwork.fit_line_energy(series.eta, series.theta_deg, error)
        yield curve(fit.line_energy, series)


def _closed_curves(
    data: Sequence[Series], errors: Sequence[Floats | None], shells: Shells, notes: list[str]
) -> Iterator[Curve]:
    etas = [eta for eta in shells.etas if abs(signed_eccentricity(np.array(eta))) >= _AS_A_SPHERE]
    if len(etas) < len(shells.etas):
        notes.append(
            "a closed sphere has no pole to measure Θ from, so the closed shell's fits and misses "
            f"leave out the rows with an eccentricity under {_AS_A_SPHERE:g}"
        )
    yield shells.curve(CLOSED, 1.0, etas)
    for series, error in zip(data, errors, strict=True):
        if not (rows := [eta for eta in etas if eta in series.eta]):
            continue

        def misses_at(coupling: float, series: Series = series, rows: list = rows) -> Floats:
            return shells.curve(CLOSED, coupling, rows).misses(series)

        try:
            coupling = fit_coupling(misses_at, error)
        except ConvergenceError as error:
            shells.failures.append(f"fitting C to {series.name}: {error}")
            continue
        if coupling in (0, LARGEST_COUPLING):
            notes.append(f"the fit to {series.name} stopped at the limit C = {coupling:g}")
        yield dataclasses.replace(shells.curve(CLOSED, coupling, etas), fitted_to=series)


def _predictions(data: Sequence[Series], shells: Shells, notes: list[str]) -> Iterator[Curve]:
    """With the constants that benchmarks/md_fits.py has fitted to the directors of one shape."""
    resource = importlib.resources.files("femshell") / "data" / "md_constants.json"
    fits = json.loads(resource.read_text(encoding="utf-8"))
    for series in data:
        fit = fits[series.name]
        curve = shells.curve(CLOSED, fit["coupling"], k=tuple(fit["k"]))
        yield dataclasses.replace(curve, fitted_to=series, source_eta=fit["eta"])
    sources = " and ".join(sorted({f"{fit['eta']:.3g}" for fit in fits.values()}))
    notes.append(
        f"a prediction's constants are fitted to the directors at η = {sources}, and its miss is "
        "over the other shapes"
    )
