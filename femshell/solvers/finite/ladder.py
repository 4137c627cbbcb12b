"""From the search's grid to the finest, on all ranks, with a few Newton steps on each."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from femshell.arrays import Complexes
from femshell.errors import ConvergenceError
from femshell.field import Defect
from femshell.solvers.finite import linear
from femshell.solvers.finite.continuation import CLOSE_SHIFT, STEPS_PER_ROUND
from femshell.solvers.finite.energy import Energy
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.locating import locate_defects
from femshell.solvers.finite.minimum import Reading, is_level, spacings
from femshell.solvers.finite.newton import Descent, minimise
from femshell.solvers.finite.plan import GLIDING_CORE, Plan, require_room
from femshell.solvers.finite.refinement import Subdivision, subdivide, with_degree

log = logging.getLogger(__name__)

_ROUNDS = 50
_TIGHTEST = 1e-10
_WANTED_THETA_DEG, _WANTED_ENERGY = 0.05, 1e-3
ROUGH_ENERGY, _SETTLED_ENERGY = 1e-2, 1e-4
_CHEAP_UNKNOWNS, _BEARABLE_UNKNOWNS = 100_000, 400_000


@dataclass(frozen=True)
class Rung:
    """A minimum `z` after so many `halvings`, with the multigrid levels `below` it."""

    energy: Energy
    z: Complexes
    value: float
    defects: tuple[Defect, ...]
    tolerance: float
    halvings: int = 0
    below: Sequence[linear.CoarseLevel] = ()
    descent: Descent | None = None
    earlier: Reading | None = None
    """That of the next coarser approximation."""
    in_valley: bool = False

    @property
    def theta_change(self) -> float:
        return self.earlier.theta_shift(self.defects) if self.earlier else np.inf

    @property
    def energy_change(self) -> float:
        return abs(self.value - self.earlier.energy) if self.earlier else np.inf

    def energy_holds(self, fraction: float) -> bool:
        return self.energy_change < fraction * self.value + 1e-9

    @property
    def is_on_gentle_slope(self) -> bool:
        """Whether the last round of steps gained next to nothing, and yet did not end."""
        last = self.descent
        return bool(last and not last.converged and is_level(last.early_energy, last.energy))

    def cores_moved(self, has_poles: bool) -> float:
        """How far the last halving moved a defect, rigid motions aside."""
        if not (self.halvings and self.earlier and len(self.earlier.defects) == len(self.defects)):
            return 0
        shifts = np.abs(spacings(self.defects) - spacings(self.earlier.defects))
        furthest = shifts.max(initial=0) / self.energy.grid.model.length
        moved = np.radians(self.theta_change) if has_poles else furthest
        return float(moved / max(self.energy.core, GLIDING_CORE))

    @classmethod
    def first(cls, grid: Grid, z: Complexes, plan: Plan) -> "Rung":
        energy, core = Energy(grid, plan.core), plan.core
        return cls(
            energy,
            z,
            energy.value(z),
            locate_defects(grid, z, core),
            plan.tolerance(grid.element.degree),
        )

    def solved(
        self,
        z: Complexes,
        shift: float = 0,
        abandon: Callable[["Rung"], bool] | None = None,
        patiently: bool = False,
    ) -> "Rung":
        """The minimum downhill of `z`, or a state on the way that is one to `abandon`."""
        rung, grid = self, self.energy.grid
        for _ in range(_ROUNDS):
            descent = minimise(rung.energy, z, rung.tolerance, STEPS_PER_ROUND, shift, rung.below)
            before = Reading(descent.early_energy, rung.defects)
            z, defects = descent.z, locate_defects(grid, descent.z, rung.energy.core)
            rung = replace(rung, z=z, value=descent.energy, defects=defects, descent=descent)
            log.info(
                "%s unknowns: energy %.8g", f"{grid.dofs:,}", rung.value * grid.model.energy_unit
            )
            if descent.converged or (abandon and abandon(rung)):
                return replace(rung, in_valley=False)
            if not patiently and before.is_level_with(Reading(rung.value, defects)):
                return replace(rung, in_valley=True)
            if rung.below:
                log.info("multigrid is slow here: factorising instead")
                require_room(grid.dofs, grid.comm, factorised=True)
                rung = replace(rung, below=())
        raise ConvergenceError(
            f"Newton's method stopped short of a minimum after {_ROUNDS * STEPS_PER_ROUND} steps "
            f"on {grid.dofs:,} unknowns"
        )


def first_step(rung: Rung, plan: Plan, abandon: Callable[[Rung], bool] | None) -> Rung:
    """The first halving, if there is to be one."""
    is_cheap = plan.is_open and 4 * rung.energy.grid.dofs < _CHEAP_UNKNOWNS
    return _halved(rung, plan.degree, abandon) if plan.halvings or is_cheap else rung


def climb(rung: Rung, plan: Plan, has_poles: bool) -> Rung:
    """Refine as the plan says. Left to itself, go on until the answer holds still, if cheap."""
    while rung.halvings < plan.halvings:
        rung = _halved(rung, plan.degree)
    while plan.is_open and 4 * rung.energy.grid.dofs < _CHEAP_UNKNOWNS:
        theta_holds = rung.theta_change < _WANTED_THETA_DEG or not has_poles
        if theta_holds and rung.energy_holds(_WANTED_ENERGY):
            break
        rung = _halved(rung, plan.degree)
    rung = rung if rung.earlier else replace(rung, earlier=_one_degree_lower(rung, plan))
    is_rough = not rung.energy_holds(ROUGH_ENERGY)
    if plan.is_open and is_rough and 4 * rung.energy.grid.dofs < _BEARABLE_UNKNOWNS:
        rung = _halved(rung, plan.degree)
    return rung


def _one_degree_lower(rung: Rung, plan: Plan) -> Reading:
    core = rung.energy.core
    grid, z = with_degree(rung.energy.grid, rung.z, rung.energy.grid.element.degree - 1)
    lower = minimise(
        Energy(grid, core), z, plan.tolerance(2), 5 * STEPS_PER_ROUND, CLOSE_SHIFT / core**2
    )
    return Reading(lower.energy, locate_defects(grid, lower.z, core))


def _halved(rung: Rung, degree: int, abandon: Callable[[Rung], bool] | None = None) -> Rung:
    grid, core = rung.energy.grid, rung.energy.core
    transfer = subdivide(grid, Subdivision.of(grid).split(), degree)
    energy, below = Energy(transfer.fine, core), []
    if linear.suits_multigrid(transfer, core):
        up = linear.prolongation(transfer, rung.energy.anchoring.fixed, energy.anchoring.fixed)
        descent = rung.descent or minimise(rung.energy, rung.z, rung.tolerance, 1)
        below = [*rung.below, linear.CoarseLevel(descent.hessian, up)]
    else:
        require_room(transfer.fine.dofs, grid.comm, factorised=True)
    z, tolerance = transfer(rung.z), max(rung.tolerance / 16, _TIGHTEST)
    del transfer
    earlier = Reading(rung.value, rung.defects)
    start = Rung(
        energy, z, np.inf, rung.defects, tolerance, rung.halvings + 1, below, None, earlier
    )
    is_settled = rung.halvings and rung.energy_holds(_SETTLED_ENERGY)
    return start.solved(z, 0 if is_settled else CLOSE_SHIFT / core**2, abandon)
