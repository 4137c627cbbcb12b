"""Following a minimum on one rank as its cores shrink, with the mesh closing in on them.

A mesh holds a defect back with a force that grows as 1/ξ. So defects find their places while
they are wide, and already on cubic cells, and have little left to move once they are narrow.
"""

import math
from dataclasses import replace

import numpy as np

from femshell.arrays import Complexes
from femshell.errors import ConvergenceError
from femshell.solvers.finite.adaptivity import adapt
from femshell.solvers.finite.energy import Energy
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.minimum import Minimum, Reading
from femshell.solvers.finite.newton import minimise
from femshell.solvers.finite.plan import GLIDING_CORE, Plan
from femshell.solvers.finite.refinement import with_degree

_ROUGH_TOLERANCE = 5e-5
_LARGEST_RATIO = 3.0
STEPS_PER_ROUND, _ROUNDS = 12, 100
_SLACK = 1.4
# First shifts of the Hessian, in units of 1/ξ², for a field far from its minimum and one close.
FAR_SHIFT, CLOSE_SHIFT = 0.05, 5e-3


def narrowing(core: float, plan: Plan) -> list[float]:
    """The cores on the way from `core` to the plan's, which is the last."""
    stages = max(1, math.ceil(math.log(core / plan.core, _LARGEST_RATIO) - 1e-9))
    return [*np.geomspace(core, plan.core, stages + 1)[1:-1].tolist(), plan.core]


def follow(grid: Grid, z: Complexes, core: float, cores: list[float], plan: Plan) -> Minimum:
    """From a field `z` with the given `core`, through the minimum for each of the `cores`."""
    rough = None
    for narrower in cores:
        slack = _SLACK if core == narrower else 1
        grid, z = adapt(grid, z, narrower, plan.jump, core / narrower, slack)
        core, shift = narrower, FAR_SHIFT
        if grid.element.degree < plan.degree:
            grid, minimum = _settle(grid, z, core, plan, shift, roughly=True)
            rough = Reading(minimum.energy, minimum.defects) if core == plan.core else None
            (grid, z), shift = with_degree(grid, minimum.z, plan.degree), CLOSE_SHIFT
        grid, minimum = _settle(grid, z, core, plan, shift)
        z = minimum.z
        if core >= GLIDING_CORE or core == cores[0]:
            gliding = minimum.defects
    return replace(minimum, rough=rough, gliding_defects=gliding)


def _settle(
    grid: Grid, z: Complexes, core: float, plan: Plan, shift: float, roughly: bool = False
) -> tuple[Grid, Minimum]:
    """Minimise, and refine again whenever defects leave their fine cells."""
    tolerance = _ROUGH_TOLERANCE if roughly else plan.tolerance(grid.element.degree)
    energy, defects = Energy(grid, core), None
    for _ in range(_ROUNDS):
        descent = minimise(energy, z, tolerance, STEPS_PER_ROUND, shift / core**2, roughly=roughly)
        grid, z = adapt(energy.grid, descent.z, core, plan.jump, slack=_SLACK)
        shift = CLOSE_SHIFT
        if grid is not energy.grid:
            energy, defects = Energy(grid, core), None
            continue
        minimum = Minimum.of(grid, z, descent.energy, core)
        before = Reading(descent.early_energy, defects or ())
        if descent.converged or before.is_level_with(Reading(minimum.energy, minimum.defects)):
            return grid, replace(minimum, in_valley=not descent.converged)
        defects = minimum.defects
    raise ConvergenceError(
        f"the defects were still moving after {_ROUNDS * STEPS_PER_ROUND} Newton steps "
        f"with a core of {core * grid.model.length:.3g}"
    )
