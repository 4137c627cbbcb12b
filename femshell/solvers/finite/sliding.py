"""The first refinement, on which defects that the coarse mesh held on a slope begin to slide."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi4py import MPI  # isort: skip

import numpy as np
from scipy.spatial.distance import cdist

from femshell.arrays import Floats, norm
from femshell.errors import ConvergenceError
from femshell.solvers.finite import result
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.ladder import Rung, first_step
from femshell.solvers.finite.minimum import Minimum, spread
from femshell.solvers.finite.plan import Plan
from femshell.solvers.finite.restart import Origin, restart
from femshell.state import State

log = logging.getLogger(__name__)

_MOST_REGRADINGS, _MOST_LEAPS = 3, 12
# In cores: what a round of steps must move a defect by, to slide out of its cells or to crawl.
_SLIDE, _CRAWL = 0.5, 0.1
# In units of the surface's size.
_FIRST_LEAP, _LONGEST_LEAP, _DRAGGED = 0.08, 0.2, 0.7


@dataclass
class FirstRefinement:
    """Of the minima on a surface's pieces, whose coarsest grids are `bases`."""

    bases: list[Grid]
    plan: Plan
    has_poles: bool
    comm: MPI.Comm
    has_leapt: bool = False

    def of(self, lowest: list[Minimum]) -> tuple[list[Minimum], Rung]:
        """The minima, graded afresh if their defects left their fine cells, and the finer one."""

        def is_adrift(rung: Rung) -> bool:
            return self._has_moved(rung, _SLIDE) or self._should_leap(rung)

        for regradings in range(_MOST_REGRADINGS):
            # A coarse mesh that has held the defects once is not trusted again.
            if not is_adrift(rung := self._refined(lowest, is_adrift, halve=regradings > 0)):
                return lowest, rung
            if self._should_leap(rung):
                self.has_leapt, rung = True, self._leap_downhill(rung)
            log.info("the defects have moved: grading the mesh again")
            lowest = self._regraded(rung)
        return lowest, self._refined(lowest, None, halve=True)

    def _refined(
        self, lowest: list[Minimum], abandon: Callable[[Rung], bool] | None, halve: bool
    ) -> Rung:
        self.plan.require_memory(sum(len(minimum.nodes) for minimum in lowest), self.comm)
        rung = Rung.first(*spread(self.bases[0].model, lowest, self.comm), self.plan)
        in_valley = any(minimum.in_valley for minimum in lowest)
        rough = lowest[0].rough if len(lowest) == 1 else None
        plan = replace(self.plan, halvings=1) if halve else self.plan
        return first_step(replace(rung, earlier=rough, in_valley=in_valley), plan, abandon)

    def _regraded(self, rung: Rung, origin: Origin | None = None) -> list[Minimum]:
        model, field = self.bases[0].model, result.director_field(rung.energy, rung.z)
        figures = {"core": self.plan.core * model.length}
        slid = State(field, rung.defects, model.surface, {"model": "finite"}, figures, self.comm)
        return [restart(base, slid, self.plan, self.comm, origin) for base in self.bases]

    def _has_moved(self, rung: Rung, cores: float) -> bool:
        return self.plan.degree == 3 and rung.cores_moved(self.has_poles) > cores

    def _should_leap(self, rung: Rung) -> bool:
        crawls = self._has_moved(rung, _CRAWL) and rung.is_on_gentle_slope
        return crawls and not self.has_leapt and len(self.bases) == 1

    def _leap_downhill(self, best: Rung) -> Rung:
        """On a gentle slope a Newton step moves a core by a thirtieth of its width. So put the
        defects far ahead, and halve the leap once one has passed the bottom.
        """
        leap, has_passed = _FIRST_LEAP, False
        for _ in range(_MOST_LEAPS):
            log.info("the defects are on a gentle slope: moving them on by %.2g", leap)
            heading = _heading(best)
            trial = self._ahead(best, leap * heading)
            if trial is None or trial.value >= best.value:
                has_passed = True
            else:
                same = cdist(_places(best), _places(trial)).argmin(axis=1)
                has_passed |= bool(np.vdot(_heading(trial)[same], heading) < 0)
                best = trial
            leap = leap / 2 if has_passed else min(2 * leap, _LONGEST_LEAP)
            if leap < self.plan.core / 2 or not best.is_on_gentle_slope:
                break
        return best

    def _ahead(self, rung: Rung, shifts: Floats) -> Rung | None:
        """One round of steps from the shifted defects, unless they are lost on the way."""
        length = self.bases[0].model.length
        ahead = _places(rung) + shifts * length

        def origin(points: Floats) -> Floats:
            """Near a defect the field moves with it as a whole, and far from all it stays."""
            weights = 1 / ((cdist(points, ahead) / (_DRAGGED * length)) ** 4 + 1e-12)
            return points - length * weights @ shifts / (1 + weights.sum(axis=1, keepdims=True))

        try:
            trial = self._refined(self._regraded(rung, origin), lambda _: True, halve=True)
        except ConvergenceError:
            return None
        paired = trial.earlier and len(trial.earlier.defects) == len(trial.defects) == len(ahead)
        return trial if paired else None


def _places(rung: Rung) -> Floats:
    return np.array([defect.position for defect in rung.defects])


def _heading(rung: Rung) -> Floats:
    """The way that each defect went on the finer mesh. The longest has length 1."""
    assert rung.earlier is not None
    now, before = _places(rung), np.array([defect.position for defect in rung.earlier.defects])
    shifts = now - before[cdist(now, before).argmin(axis=1)]
    return shifts / (norm(shifts).max() or 1)
