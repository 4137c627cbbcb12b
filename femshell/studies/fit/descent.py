"""Gauss–Newton steps in the free parameters, each to a new equilibrium on the data's branch."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femshell.arrays import Floats
from femshell.errors import ConvergenceError, InputError
from femshell.state import State
from femshell.studies.fit.directors import Motion
from femshell.studies.fit.equilibria import Equilibria, Problems
from femshell.studies.fit.inequalities import Inequalities
from femshell.studies.fit.parameters import FreeParameter
from femshell.studies.fit.placing import Placing
from femshell.studies.fit.regression import RESOLUTION
from femshell.studies.fit.residuals import Match, match

log = logging.getLogger(__name__)

# Each step is a solve. Fewer stop short of a distant goal; more only delay a failure.
_MOST_STEPS = 30
# The largest trust radius. More may leave the data's branch; less takes more solves.
_LONGEST_STEP = 1.0
# No step is taken below so many standard errors, or roughly, this share of the squared misfit.
# More widens the error bars by the step that is left; less takes more solves.
_LEAST_STEP, _ROUGH_GAIN = 0.15, 0.02
# A descent that is stopped so many standard errors short of its goal is not stationary.
# More passes bad fits; less fails good ones for the solver's noise.
_LONGEST_LEFT = 2.0
# No unknown is sought more closely. More blurs exact data; less chases the solver's own error.
_LEAST_ERROR = 1e-3
# Below a threshold a parameter still magnifies the mesh's own tilt, by up to this angle.
# More probes parameters that do act; less leaves a fit stuck below the threshold.
_WEAK = 0.02
# Where to look for an effect of a parameter that has none. More find more, at a solve each.
_PROBES = (1.0, 2.0, 3.0, -1.0, -2.0)
# A smaller derivative is that of a parameter which the energy lacks.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class FitDescent:
    """The `best` match, and the length of the step still `wanted` there, in standard errors.

    It `is_bracketed` if a step too short to matter leads to an equilibrium that fits worse. It is
    then a minimum of the misfit however long the wanted step, as at the end of a branch.
    """

    best: Match
    wanted: float
    is_bracketed: bool

    @property
    def is_stationary(self) -> bool:
        return self.wanted <= _LONGEST_LEFT

    @property
    def converged(self) -> bool:
        return self.is_stationary or self.is_bracketed


class Fitter:
    """Fits the `free` parameters, at whose coordinates `problems` states the problem."""

    def __init__(
        self,
        equilibria: Equilibria,
        problems: Problems,
        free: Sequence[FreeParameter],
        placing: Placing,
    ) -> None:
        self._equilibria, self.problems, self.free = equilibria, problems, free
        self.placing = placing
        self._lowest = np.array([each.lowest for each in free])
        # A symmetry must hold for all values, and not only for a special start.
        probe = np.array([each.first + 0.3 + 0.1 * index for index, each in enumerate(free)])
        self.symmetries = equilibria.symmetries(problems(probe))

    def downhill_of(self, start: State, coordinates: Floats, place: Floats) -> Match:
        equilibrium = self._equilibria.downhill_of(start, self.problems, coordinates)
        return self._logged(match(equilibrium, self.placing, self.symmetries, Motion(), place))

    def idle(self, found: Match, least: float = RESOLUTION) -> np.ndarray:
        """Which parameters turn the directors by under the `least` angle."""
        slopes = found.regression.slopes.T[: len(self.free)]
        return np.array([found.regression.mean(each**2) < least**2 for each in slopes])

    def past_thresholds(self, found: Match, start: State) -> Match:
        """A better match in which the idle parameters act, if other values of them give one."""
        idle, first = self.idle(found, _WEAK), found.equilibrium.coordinates
        # One that does not even change |z| is absent from the energy, as the coupling in a plane.
        idle &= np.abs(found.equilibrium.derivatives).max(axis=(1, 2)) > _ROUNDING
        for step in _PROBES if idle.any() else ():
            try:
                coordinates = np.maximum(first + step * idle, self._lowest)
                trial = self.downhill_of(start, coordinates, self.placing.first)
            except (ConvergenceError, InputError):
                continue
            acts = (idle & ~self.idle(trial, _WEAK)).any()
            if acts and (self.idle(found).all() or trial.regression.improves_on(found.regression)):
                return trial
        return found

    def descend(self, best: Match, roughly: bool = False) -> FitDescent:
        """Stop when a step would be a small part of the error bars, or `roughly`, of the misfit."""
        radius, count = _LONGEST_STEP, len(self.free)
        is_short = is_worse_beyond = False
        for _ in range(_MOST_STEPS if count else 0):
            step = self._step(best, radius)
            is_slight = roughly and best.regression.gain(step) < _ROUGH_GAIN
            is_short = self._length(best, step[:count]) < _LEAST_STEP
            if is_slight or is_short or radius < 1e-4:
                break
            trial = self._stepped(best, step)
            if trial is not None and trial.regression.improves_on(best.regression):
                best, radius = trial, min(1.5 * radius, _LONGEST_STEP)
            else:
                radius, is_worse_beyond = np.abs(step[:count]).max() / 4, trial is not None
        wanted = self._length(best, self._step(best, _LONGEST_STEP))
        return FitDescent(best, wanted, is_short and is_worse_beyond)

    def _length(self, found: Match, step: Floats) -> float:
        """That of a step of the first unknowns, in standard errors."""
        count = len(step)
        covariance = self.placing.noise.uncertainty(found.regression).covariance[:count, :count]
        return (
            float(step @ np.linalg.solve(covariance + _LEAST_ERROR**2 * np.eye(count), step)) ** 0.5
        )

    def _step(self, found: Match, radius: float) -> Floats:
        high = np.full(found.regression.slopes.shape[1], radius)
        low, count = -high, len(self.free)
        low[:count] = np.maximum(low[:count], self._lowest - found.equilibrium.coordinates)
        box = Inequalities.box(low, high)
        return self.placing.step(found.place, lambda bounds: found.regression.step(box & bounds))

    def _stepped(self, found: Match, step: Floats) -> Match | None:
        """None where the energy has no minimum, or the solver finds none."""
        known, count = found.equilibrium, len(self.free)
        change = np.maximum(step[:count], self._lowest - known.coordinates)
        try:
            equilibrium = self._equilibria.continued(known, self.problems, change)
        except (ConvergenceError, InputError) as error:
            log.info("taking a shorter step: %s", error)
            return None
        return self._logged(
            match(equilibrium, self.placing, self.symmetries, found.motion, found.place)
        )

    def _logged(self, found: Match) -> Match:
        pairs = zip(self.free, found.equilibrium.coordinates, strict=True)
        values = ", ".join(f"{each.name} = {each.value(at):.4g}" for each, at in pairs)
        misfit = np.degrees(found.regression.mean(found.regression.angles**2) ** 0.5)
        log.info("%s: off by %.2f°", values or "nothing free", misfit)
        return found
