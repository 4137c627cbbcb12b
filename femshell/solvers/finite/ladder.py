"""From the search's grid to the finest, on all ranks, with a few Newton steps on each."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from femshell.errors import ConvergenceError
from femshell.field import Defect
from femshell.frames import Complexes
from femshell.solvers.finite import linear
from femshell.solvers.finite.continuation import CLOSE_SHIFT
from femshell.solvers.finite.energy import Energy
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.locating import locate_defects
from femshell.solvers.finite.minimum import Reading
from femshell.solvers.finite.newton import Descent, minimise
from femshell.solvers.finite.plan import Plan
from femshell.solvers.finite.refinement import Subdivision, subdivide, with_degree

log = logging.getLogger(__name__)

_STEPS = 600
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

    @property
    def theta_change(self) -> float:
        return self.earlier.theta_shift(self.defects) if self.earlier else np.inf

    @property
    def energy_change(self) -> float:
        return abs(self.value - self.earlier.energy) if self.earlier else np.inf

    def energy_holds(self, fraction: float) -> bool:
        return self.energy_change < fraction * self.value + 1e-9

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

    def solved(self, z: Complexes, shift: float = 0) -> "Rung":
        grid = self.energy.grid
        descent = minimise(self.energy, z, self.tolerance, _STEPS, shift, self.below)
        if not descent.converged:
            raise ConvergenceError(
                f"Newton's method stopped short of a minimum after {descent.steps} steps "
                f"on {grid.dofs:,} unknowns"
            )
        value = descent.energy * grid.model.energy_unit
        log.info("%s unknowns: energy %.8g after %d steps", f"{grid.dofs:,}", value, descent.steps)
        defects = locate_defects(grid, descent.z, self.energy.core)
        return replace(self, z=descent.z, value=descent.energy, defects=defects, descent=descent)


def climb(rung: Rung, plan: Plan, theta_matters: bool) -> Rung:
    """Refine as the plan says. Left to itself, go on until the answer holds still, if cheap."""
    for _ in range(plan.halvings):
        rung = _halved(rung, plan.degree)
    while plan.is_open and 4 * rung.energy.grid.dofs < _CHEAP_UNKNOWNS:
        theta_holds = rung.theta_change < _WANTED_THETA_DEG or not theta_matters
        if rung.halvings and theta_holds and rung.energy_holds(_WANTED_ENERGY):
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
    lower = minimise(Energy(grid, core), z, plan.tolerance(2), _STEPS, CLOSE_SHIFT / core**2)
    return Reading(lower.energy, locate_defects(grid, lower.z, core))


def _halved(rung: Rung, degree: int) -> Rung:
    grid, core = rung.energy.grid, rung.energy.core
    transfer = subdivide(grid, Subdivision.of(grid).split(), degree)
    energy, below = Energy(transfer.fine, core), []
    if linear.suits_multigrid(transfer, core):
        up = linear.prolongation(transfer, rung.energy.anchoring.fixed, energy.anchoring.fixed)
        hessian = (rung.descent or minimise(rung.energy, rung.z, rung.tolerance, _STEPS)).hessian
        below = [*rung.below, linear.CoarseLevel(hessian, up)]
    z, tolerance = transfer(rung.z), max(rung.tolerance / 16, _TIGHTEST)
    del transfer
    earlier = Reading(rung.value, rung.defects)
    start = Rung(energy, z, np.inf, (), tolerance, rung.halvings + 1, below, None, earlier)
    is_settled = rung.halvings and rung.energy_holds(_SETTLED_ENERGY)
    return start.solved(z, 0 if is_settled else CLOSE_SHIFT / core**2)
