"""From the search's grid to the finest, on all ranks, with a few Newton steps on each."""

import logging
from dataclasses import dataclass

from femshell.errors import ConvergenceError
from femshell.field import Defect
from femshell.frames import Complexes
from femshell.solvers.finite import linear
from femshell.solvers.finite.energy import Energy
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.locating import locate_defects
from femshell.solvers.finite.newton import Descent, minimise
from femshell.solvers.finite.plan import Plan
from femshell.solvers.finite.refinement import Subdivision, subdivide

log = logging.getLogger(__name__)

_TOLERANCE, _STEPS = 1e-7, 600


@dataclass(frozen=True)
class Rung:
    """The minimum on one grid, the multigrid levels `below`, and the grid before's defects."""

    energy: Energy
    descent: Descent
    defects: tuple[Defect, ...]
    below: list[linear.CoarseLevel]
    earlier_defects: tuple[Defect, ...] | None


def climb(grid: Grid, z: Complexes, plan: Plan) -> Rung:
    rung = solve_rung(Energy(grid, plan.core), z, 0, [], None)
    for _ in range(plan.halvings):
        rung = _next(rung, Subdivision.of(rung.energy.grid).split(), min(plan.degree, 2))
    if plan.degree == 3:
        rung = _next(rung, Subdivision.of(rung.energy.grid), 3)
    return rung


def solve_rung(
    energy: Energy,
    z: Complexes,
    shift: float,
    below: list[linear.CoarseLevel],
    earlier_defects: tuple[Defect, ...] | None,
) -> Rung:
    grid = energy.grid
    descent = minimise(energy, z, _TOLERANCE, _STEPS, shift, below)
    if not descent.converged:
        raise ConvergenceError(
            f"Newton's method stopped short of a minimum after {descent.steps} steps "
            f"on {grid.dofs:,} unknowns"
        )
    value = descent.energy * grid.model.energy_unit
    log.info("%9s unknowns: energy %.8g after %d steps", f"{grid.dofs:,}", value, descent.steps)
    return Rung(energy, descent, locate_defects(grid, descent.z), below, earlier_defects)


def _next(rung: Rung, subdivision: Subdivision, degree: int) -> Rung:
    transfer = subdivide(rung.energy.grid, subdivision, degree)
    energy = Energy(transfer.fine, rung.energy.core)
    z, below = transfer(rung.descent.z), []
    if energy.grid.dofs > linear.LARGEST_DIRECT:
        up = linear.prolongation(transfer, rung.energy.anchoring.fixed, energy.anchoring.fixed)
        below = [*rung.below, linear.CoarseLevel(rung.descent.hessian, up)]
    del transfer
    return solve_rung(energy, z, 5e-3 / energy.core**2, below, rung.defects)
