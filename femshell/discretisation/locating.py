"""The defects of a finite-element field: the zeros of its polynomials."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from femshell.arrays import Complexes, Floats, Ints, dot
from femshell.defects import as_defects, windings
from femshell.discretisation.element import Element
from femshell.discretisation.grid import Grid
from femshell.errors import ConvergenceError
from femshell.field import Defect, place_text, positions
from femshell.frames import direction

_WIDEST_CLUSTER = 0.05


def flat_triangles(grid: Grid, cells: Ints | slice = slice(None)) -> Ints:
    """The triangles between the nodes, cell by cell, anticlockwise about the normal."""
    triangles = grid.nodes[cells][:, grid.element.triangles].astype(np.int64)
    backwards = grid.cells.orientation[cells] < 0
    triangles[backwards] = triangles[backwards, :, ::-1]
    return triangles.reshape(-1, 3)


def find_zeros(grid: Grid, z: Complexes) -> tuple[Ints, Ints, Floats]:
    """The turns of z round each zero on this rank, its cell, and its place in that cell."""
    cell, symmetry = grid.element, grid.model.symmetry
    phases = grid.in_cells(direction(z))
    # A cell whose phases all lie within 45° of one of them holds no zero.
    (suspects,) = np.nonzero((phases * phases[:, :1].conj()).real.min(axis=1) < 0.5**0.5)
    triangles = flat_triangles(grid, suspects)
    found = windings(direction(z), np.abs(z), grid.normals, triangles, symmetry, grid.numbers)
    cells, within = np.divmod(found.triangles, len(cell.triangles))
    cells = suspects[cells]
    weights = np.where(
        grid.cells.orientation[cells, None] < 0, found.weights[:, ::-1], found.weights
    )
    guesses = np.einsum("dc,dci->di", weights, cell.nodes[cell.triangles[within]])
    return found.turns, cells, _zeros(cell, z[grid.nodes[cells]] * grid.turns[cells], guesses)


def locate_defects(grid: Grid, z: Complexes, core: float) -> tuple[Defect, ...]:
    """The defects on all ranks, in the surface's own coordinates."""
    model = grid.model
    turns, cells, zeros = find_zeros(grid, z)
    near = np.einsum("dn,dni->di", grid.element.values(zeros), grid.points[grid.nodes[cells]])
    shares = grid.comm.allgather((turns, near, grid.centres[cells]))
    turns, near, facing = map(np.concatenate, zip(*shares, strict=True))
    turns, near, facing = _merged(turns, near, facing, min(core / 2, _WIDEST_CLUSTER))
    points, _ = model.project(near, facing)
    defects = as_defects(turns / model.symmetry, model.unscaled(points))
    return tuple(replace(d, pinned=_is_pinned(d, model.pins, core * model.length)) for d in defects)


def require_held(pins: Sequence[Defect], defects: Sequence[Defect], when: str = "") -> None:
    """Fail unless each of the `pins` has its defect among the `defects`."""
    held = positions([defect for defect in defects if defect.pinned])
    if len(held) < len(pins):
        gaps = cdist(positions(pins), held).min(axis=1, initial=np.inf)
        pin = pins[gaps.argmax()]
        raise ConvergenceError(
            f"{when}the pin at {place_text(pin.position)} does not hold its defect, which has "
            "escaped or split: a smaller core is held more firmly"
        )


def _is_pinned(defect: Defect, pins: Sequence[Defect], core: float) -> bool:
    return any(
        abs(pin.charge - defect.charge) < 0.01 and math.dist(pin.position, defect.position) < core
        for pin in pins
    )


def _merged(
    turns: Ints, points: Floats, facing: Floats, reach: float
) -> tuple[Ints, Floats, Floats]:
    """Zeros within one core are one defect: the least error splits a double zero."""
    pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
    pairs = pairs[dot(*facing[pairs.T]) > 0]
    if not len(pairs):
        return turns, points, facing
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    _, labels = connected_components(links, directed=False)
    _, first, counts = np.unique(labels, return_index=True, return_counts=True)
    totals = np.bincount(labels, turns).astype(np.int64)
    middles = np.column_stack([np.bincount(labels, axis) / counts for axis in points.T])
    return totals[totals != 0], middles[totals != 0], facing[first[totals != 0]]


def _zeros(cell: Element, values: Complexes, guesses: Floats) -> Floats:
    """Newton's method in each cell. A guess stands where it finds no zero close by."""
    points = guesses
    for _ in range(4 if len(guesses) else 0):
        z, along_x, along_y = np.einsum("kdn,dn->kd", cell.tabulate(points), values)
        steps = np.stack([(z.conj() * along_y).imag, (along_x.conj() * z).imag], axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            points = points - steps / (along_x.conj() * along_y).imag[:, None]
        close = np.abs(points - guesses).max(axis=1, keepdims=True) < 0.5 / cell.degree
        points = np.where(close, points, guesses)
    return points
