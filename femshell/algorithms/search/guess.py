"""Starting from defects that are placed beforehand."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from femshell.algorithms.continuation import follow, narrowing
from femshell.algorithms.initial import order_with, require_whole_charge, with_others
from femshell.algorithms.minima import Minimum
from femshell.algorithms.piece import CORE_PER_GAP, Piece
from femshell.algorithms.search.starts import best_turned
from femshell.arrays import norm
from femshell.discretisation.adaptivity import close_in
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import require_held
from femshell.discretisation.snapshot import Snapshot
from femshell.discretisation.system import System
from femshell.discretisation.values import Values, with_order
from femshell.errors import InputError
from femshell.field import Defect, positions
from femshell.model.problem import Problem
from femshell.surfaces.analytic.graph import Graph
from femshell.surfaces.surface import TriangleMesh, vector_areas

# In the surface's size. A defect that is placed further off is more likely a slip than a guess.
_FURTHEST = 0.5


def on_surface(defect: Defect, problem: Problem, mesh: TriangleMesh) -> Defect:
    """A user's `defect`, checked and moved onto the surface, of which `mesh` is a coarse one."""
    surface, symmetry = problem.surface, problem.material.symmetry
    turns = defect.charge * symmetry
    if not 1 <= abs(round(turns)) <= 2 * symmetry or abs(turns - round(turns)) > 0.01:
        raise InputError(
            f"with {symmetry}-fold order a charge is a multiple of 1/{symmetry} "
            f"from −2 to 2, other than 0, not {defect.charge:g}"
        )
    x, y, z = defect.position
    if isinstance(surface, Graph):
        if math.hypot(x, y) >= 1:
            raise InputError(f"the defect at ({x:g}, {y:g}) is not inside the unit disc")
        point = surface.chart.positions(surface.chart.below(np.array([complex(x, y)])))
    else:
        distances = norm(mesh.points[mesh.triangles].mean(axis=1) - defect.position)
        if not distances.min() < _FURTHEST * surface.size:
            raise InputError(f"the defect at ({x:g}, {y:g}, {z:g}) is far from the surface")
        facing = vector_areas(mesh.points, mesh.triangles[[distances.argmin()]])
        point, _ = surface.project_facing(np.array([defect.position]), facing / norm(facing))
    return replace(defect, charge=round(turns) / symmetry, position=tuple(point[0].tolist()))


def share_out(defects: Sequence[Defect], pieces: Sequence[Piece]) -> list[list[Defect]]:
    """The `defects` of each piece. Unless all are pinned, their charges must be complete."""
    model, core = pieces[0].model, pieces[0].plan.core
    places = model.scaled(positions(defects))
    owners = np.argmin([cdist(places, piece.base.points).min(axis=1) for piece in pieces], axis=0)
    shares = [
        [d for d, o in zip(defects, owners, strict=True) if o == i] for i in range(len(pieces))
    ]
    for piece, share in zip(pieces, shares, strict=True):
        pins = model.scaled(positions([defect for defect in share if defect.pinned]))
        if len(pins) and piece.least_gap(pins) < core / CORE_PER_GAP:
            raise InputError(
                "a pin is within four cores of another or of a rim: try a smaller core"
            )
        if not (all(defect.pinned for defect in defects) or piece.base.has_loose_rim):
            require_whole_charge(share, model.symmetry, piece.euler_characteristic)
    return shares


def with_missing_charge(piece: Piece, pins: list[Defect], seed: int, index: int) -> list[Defect]:
    """The `pins`, and at seeded places the single charges that the topology still asks for."""
    base, model, random = piece.base, piece.model, np.random.default_rng([seed, index])
    missing = round((piece.euler_characteristic - sum(pin.charge for pin in pins)) * model.symmetry)
    defects, points = list(pins), model.unscaled(base.points)
    # A loose rim lets them leave, so every other start does without them.
    for _ in range(0 if base.has_loose_rim and index % 2 else abs(missing)):
        gaps = KDTree(np.vstack([positions(defects), points[base.on_rim]])).query(points)[0]
        x, y, z = random.choice(points[gaps > gaps.max() / 2]).tolist()
        defects.append(Defect(math.copysign(1 / model.symmetry, missing), (x, y, z)))
    return defects


def field_with(
    piece: Piece,
    defects: Sequence[Defect],
    last: float,
    widest: float = math.inf,
    others: Callable[[Grid], Values] | None = None,
) -> tuple[Grid, Values, list[float]]:
    """The smoothest order with these `defects`, and the cores from its own down to the `last`.

    The other unknowns have their initial values, or those that `others` gives on a grid.
    """
    places = piece.model.scaled(positions(defects))
    cores = narrowing(max(min(piece.widest_between(places), widest), last), last)
    grid = close_in(piece.base, places, cores[0], piece.plan.jump)
    z = order_with(grid, defects, cores[0])
    has_others = others is not None and len(piece.model.unknowns) > 1
    x = with_order(others(grid), z) if others and has_others else with_others(grid, z, cores[0])
    return grid, best_turned(System(grid, cores[0]), x), cores


def from_defects(
    piece: Piece,
    defects: Sequence[Defect],
    degree: int,
    widest: float = math.inf,
    others: Callable[[Grid], Values] | None = None,
) -> Minimum[Snapshot]:
    """The minimum on one piece that lies downhill of its `defects`."""
    grid, x, cores = field_with(piece, defects, piece.plan.core, widest, others)
    end = follow(piece, grid, x, cores[0], cores, degree)
    require_held([defect for defect in defects if defect.pinned], end.defects)
    return end
