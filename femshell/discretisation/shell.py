"""A shape with its unknowns, and the cells that it needs as it changes."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from femshell.arrays import Complexes, Floats, unit
from femshell.discretisation import charts
from femshell.discretisation.adaptivity import (
    adapt,
    close_in,
    require_searchable,
    resolve_features,
    round_cores,
)
from femshell.discretisation.element import SIDES
from femshell.discretisation.grid import Grid, flat_grid
from femshell.discretisation.locating import locate_defects
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.transfer import Transfer, to_degree, with_degree
from femshell.discretisation.values import Values, order_of
from femshell.field import Defect, positions
from femshell.model.model import Model
from femshell.parallel import together
from femshell.surfaces.curved import CurvedMesh
from femshell.surfaces.surface import triangle_areas

# Cells are renewed when an edge is so much longer than the shape or a core allows, or when a
# triangle has less than this share of the area of an equilateral one with its mean square edge.
_SHAPE_SLACK, _CORE_SLACK, _LEAST_QUALITY = 2.0, 1.4, 0.25


@dataclass(frozen=True)
class Sizing:
    """An `edge` length, and at most what `turn` of the normal and `jump` of z an edge may span."""

    edge: float
    turn: float
    jump: float

    def __mul__(self, factor: float) -> "Sizing":
        return Sizing(self.edge * factor, self.turn * factor, self.jump * factor)

    def at_curvature(self, curvature: Floats) -> Floats:
        return self.turn / np.maximum(curvature, self.turn / self.edge)


class Shell:
    """The shape of a `grid`'s nodes, with values `x` whose cores have the scaled size `core`.

    Each rank holds its own cells, and knows the whole `surface`. All methods are collective.
    """

    def __init__(self, grid: Grid, x: Values, core: float) -> None:
        model, whole = grid.model, Snapshot.of(grid, x[:, :0], core)
        name, points = model.surface.name, model.unscaled(whole.points)
        self.surface = CurvedMesh(name, points, whole.normals, whole.nodes, grid.element.nodes)
        self.model = self.owning(model)
        self.grid, self.x, self.core = grid.with_model(self.model), x, core

    def on(self, comm: MPI.Comm) -> "Shell":
        """The same shell, with its cells shared among the ranks of `comm`."""
        whole = Snapshot.of(self.grid, self.x, self.core)
        return Shell(*spread(self.model, [whole], comm), self.core)

    def owning(self, model: Model) -> Model:
        """A `model` on this shape."""
        return replace(model, surface=self.surface)

    @functools.cached_property
    def defects(self) -> tuple[Defect, ...]:
        has_order = self.grid.comm.allreduce(order_of(self.x).any(), MPI.LOR)
        return locate_defects(self.grid, self.x, self.core) if has_order else ()

    @functools.cached_property
    def curvature(self) -> tuple[Floats, Complexes]:
        """The scaled mean curvature and deviator at each node, as the mean over its cells."""
        grid, chart = self.grid, np.empty((*self.grid.nodes.shape, charts.WIDTH))
        for part in grid.chunks():
            chart[part] = grid.chart(part, grid.element.at_nodes)
        deviator = chart[..., charts.DEVIATOR] @ [1, 1j] * grid.turns_for(2).conj()
        cells = grid.total(np.ones(grid.nodes.shape))
        return grid.total(chart[..., charts.MEAN]) / cells, grid.total(deviator) / cells

    @property
    def greatest_curvature(self) -> Floats:
        mean, deviator = self.curvature
        return np.abs(mean) + np.abs(deviator)

    def moved(self, points: Floats, normals: Floats, x: Values) -> "Shell":
        """The same cells elsewhere. `x` is in the old frames, and is carried to the new."""
        grid = self.grid.with_nodes(points, normals)
        return Shell(grid, self.grid.carried(x, grid), self.core)

    def normalised(self) -> "Shell":
        """With the scaled area 4π, and its centroid at the origin."""
        points = (self.model.unscaled(self.grid.points) - self.surface.centroid) / self.surface.size
        return self.moved(points, self.grid.normals, self.x)

    def stretched(self, factor: float) -> "Shell":
        """Longer by a `factor` along its longest axis, with the same area."""
        axis = np.linalg.eigh(
            self.surface.second_moments + np.diag([0, 0, 1e-4]) * self.surface.size**2
        )[1][:, -1]
        stretch = np.eye(3) + (factor - 1) * np.outer(axis, axis)
        normals = unit(self.grid.normals @ np.linalg.inv(stretch))
        return self.moved(self.grid.points @ stretch, normals, self.x).normalised()

    def with_degree(self, degree: int) -> "Shell":
        return Shell(*with_degree(self.grid, self.x, degree), self.core)

    def suits(self, sizing: Sizing) -> bool:
        """Whether the cells are well shaped, and fine enough for the shape and the unknowns."""
        grid, edges = self.grid, self.grid.edge_lengths
        curvatures = self.greatest_curvature[grid.nodes].mean(axis=1, keepdims=True)
        is_short = edges <= _SHAPE_SLACK * sizing.at_curvature(curvatures)
        if self.defects:
            middles = grid.points[grid.nodes[:, SIDES]].mean(axis=2)
            longest = round_cores(self._places, self.core, sizing.jump)(middles)
            is_short &= edges <= _CORE_SLACK * longest
        qualities = 48**0.5 * triangle_areas(grid.points, grid.nodes[:, :3]) / (edges**2).sum(1)
        if not grid.comm.allreduce(is_short.all() and (qualities > _LEAST_QUALITY).all(), MPI.LAND):
            return False
        return adapt(grid, self.x, self.core, sizing.turn, slack=_CORE_SLACK, first=1)[0] is grid

    def remeshed(self, sizing: Sizing, core: float | None = None) -> "Shell":
        """The same shape and values on new cells, which are fine enough for a `core`."""
        model, core = self.model, core or self.core
        if (comm := self.grid.comm).size > 1:
            whole = self.on(MPI.COMM_SELF)
            return together(comm, lambda: whole.remeshed(sizing, core)).on(comm)
        mesh = self.surface.remeshed(lambda k: model.length * sizing.at_curvature(k * model.length))
        require_searchable(len(mesh.triangles))
        grid = resolve_features(flat_grid(model, model.scaled(mesh.points), mesh.triangles), core)
        if self.defects:
            grid = close_in(grid, self._places, core, sizing.jump)
        grid = to_degree(grid, self.grid.element.degree).fine
        if len(model.unknowns) > 1:
            grid, _ = adapt(grid, self.values_on(grid), core, sizing.turn, first=1)
        return Shell(grid, self.values_on(grid), self.core)

    def values_on(self, grid: Grid) -> Values:
        """Those of a whole shell, on another `grid` of its shape."""
        located = self.surface.locate(self.model.unscaled(grid.points), grid.normals)
        return Transfer(self.grid, grid, *located)(self.x)

    @property
    def _places(self) -> Floats:
        return self.model.scaled(positions(self.defects))
