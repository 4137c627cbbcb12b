"""Finer grids inside a coarser one, and the one transfer of values between grids."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from dolfinx import mesh as meshes
from numpy.typing import NDArray
from petsc4py import PETSc

from femshell.arrays import Floats, Ints, dot
from femshell.discretisation.element import CORNERS, element
from femshell.discretisation.grid import Cells, Grid
from femshell.discretisation.locating import locate
from femshell.discretisation.values import Values, columns, joined, split
from femshell.frames import transport


@dataclass(frozen=True)
class Subdivision:
    """Flat `cells`, each with `corners` given in the reference triangle of its `ancestor`."""

    cells: Cells
    ancestor: Ints
    corners: Floats

    @classmethod
    def of(cls, grid: Grid) -> "Subdivision":
        count, geometry = len(grid.nodes), grid.cells.mesh.geometry
        # Grids that have been moved share one mesh.
        geometry.x[geometry.dofmaps[0]] = grid.points[grid.nodes[:, :3]]
        return cls(grid.cells, np.arange(count), np.broadcast_to(CORNERS, (count, 3, 2)))

    def split(self, edges: Ints | None = None) -> "Subdivision":
        """Halve `edges`, or all, and those others that keep the cells well shaped."""
        old = self.cells
        old.mesh.topology.create_entities(1)
        marked = None if edges is None else edges.astype(np.int32)
        mesh, parents, _ = meshes.refine(old.mesh, marked, partitioner=None)
        # The parents are listed in the order that the cells had before DOLFINx renumbered them.
        first = mesh.topology.index_map(2).local_range[0]
        parents = parents[mesh.topology.original_cell_index - first]
        weights = _halves(mesh.geometry.x[mesh.geometry.dofmaps[0]], old.corners[parents])
        handed = np.sign(dot(weights[:, 0], np.cross(weights[:, 1], weights[:, 2])))
        orientation = old.orientation[parents] * handed.astype(int)
        cells = Cells(old.comm, mesh, orientation, old.piece[parents])
        return Subdivision(cells, self.ancestor[parents], weights @ self.corners[parents])


class Transfer:
    """Interpolation to a `fine` grid, whose nodes lie at `places` in `cells` of a `coarse` one."""

    def __init__(self, coarse: Grid, fine: Grid, cells: Ints, places: Floats) -> None:
        self.coarse, self.fine, self.sources, self._cells = coarse, fine, coarse.nodes[cells], cells
        self._shapes = coarse.element.values(places)
        self._shapes[np.abs(self._shapes) < 1e-12] = 0
        self._by_spin: dict[int, np.ndarray] = {0: self._shapes}

    @classmethod
    def between(cls, given: Grid, wanted: Grid) -> "Transfer":
        """For any two grids of one surface. The `given` one must be whole."""
        return cls(given, wanted, *locate(given, wanted.points)[:2])

    def __call__(self, x: Values) -> Values:
        unknowns = self.coarse.model.unknowns
        parts = (
            np.einsum("ns,ns->n", self._weights(unknown.spin), part[self.sources])
            for unknown, part in zip(unknowns, split(x, unknowns), strict=True)
        )
        return self.fine.shared(joined(parts))

    def matrix(self, coarse_free: NDArray[np.bool_], fine_free: NDArray[np.bool_]) -> PETSc.Mat:
        """The same as a real matrix, between the values that are free."""
        coarse, fine, width = self.coarse, self.fine, coarse_free.shape[1]
        rows, places = np.nonzero(self._shapes[: fine.owned])
        sources, blocks = self.sources[rows, places], np.zeros((len(rows), width, width))
        for unknown, at in zip(fine.model.unknowns, columns(fine.model.unknowns), strict=True):
            w, size = self._weights(unknown.spin)[rows, places], unknown.parts
            block = np.stack([w.real, -w.imag, w.imag, w.real], axis=1).reshape(-1, 2, 2)
            blocks[:, at, at] = block[:, :size, :size]
        blocks *= fine_free[rows, :, None] & coarse_free[sources, None, :]
        starts, shape = np.searchsorted(rows, np.arange(fine.owned + 1)), width * fine.owned
        entries = blocks, coarse.numbers[sources], starts
        local = scipy.sparse.bsr_array(entries, shape=(shape, coarse.dofs)).tocsr()
        local.eliminate_zeros()
        local.sort_indices()
        csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
        sizes = ((shape, fine.dofs), (width * coarse.owned, coarse.dofs))
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=fine.comm)

    def _weights(self, spin: int) -> np.ndarray:
        if spin not in self._by_spin:
            to_node = transport(self.coarse.centres[self._cells], self.fine.normals) ** spin
            turns = self.coarse.turns_for(spin)[self._cells]
            self._by_spin[spin] = self._shapes * turns * to_node[:, None]
        return self._by_spin[spin]


def subdivide(coarse: Grid, subdivision: Subdivision, degree: int) -> Transfer:
    """Curve the cells of a `subdivision` of `coarse` into a grid of the given `degree`."""
    fine = Grid(coarse.model, subdivision.cells, degree)
    cells, places = _places(subdivision, fine)
    nodes = coarse.points[coarse.nodes[cells]]
    fine.place(np.einsum("ns,nsi->ni", coarse.element.values(places), nodes), coarse.centres[cells])
    return Transfer(coarse, fine, cells, places)


def halve(coarse: Grid, degree: int) -> Transfer:
    return subdivide(coarse, Subdivision.of(coarse).split(), degree)


def to_degree(coarse: Grid, degree: int) -> Transfer:
    return subdivide(coarse, Subdivision.of(coarse), degree)


def interpolation(given: Grid, wanted: Grid) -> Transfer:
    """Between two grids on the same cells."""
    return Transfer(given, wanted, *_places(Subdivision.of(given), wanted))


def with_degree(grid: Grid, x: Values, degree: int) -> tuple[Grid, Values]:
    transfer = to_degree(grid, degree)
    return transfer.fine, transfer(x)


def _places(subdivision: Subdivision, fine: Grid) -> tuple[Ints, Floats]:
    """The coarse cell of each fine node, and its place there."""
    cells, places = fine.home
    linear = element(1).values(fine.element.nodes)[places]
    return subdivision.ancestor[cells], np.einsum("nc,nci->ni", linear, subdivision.corners[cells])


def _halves(points: Floats, triangles: Floats) -> Floats:
    """The barycentric weights of `points` that are corners or mid-sides of their `triangles`."""
    u, v = (triangles[:, None, corner] - triangles[:, None, 0] for corner in (1, 2))
    offset = points - triangles[:, None, 0]
    uu, uv, vv, along_u, along_v = dot(u, u), dot(u, v), dot(v, v), dot(offset, u), dot(offset, v)
    s = (vv * along_u - uv * along_v) / (uu * vv - uv**2)
    t = (uu * along_v - uv * along_u) / (uu * vv - uv**2)
    return np.rint(2 * np.stack([1 - s - t, s, t], axis=-1)) / 2
