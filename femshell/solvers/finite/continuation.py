"""Following a minimum on one rank as its cores shrink, with the mesh closing in on them.

A mesh holds a defect back with a force that grows as 1/ξ. So defects find their places while
they are wide, and already on cubic cells, and have little left to move once they are narrow.
"""

import math
from dataclasses import replace

import numpy as np

from femshell.errors import ConvergenceError
from femshell.frames import Complexes
from femshell.solvers.finite.adaptivity import adapt
from femshell.solvers.finite.energy import Energy
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.locating import locate_defects
from femshell.solvers.finite.minimum import Minimum, Reading
from femshell.solvers.finite.newton import minimise
from femshell.solvers.finite.plan import GLIDING_CORE, Plan
from femshell.solvers.finite.refinement import with_degree

_ROUGH_TOLERANCE = 5e-5
_LARGEST_RATIO = 3.0
_STEPS_PER_ROUND, _ROUNDS = 60, 24
_SLACK = 1.4
# First shifts of the Hessian, in units of 1/ξ², for a field far from its minimum and one close.
FAR_SHIFT, CLOSE_SHIFT = 0.05, 5e-3


def narrowing(core: float, plan: Plan) -> list[float]:
    """The cores on the way from `core` to the plan's, which is the last."""
    stages = max(1, math.ceil(math.log(core / plan.core, _LARGEST_RATIO) - 1e-9))
    return [*np.geomspace(core, plan.core, stages + 1)[1:-1].tolist(), plan.core]


def follow(grid: Grid, z: Complexes, core: float, cores: list[float], plan: Plan) -> Minimum:
    """From a field `z` with the given `core`, through the minimum for each of the `cores`."""
    rough = gliding = None
    for narrower in cores:
        grid, z = adapt(
            grid, z, narrower, plan.jump, core / narrower, _SLACK if core == narrower else 1
        )
        core, shift = narrower, FAR_SHIFT
        if grid.element.degree < plan.degree:
            grid, z, energy = _settle(grid, z, core, plan.jump, _ROUGH_TOLERANCE, shift, True)
            rough = Reading(energy, locate_defects(grid, z, core)) if core == plan.core else None
            (grid, z), shift = with_degree(grid, z, plan.degree), CLOSE_SHIFT
        grid, z, energy = _settle(
            grid, z, core, plan.jump, plan.tolerance(grid.element.degree), shift
        )
        minimum = Minimum.of(grid, z, energy, core)
        if gliding is None or core >= GLIDING_CORE:
            gliding = minimum.defects
    return replace(minimum, rough=rough, gliding_defects=gliding or ())


def _settle(
    grid: Grid,
    z: Complexes,
    core: float,
    jump: float,
    tolerance: float,
    shift: float,
    roughly: bool = False,
) -> tuple[Grid, Complexes, float]:
    """Minimise, and refine again whenever defects leave their fine cells."""
    energy = Energy(grid, core)
    for _ in range(_ROUNDS):
        descent = minimise(energy, z, tolerance, _STEPS_PER_ROUND, shift / core**2, roughly=roughly)
        grid, z = adapt(energy.grid, descent.z, core, jump, slack=_SLACK)
        if grid is not energy.grid:
            energy = Energy(grid, core)
        elif descent.converged:
            return grid, z, descent.energy
        shift = CLOSE_SHIFT
    raise ConvergenceError(
        f"the defects were still moving after {_ROUNDS * _STEPS_PER_ROUND} Newton steps "
        f"with a core of {core * grid.model.length:.3g}"
    )
