"""Refusing an energy that is not finite, or has no lower bound."""

from collections.abc import Iterator

import numpy as np

from femshell.arrays import Complexes, Floats
from femshell.discretisation.probing.pointwise import Pointwise
from femshell.discretisation.sites import Sites
from femshell.errors import InputError
from femshell.field import place_text
from femshell.model.model import Model

# With fewer, a term that falls only in a narrow range of states would pass.
_LEAST_TRIALS = 2000
# A density that falls by _FALL between these sizes of the order or its gradient is unbounded.
_LARGE, _HUGE, _FALL = 1e4, 1e8, 1.5
# A held unknown is tried with a gradient of so many times its value over the surface's size. Less
# would refuse a narrow strip that has a minimum. What this lets pass is caught as it runs away.
_STEEP = 100.0
# In the amplitude. Its square, the error of a central difference, is far below it.
_SHIFT = 1e-4

type Powers = dict[int, tuple[float, float]]


def require_well_posed(model: Model, sites: Sites, core: float, melts: bool) -> None:
    """Try the density on random states at the `sites`. `melts` is False where |z| is held at 1."""
    trials = _Trials(model, sites, core, melts)
    for modulus in (1.0, 0.5, 1.1) if melts else (1.0,):
        for slope in (1.0, 30.0):
            state = trials.state(modulus, slope)
            if not np.isfinite(values := trials.density.values(*state)).all():
                place = place_text(trials.sites.position[np.isfinite(values).argmin()])
                others = " and the others at their initial means" * (len(model.unknowns) > 1)
                raise InputError(
                    f"{trials.culprit_not_finite(state)} is not finite at {place}, for an order of "
                    f"{modulus:g}{others}"
                )
    if (fault := trials.unbounded()) is not None:
        raise InputError(f"the energy is unbounded below, so it has no minimum: {fault}")


def require_determined(model: Model, sites: Sites) -> None:
    """Refuse an unknown of which a minimum could have any value."""
    unknowns, energy = model.unknowns, model.energy
    for unknown, jet in zip(unknowns[1:], energy.density.jets[1:], strict=True):
        if not energy.terms_with(*jet):
            raise InputError(f"no term uses the unknown {unknown.name}, so it has no energy")
    free = [i for i, u in enumerate(unknowns) if not (u.spin or u.conserved or u.rim)]
    if not free:
        return
    density = Pointwise(energy, sites, model.length, model.energy_unit)
    states = (
        np.random.default_rng(0).uniform(-0.5, 0.5, (len(unknowns), len(sites), 6)).view(complex)
    )
    terms = energy.terms_with(*(energy.density.jets[index].value for index in free))

    def shifted(which: int, shift: float) -> Floats:
        for index, state in enumerate(states[1:], start=1):
            density.set(index, state[:, 0] + shift * (index == which), state[:, 1:] / model.length)
        return density.values(2 * states[0, :, 0], states[0, :, 1:] / model.length, terms)

    rates = np.nan_to_num([shifted(index, _SHIFT) - shifted(index, -_SHIFT) for index in free])
    mixes, sizes, _ = np.linalg.svd(rates / (np.abs(rates).max(axis=1, keepdims=True) + 1e-300))
    if sizes[-1] < _SHIFT:
        names = " and ".join(
            unknowns[i].name for i, m in zip(free, mixes.T[-1], strict=True) if abs(m) > 0.01
        )
        raise InputError(
            f"no term fixes the level of {names}, which can shift at no cost: add a term in the "
            "value, hold it on a rim, or make it conserved"
        )


def is_bounded(model: Model, sites: Sites, core: float) -> bool:
    """Whether the energy of finite cores of this size has a lower bound."""
    return _Trials(model, sites, core, melts=True).unbounded() is None


class _Trials:
    def __init__(self, model: Model, sites: Sites, core: float, melts: bool) -> None:
        self.model, self.core, self.melts = model, core, melts
        self.sites = sites[np.arange(max(len(sites), _LEAST_TRIALS)) % len(sites)]
        self.density = Pointwise(model.energy, self.sites, core, model.energy_unit)
        angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (3, len(self.sites)))
        self._z, self._shares = np.exp(1j * angles[0]), np.exp(2 * np.cos(7 * angles[1]))
        # Only gradients of rank one: a saddle-splay term is unbounded on others, but harmless.
        change = np.exp(1j * angles[1]) if melts else 1j * self._z
        self._along = along = np.column_stack([np.cos(angles[2]), np.sin(angles[2])])
        self._dz = change[:, None] * along / model.surface.size

    def state(self, modulus: float, slope: float) -> tuple[Complexes, Complexes]:
        return modulus * self._z, slope * self._dz

    def unbounded(self) -> str | None:
        usual = np.abs(self.density.values(*self.state(1, 1)))
        for cause, powers in self._ways_to_grow():
            large, huge = (self._grown(powers, size) for size in (_LARGE, _HUGE))
            least = _FALL * np.minimum(large, -usual) - 1e-9 * usual.max()
            if (falls := np.isneginf(huge) | (huge < least)).any():
                names = self.model.energy.names
                parts = [self._grown(powers, _LARGE, [name])[falls.argmax()] for name in names]
                # 0·∞ spoils every part, and then the last term is the likeliest.
                name = names[np.nanargmin(parts)] if np.isfinite(parts).all() else names[-1]
                return f"the term {name} falls without limit as {cause}"
        return None

    def _grown(self, powers: Powers, size: float, only: list[str] | None = None) -> Floats:
        """The density with the values and slopes of some unknowns at `powers` of a `size`."""
        for index in range(1, len(self.model.unknowns)):
            value, slope = (size**power * bool(power) for power in powers.get(index, (0, 0)))
            # Unequal sizes find the mixes of unknowns that lower the energy.
            phase = np.roll(self._z, index) * np.roll(self._shares, index)
            slopes = _STEEP * slope * phase[:, None] * np.roll(self._along, index, axis=0)
            self.density.set(index, value * phase, slopes / self.model.surface.size)
        of_modulus, of_slope = powers.get(0, (0, 0))
        state = self.state(size**of_modulus, size**of_slope * bool(of_slope))
        return self.density.values(*state, only)

    def _ways_to_grow(self) -> Iterator[tuple[str, Powers]]:
        yield "the gradient grows", {0: (0, 1)}
        if self.melts:
            yield "the order grows", {0: (1, 0)}
            yield "the order and its gradient grow", {0: (0.25, 1)}
        together: Powers = {}
        for index, unknown in list(enumerate(self.model.unknowns))[1:]:
            # One that is held on a rim or in the mean can grow only with its gradient.
            together[index] = 1, unknown.conserved or unknown.rim is not None
            yield f"the gradient of {unknown.name} grows", {index: (0, 1)}
            yield f"{unknown.name} grows", {index: together[index]}
        if together:
            names = " and ".join(each.name for each in self.model.unknowns[1:])
            yield f"{names} grow together", together
            yield f"the order grows with {names}", together | {0: (0.5, 0)}

    def culprit_not_finite(self, state: tuple[Complexes, Complexes]) -> str:
        for part in self.model.energy.parts():
            if not np.isfinite(Pointwise(part, self.sites, self.core, 1).values(*state)).all():
                return f"the term {part.names[0]}"
        return "the energy"
