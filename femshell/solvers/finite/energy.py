"""The energy of a field on a grid, with its gradient and Hessian."""

import functools
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from femshell.arrays import Complexes, Floats
from femshell.energies.finite_core import Weights
from femshell.solvers.finite import charts
from femshell.solvers.finite.anchoring import Anchoring
from femshell.solvers.finite.atlas import BATCH, atlas
from femshell.solvers.finite.grid import CHUNK, Grid


class Energy:
    """In units of k/p². Derivatives leave out the nodes that the rim holds fixed."""

    def __init__(self, grid: Grid, core: float) -> None:
        self.grid, self.core = grid, core
        self.anchoring = Anchoring(grid, core)
        self._atlas = atlas(grid.element.degree)
        cells, nodes = grid.nodes.shape
        points = len(grid.element.weights)
        # Rows of zeros fill the last batch: they have no area, so they add nothing.
        self._data = np.zeros((cells + -cells % BATCH, 2 * nodes + points * charts.WIDTH))
        self._values = self._data[:cells, : 2 * nodes].view(complex)
        self.charts = self._data[:cells, 2 * nodes :].reshape(cells, points, charts.WIDTH)
        for part in grid.chunks():
            self.charts[part] = grid.chart(part, grid.element.at_quadrature)
        self._to_nodes = grid.turns.conj() * ~self.anchoring.fixed[grid.nodes]

    @property
    def weights(self) -> Weights:
        return Weights.of(self.grid.model.material, self.core)

    @functools.cached_property
    def areas(self) -> Floats:
        """The area that each quadrature point of each cell stands for."""
        return self.charts[..., charts.AREA] * self.grid.element.weights

    @functools.cached_property
    def lumped_mass(self) -> Floats:
        """A positive share of the area for each node."""
        shares = np.diag(self.grid.element.mass) / np.trace(self.grid.element.mass)
        return self.grid.total(np.outer(self.areas.sum(axis=1), shares))

    def moments(self, z: Complexes) -> Floats:
        """The integrals of the density times each cell's basis functions, the rim aside."""
        self._values[:] = self.grid.in_cells(z)
        return self._atlas.moments(self._data, self.weights)[: len(self._values)]

    def value(self, z: Complexes) -> float:
        miss = z - self.anchoring.target
        rim = self.grid.inner(miss, self.anchoring.stiffness * miss) / 2
        return self.grid.comm.allreduce(float(self.moments(z).sum())) + rim

    def gradient(self, z: Complexes) -> Complexes:
        self._values[:] = self.grid.in_cells(z)
        pairs = self._atlas.gradients(self._data, self.weights)[: len(self._values)]
        bulk = self.grid.total(pairs.view(complex)[..., 0] * self._to_nodes)
        return bulk + self.anchoring.stiffness * (z - self.anchoring.target)

    def hessian(self, z: Complexes, matrix: PETSc.Mat, weights: Weights | None = None) -> None:
        self._values[:] = self.grid.in_cells(z)

        def blocks(part: slice) -> Floats:
            rows = self._data[part.start : part.start + CHUNK]
            return self._atlas.hessians(rows, weights or self.weights)[: part.stop - part.start]

        self._assemble(matrix, blocks)
        add_diagonal(matrix, self.anchoring.stiffness + self.anchoring.fixed / self.core**2)

    def mass(self, matrix: PETSc.Mat) -> None:
        """The matrix of ∫|z|² da."""
        shapes = self.grid.element.at_quadrature[0]
        products = np.einsum("qi,ab,qj->qiajb", shapes, np.eye(2), shapes)
        self._assemble(matrix, lambda part: np.tensordot(self.areas[part], products, axes=1))

    def _assemble(self, matrix: PETSc.Mat, blocks: Callable[[slice], Floats]) -> None:
        """Turn the cells' `blocks` into the frames of their nodes, and add them up."""
        matrix.zeroEntries()
        for part in self.grid.chunks():
            turns, nodes = self._to_nodes[part], self.grid.nodes[part].astype(PETSc.IntType)
            count, width = len(nodes), 2 * nodes.shape[1]
            values = blocks(part).reshape(count, width, width)
            values.view(complex)[:] *= turns[:, None]
            # The blocks are symmetric, so their rows are turned as the columns of the transpose.
            values = np.ascontiguousarray(values.transpose(0, 2, 1))
            values.view(complex)[:] *= turns[:, None]
            matrix.setValuesBlockedLocalRCV(
                nodes, nodes, values.reshape(count, -1), PETSc.InsertMode.ADD_VALUES
            )
        matrix.assemble()


def create_matrix(grid: Grid) -> PETSc.Mat:
    """An empty matrix with room for the couplings between the nodes of `grid`."""
    per_cell, per_side = grid.nodes.shape[1], grid.element.degree + 1
    # Each cell in the fan round a node brings its own nodes, less the side that it shares.
    neighbours = grid.total(np.full(grid.nodes.shape, per_cell - per_side + 0.0)) + per_side
    borders = np.repeat((grid.nodes >= grid.owned).any(axis=1), per_cell).astype(float)
    remote = neighbours * (grid.total(borders) > 0)
    limits = grid.owned, grid.dofs // 2 - grid.owned
    counts = [
        np.repeat(2 * np.minimum(count[: grid.owned], limit), 2).astype(PETSc.IntType)
        for count, limit in zip((neighbours, remote), limits, strict=True)
    ]
    size = (2 * grid.owned, grid.dofs)
    matrix = PETSc.Mat().createAIJ((size, size), bsize=2, nnz=counts, comm=grid.comm)
    numbers = PETSc.LGMap().create(grid.numbers.astype(PETSc.IntType), bsize=2, comm=grid.comm)
    matrix.setLGMap(numbers, numbers)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    return matrix


def add_diagonal(matrix: PETSc.Mat, nodal: Floats) -> None:
    diagonal = matrix.createVecLeft()
    diagonal.array[:] = np.repeat(nodal[: diagonal.local_size // 2], 2)
    matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
    diagonal.destroy()
