"""One subdivision of a layout: its mesh, and the numbering of the unknowns on it."""

from typing import Any

from mpi4py import MPI  # isort: skip

import dolfinx
import numpy as np
import ufl

from femshell.arrays import Complexes, Floats, Ints
from femshell.discretisation.sharp import lattice
from femshell.discretisation.sharp.defects import Winding
from femshell.discretisation.sharp.forms import GEOMETRY
from femshell.discretisation.sharp.layout import Layout, LayoutPoints, MeshMotion


class SharpLevel:
    """Each side of the `layout` is cut into `cuts`. Each rank makes and keeps its own cells."""

    def __init__(self, layout: Layout, cuts: int, element: Any, comm: MPI.Comm) -> None:
        self.layout, self.cuts, self.comm = layout, cuts, comm
        count = len(layout.triangles)
        self.share = slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
        self.element = element.basix_element
        self.order = cuts * self.element.degree
        self.mesh = self._create_mesh()
        self.space = dolfinx.fem.functionspace(self.mesh, element)
        numbering = self.space.dofmap.index_map
        self.dofs, self.count = numbering.size_global, numbering.size_local + numbering.num_ghosts
        self._index_dofs()

    def _create_mesh(self) -> dolfinx.mesh.Mesh:
        comm, element = self.comm, GEOMETRY.basix_element
        ids, total = lattice.number(self.layout.triangles, self.share, self.cuts * element.degree)
        cells = ids[:, lattice.nodes_of_pieces(self.cuts, element)].reshape(-1, element.dim)
        unplaced = np.zeros((len(range(comm.rank, total, comm.size)), 2))
        stay = dolfinx.graph.adjacencylist(np.full((len(cells), 1), comm.rank, dtype=np.int32))
        partitioner = (lambda *_: stay._cpp_object) if comm.size > 1 else None
        mesh = dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(GEOMETRY), unplaced, partitioner)

        made_before = self.share.start * self.cuts**2
        self._parent, self._piece = np.divmod(
            mesh.topology.original_cell_index - made_before, self.cuts**2
        )
        self.cell_nodes = mesh.geometry.dofmaps[0]
        # Any one cell of a node tells where it is.
        slot = np.empty(len(mesh.geometry.x), dtype=np.int64)
        slot[self.cell_nodes.ravel()] = np.arange(self.cell_nodes.size)
        cell, node = np.divmod(slot, element.dim)
        xy = lattice.in_pieces(self.cuts, element.points)[self._piece[cell], node]
        parents = self._parent[cell] + self.share.start
        self._nodes = LayoutPoints(self.layout, parents, lattice.barycentric(xy))
        return mesh

    def _index_dofs(self) -> None:
        order = self.order
        shape = self.share.stop - self.share.start, len(lattice.points(order))
        self.lattice_dofs = np.empty(shape, dtype=np.int32)
        nodes = lattice.nodes_of_pieces(self.cuts, self.element)[self._piece]
        self.lattice_dofs[self._parent[:, None], nodes] = self.space.dofmap.list

        # The rim's points are found by number: a rank may hold a rim vertex but no rim side.
        rim_ids, rim_angles = self._rim_lattice(order)
        ids = self.dof_ids()[0]
        slot = np.searchsorted(rim_ids, ids).clip(max=len(rim_ids) - 1)
        self.rim_dofs = np.flatnonzero(rim_ids[slot] == ids).astype(np.int32)
        self.rim_points = np.exp(1j * rim_angles[slot[self.rim_dofs]])

    def _rim_lattice(self, order: int) -> tuple[Ints, Floats]:
        """The global numbers of the lattice's points on the rim, ascending, and their angles."""
        layout, (triangles, k) = self.layout, self.layout.rim_sides.T
        sides = lattice.sides(order)[:, :-1]
        ids = np.take_along_axis(lattice.number(layout.triangles, triangles, order)[0], sides[k], 1)
        start = layout.points[layout.triangles[triangles, k]]
        end = layout.points[layout.triangles[triangles, (k + 1) % 3]]
        angles = np.angle(start)[:, None] + np.outer(
            np.angle(end / start), np.arange(order) / order
        )
        ascending = np.argsort(ids.ravel())
        return ids.ravel()[ascending], angles.ravel()[ascending]

    def dof_ids(self) -> tuple[Ints, int]:
        """A number for each local dof that does not depend on the ranks, and how many exist."""
        numbers, total = lattice.number(self.layout.triangles, self.share, self.order)
        ids = np.empty(self.count, dtype=np.int64)
        ids[self.lattice_dofs] = numbers
        return ids, total

    def place(self, motion: MeshMotion, winding: Winding, shrink: float) -> None:
        """Move the mesh, with its holes smaller by the factor `shrink`."""
        self.node_points = self._nodes.at(motion, winding, shrink)
        self.mesh.geometry.x[:, 0] = self.node_points.real
        self.mesh.geometry.x[:, 1] = self.node_points.imag

    def dof_places(self) -> Complexes:
        """Each local dof's coordinate in the chart."""
        places = np.empty(self.count, dtype=complex)
        basis = geometry_basis(self.element.points)[0]
        places[self.space.dofmap.list] = self.node_points[self.cell_nodes] @ basis.T
        places[self.rim_dofs] /= np.abs(places[self.rim_dofs])
        return places


def geometry_basis(reference: Floats) -> Floats:
    """The geometry's basis functions and their two derivatives: (3, points, nodes)."""
    return GEOMETRY.basix_element.tabulate(1, reference)[..., 0]
