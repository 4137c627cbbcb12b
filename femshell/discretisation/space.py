"""Sparse matrices with two unknowns at each node of a grid, and adding up cells' blocks in them."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from femshell.arrays import Complexes, Floats, Ints
from femshell.discretisation.cell_loops import add_turned
from femshell.discretisation.grid import Grid
from femshell.discretisation.petsc import SHARED_ARRAYS

# The blocks of so many cells, and so many nodes' rows, fit in the processor's cache.
_BATCH, _ROWS = 256, 4096


def create_matrix(grid: Grid) -> PETSc.Mat:
    """An empty symmetric matrix with room for the couplings between the nodes."""
    size = (2 * grid.owned, grid.dofs)
    if grid.comm.size == 1:
        arrays = (*_pattern(grid.couplings), np.zeros(4 * grid.couplings.nnz))
        matrix = PETSc.Mat().createAIJWithArrays((size, size), arrays, comm=grid.comm)
        matrix.setBlockSize(2)
        matrix.setAttr(SHARED_ARRAYS, arrays)
    else:
        matrix = PETSc.Mat().createAIJ((size, size), 2, _row_lengths(grid), comm=grid.comm)
    numbers = PETSc.LGMap().create(grid.numbers.astype(PETSc.IntType), bsize=2, comm=grid.comm)
    matrix.setLGMap(numbers, numbers)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    return matrix


def set_cells(
    matrix: PETSc.Mat, grid: Grid, turns: Complexes, blocks: Callable[[slice], Floats]
) -> None:
    """Fill a `matrix` with the `blocks` of runs of cells, which `turns` take to the nodes' frames.

    The matrix is still to be assembled.
    """
    matrix.zeroEntries()
    couplings, shared = grid.couplings, matrix.getAttr(SHARED_ARRAYS)
    values = shared[-1] if shared else np.zeros(4 * couplings.nnz)
    for first in range(0, len(grid.nodes), _BATCH):
        part = slice(first, first + _BATCH)
        add_turned(values, couplings, grid.nodes[part], turns[part], blocks(part))
    for first in range(0, 0 if shared else grid.count, _ROWS):
        starts, columns = _pattern(couplings[first : first + _ROWS])
        rows = 2 * first + np.arange(len(starts) - 1, dtype=PETSc.IntType)
        entries = values[4 * couplings.indptr[first] :][: len(columns)]
        matrix.setValuesLocalIJV(starts, columns, entries, PETSc.InsertMode.ADD_VALUES, rows)


def add_blocks(matrix: PETSc.Mat, nodes: Ints, blocks: Floats) -> None:
    """Add a dense block for each row of `nodes`."""
    if len(nodes):
        nodes, values = nodes.astype(PETSc.IntType), blocks.reshape(len(nodes), -1)
        matrix.setValuesBlockedLocalRCV(nodes, nodes, values, PETSc.InsertMode.ADD_VALUES)


def _pattern(couplings: sparse.csr_array) -> tuple[Ints, Ints]:
    """The starts of the unknowns' rows and their columns, from the nodes' `couplings`."""
    blocks = np.ones((couplings.nnz, 2, 2), dtype=bool), couplings.indices, couplings.indptr
    pattern = sparse.bsr_array(blocks, tuple(2 * count for count in couplings.shape)).tocsr()
    return np.asarray(pattern.indptr, PETSc.IntType), np.asarray(pattern.indices, PETSc.IntType)


def _row_lengths(grid: Grid) -> list[Ints]:
    """Bounds on the entries of each row, in this rank's columns and in the others'."""
    per_cell, per_side = grid.nodes.shape[1], grid.element.degree + 1
    # Each cell in the fan round a node brings its own nodes, less the side that it shares.
    neighbours = grid.total(np.full(grid.nodes.shape, per_cell - per_side + 0.0)) + per_side
    borders = np.repeat((grid.nodes >= grid.owned).any(axis=1), per_cell).astype(float)
    remote = neighbours * (grid.total(borders) > 0)
    limits = grid.owned, grid.dofs // 2 - grid.owned
    return [
        np.repeat(2 * np.minimum(count[: grid.owned], limit), 2).astype(PETSc.IntType)
        for count, limit in zip((neighbours, remote), limits, strict=True)
    ]
