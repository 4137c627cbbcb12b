"""The defects of a finite-element field: the zeros of its polynomials."""

import numpy as np

from femshell.arrays import Floats
from femshell.defects import as_defects, windings
from femshell.field import Defect
from femshell.frames import Complexes, direction
from femshell.parallel import together
from femshell.solvers.finite.element import Element
from femshell.solvers.finite.grid import Grid


def flat_triangles(grid: Grid) -> np.ndarray:
    """The triangles between the nodes, cell by cell, anticlockwise about the normal."""
    triangles = grid.nodes[:, grid.element.triangles].astype(np.int64)
    backwards = grid.cells.orientation < 0
    triangles[backwards] = triangles[backwards, :, ::-1]
    return triangles.reshape(-1, 3)


def locate_defects(grid: Grid, z: Complexes) -> tuple[Defect, ...]:
    """The defects on all ranks, in the surface's own coordinates."""
    model, cell = grid.model, grid.element
    symmetry = model.material.symmetry
    found = windings(
        direction(z), np.abs(z), grid.normals, flat_triangles(grid), symmetry, grid.numbers
    )
    cells, within = np.divmod(found.triangles, len(cell.triangles))
    weights = np.where(
        grid.cells.orientation[cells, None] < 0, found.weights[:, ::-1], found.weights
    )
    guesses = np.einsum("dc,dci->di", weights, cell.nodes[cell.triangles[within]])
    nodes = grid.nodes[cells]
    zeros = _zeros(cell, z[nodes] * grid.turns[cells], guesses)
    near = np.einsum("dn,dni->di", cell.values(zeros), grid.points[nodes])
    on_rim = np.zeros(len(near), dtype=bool)
    points, _ = together(grid.comm, lambda: model.project(near, grid.centres[cells], on_rim))
    charges, positions = zip(*grid.comm.allgather((found.turns / symmetry, points)), strict=True)
    return as_defects(np.concatenate(charges), model.unscaled(np.concatenate(positions)))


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
