"""Finer grids inside a coarser one, and the fields that they inherit."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from dolfinx import mesh as meshes
from petsc4py import PETSc

from femshell.arrays import Complexes, Floats, Ints, dot
from femshell.discretisation.cell_integrals import CORNERS
from femshell.discretisation.element import element
from femshell.discretisation.grid import Cells, Grid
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


@dataclass(frozen=True)
class Transfer:
    """Interpolation to a `fine` grid: each node takes `weights` of the `coarse` `sources`."""

    coarse: Grid
    fine: Grid
    sources: Ints
    weights: Complexes

    def __call__(self, z: Complexes) -> Complexes:
        return self.fine.shared(np.einsum("ns,ns->n", self.weights, z[self.sources]))

    def matrix(self) -> PETSc.Mat:
        """The same as a real matrix, without the nodes that a rim holds."""
        coarse, fine = self.coarse, self.fine
        weights = self.weights * ~coarse.is_fixed[self.sources] * ~fine.is_fixed[:, None]
        rows, places = np.nonzero(weights[: fine.owned])
        w = weights[rows, places]
        blocks = np.stack([w.real, -w.imag, w.imag, w.real], axis=1).reshape(-1, 2, 2)
        starts = np.searchsorted(rows, np.arange(fine.owned + 1))
        columns = coarse.numbers[self.sources[rows, places]]
        shape = (2 * fine.owned, coarse.dofs)
        local = scipy.sparse.bsr_array((blocks, columns, starts), shape=shape).tocsr()
        local.sort_indices()
        csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
        sizes = ((2 * fine.owned, fine.dofs), (2 * coarse.owned, coarse.dofs))
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=fine.comm)


def subdivide(coarse: Grid, subdivision: Subdivision, degree: int) -> Transfer:
    """Curve the cells of a `subdivision` of `coarse` into a grid of the given `degree`."""
    fine = Grid(coarse.model, subdivision.cells, degree)
    ancestors, shapes = _shapes(coarse, subdivision, fine)
    rough = np.einsum("ns,nsi->ni", shapes, coarse.points[coarse.nodes[ancestors]])
    fine.place(rough, coarse.centres[ancestors])
    return _transfer(coarse, fine, ancestors, shapes)


def interpolation(given: Grid, wanted: Grid) -> Transfer:
    """Between two grids on the same cells."""
    return _transfer(given, wanted, *_shapes(given, Subdivision.of(given), wanted))


def _shapes(coarse: Grid, subdivision: Subdivision, fine: Grid) -> tuple[Ints, Floats]:
    """The coarse cell of each fine node, and that cell's basis functions there."""
    cells, places = fine.home
    linear = element(1).values(fine.element.nodes)[places]
    shapes = coarse.element.values(np.einsum("nc,nci->ni", linear, subdivision.corners[cells]))
    shapes[np.abs(shapes) < 1e-12] = 0
    return subdivision.ancestor[cells], shapes


def _transfer(coarse: Grid, fine: Grid, ancestors: Ints, shapes: Floats) -> Transfer:
    to_node = transport(coarse.centres[ancestors], fine.normals) ** coarse.model.symmetry
    weights = shapes * coarse.turns[ancestors] * to_node[:, None]
    return Transfer(coarse, fine, coarse.nodes[ancestors], weights)


def with_degree(grid: Grid, z: Complexes, degree: int) -> tuple[Grid, Complexes]:
    transfer = subdivide(grid, Subdivision.of(grid), degree)
    return transfer.fine, transfer(z)


def _halves(points: Floats, triangles: Floats) -> Floats:
    """The barycentric weights of `points` that are corners or mid-sides of their `triangles`."""
    u, v = (triangles[:, None, corner] - triangles[:, None, 0] for corner in (1, 2))
    offset = points - triangles[:, None, 0]
    uu, uv, vv, along_u, along_v = dot(u, u), dot(u, v), dot(v, v), dot(offset, u), dot(offset, v)
    s = (vv * along_u - uv * along_v) / (uu * vv - uv**2)
    t = (uu * along_v - uv * along_u) / (uu * vv - uv**2)
    return np.rint(2 * np.stack([1 - s - t, s, t], axis=-1)) / 2
