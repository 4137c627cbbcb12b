"""A result's fields as DOLFINx functions. Importing this needs DOLFINx."""

from mpi4py import MPI  # isort: skip

import basix.ufl
import numpy as np
from dolfinx import fem, graph
from dolfinx import mesh as meshes

from femshell.arrays import Floats, Ints
from femshell.field import DirectorField
from femshell.io.results.vtu import in_order_of_ids
from femshell.parallel import Communicator, SingleProcess
from femshell.sampling.lagrange import curved_cells, lagrange_triangle

# Nodes at a time, since a hexatic's tensor has 729 components.
_BATCH = 4096


class ResultMesh:
    """A `field`'s cells of a `degree`, or else its flat triangles. All methods are collective."""

    def __init__(self, field: DirectorField, degree: int, comm: Communicator) -> None:
        cells = curved_cells(field.triangles, degree)
        if any(comm.allgather(cells is None)) or cells is None:
            cells, degree = field.triangles, 1
        self._element = lagrange_triangle(degree)
        ids = np.arange(len(field.points)) if field.point_ids is None else field.point_ids
        ids = ids.astype(np.int64)
        self.mesh = meshes.create_mesh(
            MPI.COMM_SELF if isinstance(comm, SingleProcess) else comm,
            np.ascontiguousarray(ids[cells]),
            basix.ufl.blocked_element(self._element, (3,)),
            in_order_of_ids({"points": field.points}, ids, comm)["points"].astype(float),
            partitioner=_keep_cells if comm.size > 1 else None,
        )
        # DOLFINx numbers the nodes anew, and reorders those on a cell's sides.
        geometry, by_id = self.mesh.geometry, np.argsort(ids)
        wanted = geometry.input_global_indices[geometry.dofmaps[0]]
        self._cell_points: Ints = by_id[np.searchsorted(ids, wanted, sorter=by_id)]

    def scalar(self, name: str, values: Floats) -> fem.Function:
        """The function with `values` at the field's points."""
        function, points = self._empty(name, ())
        function.x.array[:] = values[points]
        return function

    def tensor(self, name: str, field: DirectorField) -> fem.Function:
        """The order tensor of a `field` on the same points."""
        rank = field.symmetry
        function, points = self._empty(name, (3,) * rank)
        rows = function.x.array.reshape(-1, 3**rank)
        for start in range(0, len(points), _BATCH):
            batch = points[start : start + _BATCH]
            tensors = _traceless_power(field.director[batch], field.normals[batch], rank)
            rows[start : start + _BATCH] = field.order[batch, None] * tensors
        return function

    def _empty(self, name: str, shape: tuple[int, ...]) -> tuple[fem.Function, Ints]:
        """A function, and which of the field's points each of its nodes is."""
        element = basix.ufl.blocked_element(self._element, shape) if shape else self._element
        space = fem.functionspace(self.mesh, element)
        index_map = space.dofmap.index_map
        points = np.empty(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
        points[space.dofmap.list] = self._cell_points
        return fem.Function(space, name=name), points


def _traceless_power(director: Floats, normal: Floats, rank: int) -> Floats:
    """The part of n⊗…⊗n that is traceless in the tangent plane, flattened.

    It is 2^(1 − p) Re (n + i ν×n)^⊗p.
    """
    null_vector = director + 1j * np.cross(normal, director)
    power = null_vector
    for _ in range(rank - 1):
        power = (power[:, :, None] * null_vector[:, None] / 2).reshape(len(director), -1)
    return power.real


def _keep_cells(comm: MPI.Comm, _parts: int, _types: object, vertices: list[Ints]) -> object:
    """A partitioner that leaves each cell on its rank."""
    ranks = np.full((vertices[0].size // 3, 1), comm.rank, dtype=np.int32)
    return graph.adjacencylist(ranks)._cpp_object
