"""Θ, the energy and the number of defects along a sweep."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from femshell.io.results.writing import PathLike
from femshell.plot import style

_SYMBOLS = {
    "eta": r"aspect ratio $\eta$",
    "coupling": "coupling $C$",
    "rim": "rim angle (degrees)",
    "k": "$k$",
    **{f"k{index}": f"$k_{index}$" for index in (1, 2, 3)},
}


def draw_sweep(
    path: PathLike,
    title: str,
    name: str,
    columns: Mapping[str, np.ndarray],
    searched: NDArray[np.bool_],
    breaks: Sequence[int],
    measures: Sequence[str] = (),
) -> None:
    """No line is drawn to the points at `breaks` from those before them."""
    x, solved = columns[name], columns["converged"] == 1
    panels = _panels(columns, solved) | {each: style.plain(each) for each in measures}
    with style.figure(path, (4.6, 1.0 + 1.7 * len(panels))) as figure:
        rows = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (column, label) in zip(rows, panels.items(), strict=True):
            y = columns[column]
            axes.plot(*(np.insert(v, breaks, np.nan) for v in (x, y)), color=style.BLUE, lw=1)
            for chosen, text, look in (
                (searched, "searched", {"marker": "o", "ms": 3.2, "mfc": "white", "mew": 0.8}),
                (solved & ~searched, "continued", {"marker": ".", "ms": 2.5}),
            ):
                if chosen.any():
                    axes.plot(x[chosen], y[chosen], ls="", color=style.BLUE, label=text, **look)
            if not solved.all():
                foot = {"transform": axes.get_xaxis_transform(), "color": style.VERMILION}
                axes.plot(x[~solved], np.full((~solved).sum(), 0.04), "x", label="failed", **foot)
            axes.set_ylabel(label)
            axes.ticklabel_format(axis="y", useOffset=False)
            if column == "defects":
                axes.locator_params(axis="y", integer=True)
        rows[0].set_title(style.plain(title, 60))
        rows[0].legend()
        rows[-1].set_xlabel(parameter_label(name))
        if _is_geometric(x):
            from matplotlib.ticker import LogLocator, NullFormatter

            rows[-1].set_xscale("log")
            if x.max() / x.min() < 500:
                rows[-1].xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                rows[-1].xaxis.set_major_formatter("{x:g}")
                rows[-1].xaxis.set_minor_formatter(NullFormatter())
        figure.align_ylabels()


def parameter_label(name: str) -> str:
    return _SYMBOLS.get(name) or style.plain(name.replace("_", " "))


def _panels(columns: Mapping[str, np.ndarray], solved: NDArray[np.bool_]) -> dict[str, str]:
    panels = {}
    if np.isfinite(columns["theta_deg"]).any():
        panels["theta_deg"] = r"mean $\Theta$ (degrees)"
    counts = np.unique(columns["defects"][solved])
    # States with different numbers of defects compete by their whole energy.
    if len(counts) == 1 and counts[0] and np.isfinite(columns["renormalized_energy"][solved]).all():
        panels["renormalized_energy"] = "renormalized energy"
    else:
        panels["energy"] = "energy"
    if "depth" in columns:
        panels["depth"] = "depth"
    if len(counts) > 1:
        panels["defects"] = "number of defects"
    return panels


def _is_geometric(x: np.ndarray) -> bool:
    """Whether the values span a wide range, more evenly in their logarithm than in themselves."""
    if len(x) < 3 or x.min() <= 0 or x.max() < 5 * x.min():
        return False
    steps, ratios = np.abs(np.diff(x)), np.abs(np.diff(np.log(x)))
    return bool(ratios.std() / ratios.mean() < steps.std() / steps.mean())
