"""Continuation in the core size: following a minimum as its cores shrink.

A mesh holds a defect back with a force that grows as 1/ξ. So defects find their places while
they are wide, and already on cubic cells, and have little left to move once they are narrow.
"""

import functools
import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from femshell.algorithms.initial import from_state
from femshell.algorithms.minima import Minimum
from femshell.algorithms.piece import Piece
from femshell.algorithms.plan import DEFAULT_CORE, MOBILE_CORE
from femshell.algorithms.regrading import graded_for, regraded
from femshell.algorithms.relaxation import (
    FAR_SHIFT,
    Relaxed,
    move_defects,
    relax,
    rough_minimiser,
    soft_motions,
)
from femshell.arrays import Floats
from femshell.discretisation.adaptivity import adapt
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import locate_defects
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.system import System
from femshell.discretisation.transfer import with_degree
from femshell.discretisation.values import Values
from femshell.errors import ConvergenceError
from femshell.field import positions
from femshell.state import State

# A rough descent overlooks soft modes and shallow saddles.
_ROUGH_TOLERANCE, _ROUGH_SHIFT = 5e-5, 0.3
# A looser one would leave a defect on a gentle slope, which narrow cores are slow to follow.
_SLOPE_TOLERANCE = 1e-6
# Of one core to the next. More would start a descent too far off, and less takes more stages.
LARGEST_RATIO = 3.0
# The mesh follows the defects between rounds. More steps in one would leave it behind.
_ROUNDS, _ROUGH_STEPS = 100, 60
# Gains below so many tolerances may be the cells' own pull, and are left for a finer mesh.
_MESH_NOISE = 20
# Edges may exceed the jump by this before the mesh changes, or it would change at every round.
_SLACK = 1.4


def narrowing(core: float, last: float) -> list[float]:
    """The cores on the way from `core` to the `last`, which is included."""
    stages = max(1, math.ceil(math.log(core / last, LARGEST_RATIO) - 1e-9))
    return [*np.geomspace(core, last, stages + 1)[1:-1].tolist(), last]


def follow(
    piece: Piece, grid: Grid, x: Values, core: float, cores: list[float], degree: int
) -> Minimum[Snapshot]:
    """From values `x` with the given `core`, through the minimum for each of the `cores`."""
    rough, change = None, 0.0
    for narrower in cores:
        slack = _SLACK if core == narrower else 1
        grid, x = adapt(grid, x, narrower, piece.plan.jump, core / narrower, slack)
        core, shift, quadratic = narrower, FAR_SHIFT, None
        if grid.element.degree < degree:
            quadratic = _descend_roughly(piece, grid, x, core, shift)
            rough = quadratic.reading if core == cores[-1] else None
            grid, x = with_degree(quadratic.system.grid, quadratic.x, degree)
            shift = quadratic.shift * core**2  # a smaller one would fail, several times over
        end = _relax_closely(piece, System(grid, core), x, shift)
        change = end.value - quadratic.value if quadratic else change
        end = _settle(piece, end, change)
        grid, x = end.system.grid, end.x
        if core >= MOBILE_CORE or core == cores[0]:
            mobile = end.defects
        if core == cores[0]:
            soft = soft_motions(end)
    minimum = end.minimum
    checked = None if end.motion or end.soft_modes else (end.residual, end.shift)
    field = replace(minimum.field, rough=rough, mobile_defects=mobile, checked=checked, soft=soft)
    return replace(minimum, field=field)


def restart(piece: Piece, start: State, comm: MPI.Comm, seed: int = 0) -> Minimum[Snapshot]:
    """The minimum on one piece that lies downhill of `start`, on the ranks of `comm`."""
    plan, core = piece.plan, piece.plan.core
    widest = piece.widest_between(piece.model.scaled(positions(start.defects)))
    if start.inputs.get("model") == "directors":  # its defects may have far to go
        core = widest
    elif core < MOBILE_CORE:
        core = max(core, min(DEFAULT_CORE, widest / 2))
    cores = [core, *narrowing(core, plan.core)] if core > plan.core else [core]
    sampled = functools.partial(from_state, start=start, core=core, seed=seed)
    field = graded_for(piece, sampled, core, max(plan.degree, 2))
    return follow(piece, *spread(piece.model, [field], comm), core, cores, plan.degree)


def roughly(
    piece: Piece,
    grid: Grid,
    x: Values,
    core: float | Floats,
    cores: list[float],
    last_tolerance: float = _ROUGH_TOLERANCE,
) -> Minimum[Snapshot]:
    """As `follow`, but only as closely as it takes to compare energies.

    The first `core` may be given for each node. The wider `cores` yield to sharp curvature.
    """
    for narrower in cores:
        sharpening = np.maximum(core / narrower, 1)
        slack = _SLACK if np.max(sharpening) < 1.01 else 1
        grid, x = adapt(grid, x, narrower, piece.plan.jump, sharpening, slack)
        # Gentle slopes are cheap to follow only before the last narrowing.
        tolerance = last_tolerance if narrower == cores[-1] else _SLOPE_TOLERANCE
        for _ in range(_ROUNDS):
            system = System(grid, narrower, narrowest=cores[-1])
            with rough_minimiser(system) as minimiser:
                end = minimiser.minimise(system.imposed(x), tolerance, _ROUGH_STEPS)
            grid, x = adapt(grid, end.x, narrower, piece.plan.jump, slack=_SLACK)
            if grid is system.grid and end.converged:
                break
        else:
            raise _still_moving(system)
        core = system.cores
    return Minimum(end.value, locate_defects(grid, x, narrower), Snapshot.of(grid, x, narrower))


def _descend_roughly(piece: Piece, grid: Grid, x: Values, core: float, shift: float) -> Relaxed:
    """Minimise, and refine again whenever defects leave their fine cells."""
    system = None
    for _ in range(_ROUNDS):
        if system is None or system.grid is not grid:
            system = System(grid, core)
            system.least_shift = _ROUGH_SHIFT
        end, shift = relax(system, x, _ROUGH_TOLERANCE, shift), 0.0
        grid, x = adapt(grid, end.x, core, piece.plan.jump, slack=_SLACK)
        if grid is system.grid and end.converged:
            return end
    raise _still_moving(end.system)


def _relax_closely(piece: Piece, system: System, x: Values, shift: float) -> Relaxed:
    tolerance = piece.plan.tolerance(system.grid.element.degree)
    return relax(system, x, tolerance, shift, symmetries=[piece.symmetries], may_stagnate=True)


def _settle(piece: Piece, end: Relaxed, change: float) -> Relaxed:
    """Go on from the `end` of a round of steps to the minimum, with new cells where need be.

    `change` is that of the energy from cells of one degree less, or 0 if it is not known.
    """
    core, tolerance = end.system.core, piece.plan.tolerance(end.system.grid.element.degree)
    for _ in range(_ROUNDS):
        grid, x = adapt(end.system.grid, end.x, core, piece.plan.jump, slack=_SLACK)
        if grid is end.system.grid:
            if not end.converged:
                slack = _MESH_NOISE * tolerance
                end = move_defects(
                    end, tolerance, slack, [piece.symmetries], change, core >= MOBILE_CORE
                )
            if end.converged:
                return end
            grid, x = end.system.grid, end.x
            if end.needs_new_mesh:
                grid, x = regraded([piece], grid, x, core)
                end = replace(end, system=System(grid, core), x=x, needs_new_mesh=False)
                continue
        system = end.system if grid is end.system.grid else System(grid, core)
        end = _relax_closely(piece, system, x, 0)
    raise _still_moving(end.system)


def _still_moving(system: System) -> ConvergenceError:
    return ConvergenceError(
        f"the defects were still moving after {_ROUNDS} rounds of steps "
        f"with a core of {system.core * system.grid.model.length:.3g}"
    )
