"""Curved cells on the surface, spread over ranks."""

import copy
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from mpi4py import MPI  # isort: skip

import basix.ufl
import numpy as np
from dolfinx import fem, la
from dolfinx import mesh as meshes
from numpy.typing import NDArray
from scipy import sparse

from femshell.arrays import Complexes, Floats, Ints, norm, unit
from femshell.discretisation import charts
from femshell.discretisation.element import SIDES, element
from femshell.discretisation.sites import Sites
from femshell.discretisation.values import Values, turned
from femshell.frames import transport
from femshell.model.model import Model
from femshell.model.unknowns import Unknown
from femshell.parallel import together

# So many cells' temporary arrays stay in the processor's cache.
_CHUNK = 2048
_OF_THE_SHAPE = (
    *("centres", "sites", "charts", "embedding", "areas", "lumped_areas", "edge_lengths"),
    *("locator", "graph"),
)


@dataclass(frozen=True)
class Cells:
    """A flat mesh. `orientation` is +1 where a cell runs anticlockwise, `piece` its component."""

    comm: MPI.Comm
    """Not the mesh's own, which is freed with it while PETSc's matrices may live on."""
    mesh: meshes.Mesh
    orientation: Ints
    piece: Ints

    @property
    def corners(self) -> Floats:
        return self.mesh.geometry.x[self.mesh.geometry.dofmaps[0]]

    @property
    def edges(self) -> Ints:
        self.mesh.topology.create_entities(1)
        return self.mesh.topology.connectivity(2, 1).array.reshape(-1, 3)


def create_mesh(comm: MPI.Comm, points: Floats, triangles: Ints) -> tuple[meshes.Mesh, Ints]:
    """Spread rank 0's triangles over `comm`. Also say which of them each local cell is."""
    mine = slice(None if comm.rank == 0 else 0)
    shape = basix.ufl.blocked_element(element(1).ufl, (3,))
    mesh = meshes.create_mesh(comm, triangles[mine], shape, points[mine])
    return mesh, np.array(mesh.topology.original_cell_index)


class Grid:
    """Lagrange cells of a `degree`, whose nodes `place` puts on the surface.

    Arrays over nodes hold this rank's `owned` nodes first, and then copies of other ranks'.
    """

    points: Floats
    normals: Floats
    source: Ints
    """For a grid that has been spread over ranks, each node's number in the whole one."""

    def __init__(self, model: Model, cells: Cells, degree: int) -> None:
        self.model, self.cells, self.element = model, cells, element(degree)
        self.comm = cells.comm
        dofmap = fem.functionspace(cells.mesh, self.element.ufl).dofmap
        self.nodes: NDArray[Any] = dofmap.list.copy()
        self.index_map = dofmap.index_map
        self.owned: int = self.index_map.size_local
        self.count: int = self.owned + self.index_map.num_ghosts
        self._turns: dict[int, Complexes] = {}
        self._frames: Complexes | None = None
        self._buffers: dict[int, la.Vector] = {}

    @property
    def dofs(self) -> int:
        """Those of the model's unknowns, on all ranks."""
        return sum(each.parts for each in self.model.unknowns) * self.index_map.size_global

    def place(self, points: Floats, normals: Floats) -> None:
        """Project the nodes on the surface, from rough `points` and `normals`."""
        rough = points[: self.owned], normals[: self.owned], self.on_rim[: self.owned]
        landed = together(self.comm, lambda: self.model.project(*rough))
        self.points, self.normals = map(self.shared, landed)

    def with_nodes(self, points: Floats, normals: Floats) -> "Grid":
        """The same cells, with other `points` and `normals`."""
        grid = copy.copy(self)
        grid.points, grid.normals, grid._turns, grid._frames = points, normals, {}, None
        for name in _OF_THE_SHAPE:
            vars(grid).pop(name, None)
        return grid

    def with_model(self, model: Model) -> "Grid":
        """The same cells under another energy."""
        is_same = model.length == self.model.length and all(model.origin == self.model.origin)
        grid = copy.copy(self) if is_same else self.with_nodes(self.points, self.normals)
        grid.model = model
        return grid

    def moved_to(self, points: Floats, model: Model | None = None) -> "Grid":
        """The same cells with their nodes projected from `points`."""
        grid = self.with_nodes(points, self.normals)
        grid.model = model or self.model
        grid.place(points, self.normals)
        return grid

    def carried(self, x: Values, other: "Grid", unknowns: Sequence[Unknown] = ()) -> Values:
        """Values `x` of the model's or other `unknowns`, as their nodes move to an `other` grid."""
        return turned(x, unknowns or self.model.unknowns, transport(self.normals, other.normals))

    def in_frames_of(self, rotation: Complexes) -> "Grid":
        """The same grid for assembling values that are yet to be turned by a `rotation`."""
        grid = copy.copy(self)
        grid._turns, grid._frames = {}, rotation
        return grid

    @functools.cached_property
    def numbers(self) -> Ints:
        """The number of each node among those of all ranks."""
        return np.concatenate([np.arange(*self.index_map.local_range), self.index_map.ghosts])

    @functools.cached_property
    def rim_sides(self) -> tuple[Ints, Ints]:
        """The cells along the rim, and which side of each lies on it."""
        if not self.model.surface.has_rim:
            return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)
        edges, topology = self.cells.edges, self.cells.mesh.topology
        topology.create_connectivity(1, 2)
        cells, sides = np.nonzero(np.isin(edges, meshes.exterior_facet_indices(topology)))
        return cells, sides

    @functools.cached_property
    def on_rim(self) -> NDArray[np.bool_]:
        cells, sides = self.rim_sides
        nodes = self.nodes[cells[:, None], self.element.sides[sides]]
        return self.total(np.ones(nodes.shape), nodes) > 0

    @functools.cached_property
    def rim_numbers(self) -> Ints:
        """Which of the model's anchorings each node has, or −1 off the rims."""
        numbers, model = np.where(self.on_rim, 0, -1), self.model
        if len(set(model.rims)) > 1 and self.on_rim.any():
            numbers[self.on_rim] = model.surface.nearest_rim(
                model.unscaled(self.points[self.on_rim])
            )
        return numbers

    @functools.cached_property
    def is_anchored(self) -> NDArray[np.bool_]:
        return np.array([*(not rim.is_free for rim in self.model.rims), False])[self.rim_numbers]

    @functools.cached_property
    def is_fixed(self) -> NDArray[np.bool_]:
        return np.array([*(rim.is_fixed for rim in self.model.rims), False])[self.rim_numbers]

    @property
    def has_loose_rim(self) -> bool:
        """Whether defects can leave this rank's cells across a rim."""
        return bool((self.on_rim & ~self.is_fixed).any())

    @functools.cached_property
    def home(self) -> tuple[Ints, Ints]:
        """For each node, one cell that holds it, and its place in that cell."""
        slots = np.empty(self.count, dtype=np.int64)
        slots[self.nodes.ravel()] = np.arange(self.nodes.size)
        return np.divmod(slots, self.nodes.shape[1])

    @functools.cached_property
    def centres(self) -> Floats:
        """The normal that fixes each cell's frame."""
        return unit(functools.reduce(np.add, (self.normals[column] for column in self.nodes.T)))

    @property
    def turns(self) -> Complexes:
        """Those of the order."""
        return self.turns_for(self.model.symmetry)

    def turns_for(self, spin: int) -> Complexes:
        """The factors that take a field of a `spin` from each cell's nodes to the cell's frame."""
        if 1 not in self._turns:
            self._turns[1] = turns = np.empty(self.nodes.shape, dtype=complex)
            for part in self.chunks():
                turns[part] = transport(self.normals[self.nodes[part]], self.centres[part, None])
            turns *= 1 if self._frames is None else self._frames[self.nodes]
        if spin not in self._turns:
            self._turns[spin] = self._turns[1] ** spin
        return self._turns[spin]

    def chunks(self) -> list[slice]:
        count = len(self.nodes)
        return [slice(first, min(first + _CHUNK, count)) for first in range(0, count, _CHUNK)]

    def chart(self, part: slice, table: Floats) -> Floats:
        nodes = self.nodes[part]
        return charts.chart(self.points[nodes], self.normals[nodes], self.centres[part], table)

    def positions(self, part: slice, table: Floats) -> Floats:
        """Those of the points of a basis `table` in some cells, in the user's units."""
        return self.model.unscaled(table[0] @ self.points[self.nodes[part]])

    def frames(self, part: slice, table: Floats) -> list[Floats]:
        return charts.frames(self.normals[self.nodes[part]], self.centres[part], table)

    @functools.cached_property
    def charts(self) -> Floats:
        """At the quadrature points, in the user's units, with the weights in the areas."""
        cell, units = self.element, self.model.length**charts.POWERS_OF_LENGTH
        data = np.empty((len(self.nodes), len(cell.weights), charts.WIDTH))
        for part in self.chunks():
            np.multiply(self.chart(part, cell.at_quadrature), units, out=data[part])
        data[..., charts.AREA] *= cell.weights
        return data

    @functools.cached_property
    def embedding(self) -> Floats:
        """The position, e₁ and e₂ at the quadrature points, side by side."""
        data, table = np.empty((*self.areas.shape, 9)), self.element.at_quadrature
        for part in self.chunks():
            np.concatenate([self.positions(part, table), *self.frames(part, table)], -1, data[part])
        return data

    @functools.cached_property
    def areas(self) -> Floats:
        """The scaled area that each quadrature point of each cell stands for."""
        return self.charts[..., charts.AREA] / self.model.length**2

    @functools.cached_property
    def lumped_areas(self) -> Floats:
        """A positive share of the scaled area for each node."""
        shares = np.diag(self.element.mass) / np.trace(self.element.mass)
        return self.total(np.outer(self.areas.sum(axis=1), shares))

    @functools.cached_property
    def edge_lengths(self) -> Floats:
        """The scaled lengths of each cell's sides."""
        ends = self.points[self.nodes[:, SIDES]]
        return norm(ends[:, :, 0] - ends[:, :, 1])

    def mean(self, values: Floats) -> float:
        """That of a scalar's nodal `values`, over the whole surface."""
        at_points = values[self.nodes] @ self.element.at_quadrature[0].T
        integral, area = self.comm.allreduce(np.sum([at_points * self.areas, self.areas], (1, 2)))
        return float(integral / area)

    @functools.cached_property
    def sites(self) -> Sites:
        """The middle of each cell."""
        everything, table = slice(None), self.element.tabulate(np.full((1, 2), 1 / 3))
        chart = self.chart(everything, table)[:, 0] / self.model.length
        vectors = [self.positions(everything, table), *self.frames(everything, table)]
        position, first, second = (vector[:, 0] for vector in vectors)
        return Sites(
            position, first, second, chart[:, charts.MEAN], chart[:, charts.DEVIATOR] @ [1, 1j]
        )

    @functools.cached_property
    def couplings(self) -> sparse.csr_array:
        """Which of this rank's nodes share a cell, in order."""
        starts = np.arange(0, self.nodes.size + 1, self.nodes.shape[1], dtype=np.int32)
        entries = np.ones(self.nodes.size, dtype=bool), self.nodes.ravel(), starts
        incidence = sparse.csr_array(entries, (len(self.nodes), self.count))
        # It is symmetric, and changing the format sorts it.
        return (incidence.T @ incidence).tocsr()

    def probe(self) -> Complexes:
        """A field with something of every mode in it, the same on any number of ranks."""
        return np.exp(1j * (self.points @ [31.0, 47.0, 59.0]) ** 2, dtype=complex)

    def in_cells(self, field: np.ndarray, spin: int | None = None) -> np.ndarray:
        """The nodal values of every cell in its own frame, for the order or another `spin`."""
        spin = self.model.symmetry if spin is None else spin
        return field[self.nodes] * self.turns_for(spin) if spin else field[self.nodes]

    def shared[T: np.ndarray](self, values: T) -> T:
        """Values at all nodes, from those at the owned ones."""
        if self.comm.size == 1:
            return values
        buffer, view = self._buffer(values)
        view[: self.owned] = values[: self.owned]
        buffer.scatter_forward()
        return cast(T, view.copy())

    def total[T: np.ndarray](self, values: T, nodes: Ints | None = None) -> T:
        """Sum the `values` of every cell's nodes, or of given `nodes`, over all ranks."""
        sums = np.zeros(self.count, dtype=values.dtype)
        np.add.at(sums, (self.nodes if nodes is None else nodes).ravel(), values.ravel())
        return self.summed(cast(T, sums))

    def summed[T: np.ndarray](self, values: T) -> T:
        """The sums of all ranks' `values` at each node."""
        if self.comm.size == 1:
            return values
        buffer, view = self._buffer(values)
        view[:] = values
        buffer.scatter_reverse(la.InsertMode.add)
        buffer.scatter_forward()
        return cast(T, view.copy())

    def gathered(self, x: Values) -> Values:
        """On every rank, the values at the nodes of the grid from which this was spread."""
        whole = np.empty((self.index_map.size_global, x.shape[1]))
        for numbers, values in self.comm.allgather((self.source[: self.owned], x[: self.owned])):
            whole[numbers] = values
        return whole

    def inner(self, a: np.ndarray, b: np.ndarray) -> float:
        """The real scalar product of two fields over all ranks."""
        return self.comm.allreduce(float(np.vdot(a[: self.owned], b[: self.owned]).real))

    def products(self, some: Floats, others: Floats) -> Floats:
        """The matrix of scalar products between two stacks of values."""
        size = self.owned * some.shape[2]
        a, b = (each[:, : self.owned].reshape(len(each), size) for each in (some, others))
        return self.comm.allreduce(a @ b.T)

    def _buffer(self, like: np.ndarray) -> tuple[la.Vector, np.ndarray]:
        width = like.itemsize // 8 * int(np.prod(like.shape[1:]))
        if width not in self._buffers:
            self._buffers[width] = la.vector(self.index_map, width)
        buffer = self._buffers[width]
        return buffer, buffer.array.view(like.dtype).reshape(self.count, *like.shape[1:])


def flat_grid(model: Model, points: Floats, triangles: Ints) -> Grid:
    """Quadratic cells on one rank, from scaled flat triangles that run anticlockwise."""
    mesh, _ = create_mesh(MPI.COMM_SELF, points, triangles)
    ones = np.ones(len(triangles), dtype=np.int64)
    grid = Grid(model, Cells(MPI.COMM_SELF, mesh, ones, 0 * ones), 2)
    cells, places = grid.home
    shapes = element(1).values(grid.element.nodes)
    corners = grid.cells.corners
    facing = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals = np.zeros((grid.count, 3))
    np.add.at(normals, grid.nodes, facing[:, None])
    grid.place(np.einsum("nc,nci->ni", shapes[places], corners[cells]), normals)
    return grid
