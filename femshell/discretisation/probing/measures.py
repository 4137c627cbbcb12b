"""The amplitudes and stiffnesses of a user's unknowns, measured by evaluating the energy.

So no tolerance, start or mesh depends on the units of an unknown.
"""

import numpy as np

from femshell.arrays import Floats, norm
from femshell.discretisation.probing.pointwise import Pointwise
from femshell.discretisation.sites import Sites
from femshell.model.energy import Energy
from femshell.model.functions import PointFunction
from femshell.model.unknowns import Order, Unknown

# The changes that are tried, in the unknown's own units. A closer series only takes longer.
_CHANGES = 2.0 ** np.arange(-100, 100.1, 0.5)
# A variation below this share of the one that costs a unit of energy would drown in rounding.
_LEAST_SHARE = 1e-4
# In the amplitude, for second derivatives: between the errors of rounding and of quartic terms.
_DIFFERENCE = 0.02
# A constant differs from its computed mean by less than this share.
_ROUNDING = 1e-12


def measured(
    energy: Energy, index: int, sites: Sites, rim: Floats, core: float, size: float, unit: float
) -> Unknown:
    """The unknown of an `index`, with all its measures but the mean, which it must have.

    Args:
        energy: Its unknowns from this one on have the amplitude 1.
        index: That of the unknown.
        sites: Points all over the surface.
        rim: Points of its rims.
        core: The order's core size.
        size: The surface's.
        unit: The order's stiffness.
    """
    unknown = energy.unknowns[index]
    trials = _Variations(energy, index, sites, core, size, unit)
    # The change that costs a unit of energy, when it varies over the size of the surface.
    costs = (~(np.median(np.abs(trials.second_difference(a, a))) < 2) for a in _CHANGES[::4])
    costly = next((a for a, is_over in zip(_CHANGES[::4], costs, strict=True) if is_over), None)
    best = trials.best_changes(_CHANGES[np.abs(np.log(_CHANGES / (costly or 1))) < 14])
    given = [_spread(unknown, unknown.initial, sites.position), _spread(unknown, unknown.rim, rim)]
    amplitude = max(np.abs(best).max(), *given)
    if max(given) and costly:
        amplitude = max(amplitude, _LEAST_SHARE * costly)
    elif not amplitude > _LEAST_SHARE * (costly or 0):
        usual = abs(unknown.mean) if abs(unknown.mean) > _LEAST_SHARE * (costly or 0) else np.inf
        amplitude = min(usual, costly or abs(unknown.mean) or 1.0)
    # A power of two changes no digits, and leaves an order of about 1 as it is.
    amplitude = float(2.0 ** np.round(np.log2(amplitude)))
    stiffness, restoring = trials.moduli(amplitude, best)
    # Interfaces that widen with the order's core need no cells of their own.
    wide = _Variations(energy, index, sites, max(size, core), size, unit).moduli(amplitude, best)
    squares = [2 * k / m if k and m else np.inf for k, m in ((stiffness, restoring), wide)]
    return unknown.changed(
        amplitude=amplitude,
        preferred=unknown.mean + float(np.median(best)) * (not unknown.spin),
        weight=stiffness or restoring * (core / size) ** 2 or 1.0,
        healing_length=float(np.sqrt(max(squares))),
    )


def _spread(unknown: Unknown, function: object, points: Floats) -> float:
    if not isinstance(function, PointFunction) or not len(points):
        return 0.0
    if isinstance(unknown, Order):  # which takes only the direction
        return 0.0
    values = function(points)
    spread = float(np.max(norm(values) if unknown.spin else np.abs(values - unknown.mean)))
    return spread * (spread > _ROUNDING * abs(unknown.mean))


class _Variations:
    """The density of the terms with one unknown, in random states of the order."""

    def __init__(
        self, energy: Energy, index: int, sites: Sites, core: float, size: float, unit: float
    ) -> None:
        self._index, self._unknown, self._size = index, energy.unknowns[index], size
        self._density = Pointwise(energy, sites, core, unit / size**2)
        self._terms = energy.terms_with(*energy.density.jets[index])
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random((4, len(sites))))
        self._z = phases[0] * (np.arange(len(sites)) % 10 > 0)  # a tenth lie in a core
        self._dz = 1j * self._z[:, None] * _pairs(phases[1]) / size
        self._phase = phases[2] if self._unknown.spin else 1.0
        self._slope = (self._phase * _pairs(phases[3]).T).T / size

    def values(self, change: Floats | float, slope: float) -> Floats:
        self._density.set(self._index, change * self._phase, slope * self._slope)
        return self._density.values(self._z, self._dz, self._terms)

    def second_difference(self, change: float, slope: float, about: Floats | float = 0.0) -> Floats:
        ends = self.values(about + change, slope) + self.values(about - change, -slope)
        return ends - 2 * self.values(about, 0)

    def best_changes(self, sizes: Floats) -> Floats:
        """The change that costs least at each site, or 0 where there is none."""
        unknown, changes = self._unknown, np.concatenate([[0], sizes, -sizes])
        # Only an unknown that is not held, somewhere or in the mean, can change with no gradient.
        is_held = unknown.conserved or unknown.rim is not None
        uniform = 0.0
        if not is_held:
            means = np.array([[self.values(change, 0).mean()] for change in changes])
            (uniform,) = _least(changes, means)
        values = np.array([self.values(uniform + change, change) for change in changes])
        if unknown.conserved:  # and its mean chemical potential does nothing
            step = _LEAST_SHARE * max(np.median(sizes), abs(unknown.mean))
            rates = (self.values(step, 0) - self.values(-step, 0)) / (2 * step)
            values -= np.nan_to_num(rates).mean() * changes[:, None]
        return uniform + _least(changes, values)

    def moduli(self, amplitude: float, best: Floats) -> tuple[float, float]:
        """The second derivatives by the gradient and by the value, in the `amplitude`."""
        step = _DIFFERENCE * amplitude

        def typical(change: float, slope: float, about: Floats | float) -> float:
            values = np.nan_to_num(self.second_difference(change, slope, about), posinf=0, neginf=0)
            modulus = float(np.median(np.abs(values))) / _DIFFERENCE**2
            return modulus * (modulus > 1e-9)

        stiffness = max(typical(0, step, about) for about in (0.0, best))
        return stiffness, max(typical(step, 0, about) for about in (0.0, best))


def _least(changes: Floats, values: Floats) -> Floats:
    """For each column, the change with the least of the `values`: the first, unless one gains."""
    values = np.where(np.isfinite(values), values, np.inf)
    values[0] -= 1e-9 * (1 + np.abs(np.nan_to_num(values[0])))
    best = changes[values.argmin(axis=0)]
    return best * (np.abs(best) < changes.max())


def _pairs(phases: np.ndarray) -> Floats:
    return np.column_stack([phases.real, phases.imag])
