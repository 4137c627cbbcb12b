"""Following a minimum on one rank as its cores shrink, with the mesh closing in on them."""

import math

import numpy as np

from femshell.errors import ConvergenceError
from femshell.frames import Complexes
from femshell.solvers.finite.adaptivity import adapt
from femshell.solvers.finite.energy import Energy
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.minimum import Minimum
from femshell.solvers.finite.newton import minimise
from femshell.solvers.finite.plan import Plan

TOLERANCE = 5e-7
_PASSING_TOLERANCE = 2e-5
_LARGEST_RATIO = 3.0
_STEPS_PER_ROUND, _ROUNDS = 60, 24
_SLACK = 1.4


def follow(grid: Grid, z: Complexes, core: float, plan: Plan) -> Minimum:
    """From a minimum `z` with the given `core` to the one with the plan's."""
    stages = max(1, math.ceil(math.log(core / plan.core, _LARGEST_RATIO) - 1e-9))
    for narrower in [*np.geomspace(core, plan.core, stages + 1)[1:-1].tolist(), plan.core]:
        grid, z = adapt(grid, z, narrower, plan.jump, core / narrower)
        core = narrower
        tolerance = TOLERANCE if core == plan.core else _PASSING_TOLERANCE
        grid, z, energy = settle(grid, z, core, plan.jump, tolerance=tolerance)
    return Minimum.of(grid, z, energy, core)


def settle(
    grid: Grid,
    z: Complexes,
    core: float,
    jump: float,
    rounds: int = _ROUNDS,
    tolerance: float = TOLERANCE,
) -> tuple[Grid, Complexes, float]:
    """Minimise, and refine again whenever defects leave their fine cells."""
    energy, shift = Energy(grid, core), 0.2 / core**2
    for _ in range(rounds):
        descent = minimise(energy, z, tolerance, _STEPS_PER_ROUND, shift)
        grid, z = adapt(energy.grid, descent.z, core, jump, slack=_SLACK)
        if grid is not energy.grid:
            energy = Energy(grid, core)
        elif descent.converged:
            return grid, z, descent.energy
        shift = 0.01 / core**2
    raise ConvergenceError(
        f"the defects were still moving after {rounds * _STEPS_PER_ROUND} Newton steps "
        f"with a core of {core * grid.model.length:.3g}"
    )
