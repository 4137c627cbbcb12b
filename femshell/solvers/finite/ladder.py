"""From the search's grid to the finest, on all ranks, with a few Newton steps on each."""

import logging
from dataclasses import dataclass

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
from femshell.solvers.finite.refinement import Subdivision, subdivide

log = logging.getLogger(__name__)

_STEPS = 600
_TIGHTEST = 1e-11


@dataclass(frozen=True)
class Rung:
    """A grid's energy, with the multigrid levels `below` it and the defects of the grid before."""

    energy: Energy
    tolerance: float
    below: list[linear.CoarseLevel]
    earlier_defects: tuple[Defect, ...] | None

    def solve(self, z: Complexes, shift: float = 0) -> Descent:
        grid = self.energy.grid
        descent = minimise(self.energy, z, self.tolerance, _STEPS, shift, self.below)
        if not descent.converged:
            raise ConvergenceError(
                f"Newton's method stopped short of a minimum after {descent.steps} steps "
                f"on {grid.dofs:,} unknowns"
            )
        value = descent.energy * grid.model.energy_unit
        log.info("%s unknowns: energy %.8g after %d steps", f"{grid.dofs:,}", value, descent.steps)
        return descent


def climb(grid: Grid, z: Complexes, plan: Plan) -> tuple[Rung, Descent]:
    """Refine a minimum `z` on quadratic cells as the plan says."""
    degrees = [min(plan.degree, 2)] * plan.halvings + [3] * (plan.degree == 3)
    rung = Rung(Energy(grid, plan.core), TOLERANCE, [], None)
    descent = None
    for degree in degrees:
        rung, z = _next(rung, z, descent, degree)
        descent = rung.solve(z, 5e-3 / plan.core**2)
        z = descent.z
    return rung, descent or rung.solve(z)


def _next(rung: Rung, z: Complexes, descent: Descent | None, degree: int) -> tuple[Rung, Complexes]:
    """Raise the degree to 3, or else halve every edge."""
    grid = rung.energy.grid
    cells = Subdivision.of(grid) if degree == 3 else Subdivision.of(grid).split()
    transfer = subdivide(grid, cells, degree)
    energy, below = Energy(transfer.fine, rung.energy.core), []
    if energy.grid.dofs > linear.LARGEST_DIRECT:
        descent = descent or rung.solve(z)
        up = linear.prolongation(transfer, rung.energy.anchoring.fixed, energy.anchoring.fixed)
        below = [*rung.below, linear.CoarseLevel(descent.hessian, up)]
    # There is no use in solving much more closely than the grid can resolve.
    tolerance = max(rung.tolerance / 16, _TIGHTEST)
    return Rung(energy, tolerance, below, locate_defects(grid, z)), transfer(z)
