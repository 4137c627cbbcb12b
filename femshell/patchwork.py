"""The patchwork model of a nematic on the hemiellipsoid h = η√(1 − p²).

Mirantsev, Sonnet and Virga, "Lifting map for ordered surfaces". The planar director is constant
for p < e, and beyond that follows the parallels (η ≤ 1) or the meridians (η > 1). The seam costs
λe and carries the two defects. Energies and λ are in units with k = 1: for another k, pass λ/k.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from femshell.arrays import Floats, dot, norm, unit
from femshell.calculus.checks import floats, refuse
from femshell.calculus.lifting import lift
from femshell.calculus.tensors import vector
from femshell.errors import InputError, finite, positive, within

__all__ = [
    "PAPER_LINE_ENERGY",
    "Fit",
    "Parts",
    "Prediction",
    "director",
    "eccentricity",
    "energy",
    "energy_derivative",
    "fit_line_energy",
    "planar_director",
    "predict",
]

PAPER_LINE_ENERGY = 7.94
"""The paper's fitted λ. It names no unit; femshell reads it as λ/k."""

# Keeps every power in the formulas within floating point.
_LIMIT = 1e12


class Parts(NamedTuple):
    """F_po, F_tr and F_eq, or their derivatives."""

    pole: Floats
    transition: Floats
    equator: Floats

    @property
    def total(self) -> Floats:
        return self.pole + self.transition + self.equator


@dataclass(frozen=True)
class Prediction:
    """The seam of least energy: its radius e, its polar angle Θ and the `energy` with it."""

    e: float
    theta_deg: float
    energy: Parts


@dataclass(frozen=True)
class Fit:
    """The best λ, its standard error (None from one point without an error) and the rms misfit."""

    line_energy: float
    standard_error: float | None
    rms_deg: float


def eccentricity(eta: float) -> float:
    """√(1 − η²) for an oblate spheroid and √(1 − η⁻²) for a prolate one."""
    eta = positive("η", eta)
    return math.sqrt(1 - min(eta, 1 / eta) ** 2)


def energy(e: ArrayLike, eta: float, line_energy: float = PAPER_LINE_ENERGY) -> Parts:
    """The energies with the seam at the radii 0 < e < 1, in closed form."""
    return _energy(*_seam(e), _aspect_ratio(eta), _line_energy(line_energy))


def energy_derivative(e: ArrayLike, eta: float, line_energy: float = PAPER_LINE_ENERGY) -> Parts:
    """The derivatives of `energy` with respect to e."""
    return _derivative(*_seam(e), _aspect_ratio(eta), _line_energy(line_energy))


def predict(eta: float, line_energy: float = PAPER_LINE_ENERGY) -> Prediction:
    """The global minimum of the model's energy over e."""
    return _minimum(_aspect_ratio(eta), _line_energy(line_energy))


def planar_director(xy: ArrayLike, eta: float, e: float) -> Floats:
    """The model's m at points of the unit disc, of shape (..., 2)."""
    xy, eta = floats("xy", xy, 2), _aspect_ratio(eta)
    _seam(finite("e", e))
    refuse(norm(xy) > 1 + 1e-12, "the point is outside the unit disc")
    outer = xy if eta > 1 else vector(-xy[..., 1], xy[..., 0])
    return unit(np.where(norm(xy)[..., None] < e, [1.0, 0.0], outer))


def director(xy: ArrayLike, eta: float, e: float) -> Floats:
    """The model's n over points of the unit disc, equator included, of shape (..., 3)."""
    m, xy = planar_director(xy, eta, e), floats("xy", xy, 2)
    cosine = np.sqrt(np.maximum(1 - dot(xy, xy), 1e-40))
    gradient = -eta * xy / cosine[..., None]
    # A parallel is level, but rounding times the equator's slope would tilt it.
    level = (eta <= 1) & (norm(xy) >= e)
    return lift(m, np.where(level[..., None], 0.0, gradient))


def fit_line_energy(
    eta: ArrayLike, theta_deg: ArrayLike, theta_error_deg: ArrayLike | None = None
) -> Fit:
    """The λ whose Θ(η) is nearest to a table by least squares, weighted if errors are given.

    The standard error follows from the given errors or the scatter about the fit, if larger.
    """
    from scipy.optimize import least_squares

    etas, thetas, errors = _table(eta, theta_deg, theta_error_deg)

    def residuals(scaled: Floats) -> Floats:
        model = [_minimum(float(eta), math.sinh(scaled[0])).theta_deg for eta in etas]
        return (model - thetas) / errors

    # Θ falls with λ, so the best λ lies among those that fit one row each exactly.
    seams = _seam_at(np.log(etas * np.tan(np.radians(thetas))))
    exact = [-_derivative(e, c, eta, 0).total for e, c, eta in zip(*seams, etas, strict=True)]
    low, high = np.arcsinh(np.clip([min(exact), max(exact)], -_LIMIT, _LIMIT))
    start = min(np.linspace(low, high, 25)[:, None], key=lambda scaled: norm(residuals(scaled)))
    best = least_squares(residuals, start, jac="3-point", xtol=1e-12, ftol=1e-14, gtol=None)
    scales = [] if theta_error_deg is None else [1.0]
    if len(etas) > 1:
        scales.append(math.sqrt(2 * best.cost / (len(etas) - 1)))
    spread = math.cosh(best.x[0]) / float(norm(best.jac[:, 0]))
    standard_error = spread * max(scales) if scales else None
    return Fit(math.sinh(best.x[0]), standard_error, math.sqrt(np.mean((best.fun * errors) ** 2)))


def _table(eta: ArrayLike, theta: ArrayLike, error: ArrayLike | None) -> tuple[Floats, ...]:
    etas, thetas = floats("η", eta).ravel(), floats("Θ", theta).ravel()
    errors = np.ones_like(thetas) if error is None else floats("Θ's error", error).ravel()
    if not len(etas) == len(thetas) == len(errors) > 0:
        raise InputError("a fit needs at least one η, and as many values of Θ and of its error")
    for value in etas:
        _aspect_ratio(value)
    refuse((thetas <= 0) | (thetas >= 90), "Θ must lie strictly between 0 and 90 degrees")
    refuse(errors <= 0, "Θ's error must be positive")
    positive("the smallest Θ", thetas.min())
    positive("the smallest error of Θ", errors.min())
    return etas, thetas, errors


def _aspect_ratio(eta: float) -> float:
    return within("η", eta, 1 / _LIMIT, _LIMIT)


def _line_energy(value: float) -> float:
    return within("the line energy", value, -_LIMIT, _LIMIT)


def _seam(e: ArrayLike) -> tuple[Floats, Floats]:
    """e = sin ϑ with cos ϑ, which the formulas take apart to stay exact near the equator."""
    e = floats("e", e)
    refuse((e <= 0) | (e >= 1), "e must lie strictly between 0 and 1")
    positive("e", e.min(initial=1))
    return e, np.sqrt((1 - e) * (1 + e))


def _seam_at(log_tangent: Floats) -> tuple[Floats, Floats]:
    tangent = np.exp(log_tangent)
    return tangent / np.hypot(1, tangent), 1 / np.hypot(1, tangent)


def _energy(e: Floats, cosine: Floats, eta: float, line_energy: float) -> Parts:
    excess = eta**2 - 1
    stretch = cosine**2 + (eta * e) ** 2
    pole = (
        eta**2 * np.log1p((e / cosine) ** 2)
        + np.log1p((eta * e / cosine) ** 2) / eta**2
        + excess * e**2 / stretch
    )
    equator = np.arcsinh(cosine / (eta * e))
    focus = math.sqrt(abs(excess))
    if eta > 1:
        upward = cosine / np.sqrt(stretch)  # ν·e_z
        equator += (upward + excess * upward**3 / 3) / eta**2 - np.arctan(focus * upward) / focus
    else:
        equator -= focus * np.arcsinh(focus * cosine / eta)
    return Parts(math.pi / 4 * pole, line_energy * e, math.pi * equator)


def _derivative(e: Floats, cosine: Floats, eta: float, line_energy: float) -> Parts:
    stretch = cosine**2 + (eta * e) ** 2
    pole = math.pi / 2 * eta**2 * e * (1 + stretch**-2) / cosine**2
    distortion = eta**2 / stretch**3 + (cosine / e) ** 2 / stretch if eta > 1 else e**-2
    equator = -math.pi * distortion * e * np.sqrt(stretch) / cosine
    return Parts(pole, line_energy + 0 * e, equator)


def _minimum(eta: float, line_energy: float) -> Prediction:
    def slope(log_tangent: Floats) -> Floats:
        return _derivative(*_seam_at(log_tangent), eta, line_energy).total

    # The energy diverges at the pole and at the equator. Bracket every dip between them.
    reach = 3 + 2 * abs(math.log(eta)) + math.log1p(abs(line_energy))
    grid = np.arange(-reach, reach, 0.02)
    falling = slope(grid) < 0
    low = grid[:-1][falling[:-1] & ~falling[1:]]
    for halvings in range(1, 50):
        middle = low + 0.02 / 2**halvings
        low = np.where(slope(middle) < 0, middle, low)
    e, cosine = _seam_at(low[np.argmin(_energy(*_seam_at(low), eta, line_energy).total)])
    theta_deg = math.degrees(math.atan2(e, eta * cosine))
    return Prediction(float(e), theta_deg, _energy(e, cosine, eta, line_energy))
