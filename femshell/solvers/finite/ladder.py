"""From the search's grid to the finest, on all ranks, with a few Newton steps on each."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from femshell.errors import ConvergenceError
from femshell.field import Defect
from femshell.frames import Complexes
from femshell.solvers.finite import linear
from femshell.solvers.finite.continuation import TOLERANCE
from femshell.solvers.finite.energy import Energy
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.locating import locate_defects
from femshell.solvers.finite.newton import Descent, minimise
from femshell.solvers.finite.plan import Plan
from femshell.solvers.finite.refinement import Subdivision, subdivide, with_degree

log = logging.getLogger(__name__)

_STEPS = 600
_TIGHTEST = 1e-10
_WANTED_THETA_DEG = 0.05
_MOST_UNKNOWNS_UNASKED = 100_000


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
    earlier_defects: tuple[Defect, ...] | None = None
    """Those of a coarser approximation."""

    @classmethod
    def first(cls, grid: Grid, z: Complexes, core: float) -> "Rung":
        energy, tolerance = Energy(grid, core), TOLERANCE[grid.element.degree]
        return cls(energy, z, energy.value(z), locate_defects(grid, z), tolerance)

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
        defects = locate_defects(grid, descent.z)
        return replace(self, z=descent.z, value=descent.energy, defects=defects, descent=descent)


def climb(rung: Rung, plan: Plan, theta_matters: bool) -> Rung:
    """Refine as the plan says. Left to itself, go on until Θ holds still, if that is cheap."""
    for _ in range(plan.halvings):
        rung = _halved(rung, plan.degree)
    if not theta_matters:
        return rung
    while plan.is_open and rung.defects and 4 * rung.energy.grid.dofs < _MOST_UNKNOWNS_UNASKED:
        if rung.halvings and theta_shift(rung.defects, rung.earlier_defects) < _WANTED_THETA_DEG:
            break
        rung = _halved(rung, plan.degree)
    if rung.earlier_defects is None and rung.defects:
        grid, z = with_degree(rung.energy.grid, rung.z, rung.energy.grid.element.degree - 1)
        lower = minimise(Energy(grid, plan.core), z, TOLERANCE[2], _STEPS, 5e-3 / plan.core**2)
        rung = replace(rung, earlier_defects=locate_defects(grid, lower.z))
    return rung


def theta_shift(now: Sequence[Defect], before: Sequence[Defect] | None) -> float:
    """The most that a defect's Θ has moved, in degrees. Infinite if they cannot be paired."""
    if before is None or len(now) != len(before):
        return np.inf
    thetas = [np.sort([defect.theta_deg for defect in defects]) for defects in (now, before)]
    return float(np.abs(thetas[0] - thetas[1]).max(initial=0))


def _halved(rung: Rung, degree: int) -> Rung:
    grid, core = rung.energy.grid, rung.energy.core
    transfer = subdivide(grid, Subdivision.of(grid).split(), degree)
    energy, below = Energy(transfer.fine, core), []
    if linear.suits_multigrid(transfer, core):
        up = linear.prolongation(transfer, rung.energy.anchoring.fixed, energy.anchoring.fixed)
        hessian = (rung.descent or rung.solved(rung.z).descent).hessian
        below = [*rung.below, linear.CoarseLevel(hessian, up)]
    z, tolerance = transfer(rung.z), max(rung.tolerance / 16, _TIGHTEST)
    del transfer
    start = Rung(energy, z, np.inf, (), tolerance, rung.halvings + 1, below, None, rung.defects)
    return start.solved(z, 5e-3 / core**2)
