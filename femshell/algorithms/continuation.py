"""Following a minimum on one rank as its cores shrink, with the mesh closing in on them.

A mesh holds a defect back with a force that grows as 1/ξ. So defects find their places while
they are wide, and already on cubic cells, and have little left to move once they are narrow.
"""

import math
from dataclasses import replace

import numpy as np

from femshell.algorithms.minima import Minimum
from femshell.algorithms.piece import Piece
from femshell.algorithms.plan import MOBILE_CORE
from femshell.algorithms.regrading import regraded
from femshell.algorithms.relaxation import (
    FAR_SHIFT,
    Relaxed,
    move_defects,
    relax,
    rough_minimiser,
    soft_motions,
)
from femshell.arrays import Complexes, Floats
from femshell.discretisation.adaptivity import adapt
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import locate_defects
from femshell.discretisation.snapshot import Snapshot
from femshell.discretisation.system import FiniteEnergy
from femshell.discretisation.transfer import with_degree
from femshell.errors import ConvergenceError

# A rough descent overlooks soft modes and shallow saddles.
_ROUGH_TOLERANCE, _ROUGH_SHIFT = 5e-5, 0.3
_SLOPE_TOLERANCE = 1e-6
LARGEST_RATIO = 3.0
_ROUNDS, _ROUGH_STEPS = 100, 60
# Gains below so many tolerances may be the cells' own pull, and are left for a finer mesh.
_MESH_NOISE = 20
_SLACK = 1.4


def narrowing(core: float, last: float) -> list[float]:
    """The cores on the way from `core` to the `last`, which is included."""
    stages = max(1, math.ceil(math.log(core / last, LARGEST_RATIO) - 1e-9))
    return [*np.geomspace(core, last, stages + 1)[1:-1].tolist(), last]


def follow(
    piece: Piece, grid: Grid, z: Complexes, core: float, cores: list[float], degree: int
) -> Minimum[Snapshot]:
    """From a field `z` with the given `core`, through the minimum for each of the `cores`."""
    rough, change = None, 0.0
    for narrower in cores:
        slack = _SLACK if core == narrower else 1
        grid, z = adapt(grid, z, narrower, piece.plan.jump, core / narrower, slack)
        core, shift, quadratic = narrower, FAR_SHIFT, None
        if grid.element.degree < degree:
            quadratic = _descend_roughly(piece, grid, z, core, shift)
            rough = quadratic.reading if core == cores[-1] else None
            grid, z = with_degree(quadratic.energy.grid, quadratic.z, degree)
            shift = quadratic.shift * core**2  # a smaller one would fail, several times over
        end = _relax_closely(piece, FiniteEnergy(grid, core), z, shift)
        change = end.value - quadratic.value if quadratic else change
        end = _settle(piece, end, change)
        grid, z = end.energy.grid, end.z
        if core >= MOBILE_CORE or core == cores[0]:
            mobile = end.defects
        if core == cores[0]:
            soft = soft_motions(end)
    minimum = end.minimum
    checked = None if end.motion or end.soft_modes else (end.residual, end.shift)
    field = replace(minimum.field, rough=rough, mobile_defects=mobile, checked=checked, soft=soft)
    return replace(minimum, field=field)


def roughly(
    piece: Piece,
    grid: Grid,
    z: Complexes,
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
        grid, z = adapt(grid, z, narrower, piece.plan.jump, sharpening, slack)
        # Gentle slopes are cheap to follow only before the last narrowing.
        tolerance = last_tolerance if narrower == cores[-1] else _SLOPE_TOLERANCE
        for _ in range(_ROUNDS):
            energy = FiniteEnergy(grid, narrower, narrowest=cores[-1])
            with rough_minimiser(energy) as minimiser:
                end = minimiser.minimise(energy.rims.imposed(z), tolerance, _ROUGH_STEPS)
            grid, z = adapt(grid, end.x, narrower, piece.plan.jump, slack=_SLACK)
            if grid is energy.grid and end.converged:
                break
        else:
            raise _still_moving(energy)
        core = energy.cores
    return Minimum(end.value, locate_defects(grid, z, narrower), Snapshot.of(grid, z, narrower))


def _descend_roughly(piece: Piece, grid: Grid, z: Complexes, core: float, shift: float) -> Relaxed:
    """Minimise, and refine again whenever defects leave their fine cells."""
    energy = None
    for _ in range(_ROUNDS):
        if energy is None or energy.grid is not grid:
            energy = FiniteEnergy(grid, core)
            energy.least_shift = _ROUGH_SHIFT
        end, shift = relax(energy, z, _ROUGH_TOLERANCE, shift), 0.0
        grid, z = adapt(grid, end.z, core, piece.plan.jump, slack=_SLACK)
        if grid is energy.grid and end.converged:
            return end
    raise _still_moving(end.energy)


def _relax_closely(piece: Piece, energy: FiniteEnergy, z: Complexes, shift: float) -> Relaxed:
    tolerance = piece.plan.tolerance(energy.grid.element.degree)
    return relax(energy, z, tolerance, shift, symmetries=[piece.symmetries], may_creep=True)


def _settle(piece: Piece, end: Relaxed, change: float) -> Relaxed:
    """Go on from the `end` of a round of steps to the minimum, with new cells where need be.

    `change` is that of the energy from cells of one degree less, or 0 if it is not known.
    """
    core, tolerance = end.energy.core, piece.plan.tolerance(end.energy.grid.element.degree)
    for _ in range(_ROUNDS):
        grid, z = adapt(end.energy.grid, end.z, core, piece.plan.jump, slack=_SLACK)
        if grid is end.energy.grid:
            if not end.converged:
                slack = _MESH_NOISE * tolerance
                end = move_defects(
                    end, tolerance, slack, [piece.symmetries], change, core >= MOBILE_CORE
                )
            if end.converged:
                return end
            grid, z = end.energy.grid, end.z
            if end.needs_new_mesh:
                grid, z = regraded(piece, grid, z, core)
                end = replace(end, energy=FiniteEnergy(grid, core), z=z, needs_new_mesh=False)
                continue
        energy = end.energy if grid is end.energy.grid else FiniteEnergy(grid, core)
        end = _relax_closely(piece, energy, z, 0)
    raise _still_moving(end.energy)


def _still_moving(energy: FiniteEnergy) -> ConvergenceError:
    return ConvergenceError(
        f"the defects were still moving after {_ROUNDS} rounds of steps "
        f"with a core of {energy.core * energy.grid.model.length:.3g}"
    )
