"""A shape with its unknowns, whole on each rank, and the cells that it needs as it changes."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from femshell.arrays import Floats, unit
from femshell.discretisation.adaptivity import adapt, close_in, require_searchable, resolve_features
from femshell.discretisation.element import SIDES
from femshell.discretisation.grid import Grid, flat_grid
from femshell.discretisation.locating import locate_defects
from femshell.discretisation.transfer import Transfer, to_degree, with_degree
from femshell.discretisation.values import Values, order_of
from femshell.field import Defect, positions
from femshell.model.model import Model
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
    """The shape of a `grid`'s nodes, with values `x` whose cores have the scaled size `core`."""

    def __init__(self, grid: Grid, x: Values, core: float) -> None:
        model, name = grid.model, grid.model.surface.name
        points = model.unscaled(grid.points)
        self.surface = CurvedMesh(name, points, grid.normals, grid.nodes, grid.element.nodes)
        self.model = self.owning(model)
        self.grid, self.x, self.core = grid.with_model(self.model), x, core

    def owning(self, model: Model) -> Model:
        """A `model` on this shape."""
        return replace(model, surface=self.surface)

    @functools.cached_property
    def defects(self) -> tuple[Defect, ...]:
        return locate_defects(self.grid, self.x, self.core) if order_of(self.x).any() else ()

    @property
    def curvatures(self) -> Floats:
        """The greatest scaled curvature at each node."""
        return self.surface.greatest_curvature * self.model.length

    def moved(self, points: Floats, normals: Floats, x: Values) -> "Shell":
        """The same cells elsewhere. `x` is in the old frames, and is carried to the new."""
        grid = self.grid.with_nodes(points, normals)
        return Shell(grid, self.grid.carried(x, grid), self.core)

    def normalised(self) -> "Shell":
        """With the scaled area 4π, and its centroid at the origin."""
        points = (self.surface.points - self.surface.centroid) / self.surface.size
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
        allowed = _SHAPE_SLACK * sizing.at_curvature(self.curvatures[grid.nodes].mean(axis=1))
        if self.defects:
            middles = grid.points[grid.nodes[:, SIDES]].mean(axis=2)
            distances = KDTree(self._places).query(middles)[0]
            if np.any(edges > _CORE_SLACK * sizing.jump * np.hypot(distances, 2 * self.core)):
                return False
        if adapt(grid, self.x, self.core, sizing.turn, slack=_CORE_SLACK, first=1)[0] is not grid:
            return False
        qualities = 48**0.5 * triangle_areas(grid.points, grid.nodes[:, :3]) / (edges**2).sum(1)
        return bool(np.all(edges.max(axis=1) <= allowed) and qualities.min() > _LEAST_QUALITY)

    def remeshed(self, sizing: Sizing, core: float | None = None) -> "Shell":
        """The same shape and values on new cells, which are fine enough for a `core`."""
        model, core = self.model, core or self.core
        mesh = self.surface.remeshed(lambda k: model.length * sizing.at_curvature(k * model.length))
        require_searchable(len(mesh.triangles))
        grid = resolve_features(flat_grid(model, model.scaled(mesh.points), mesh.triangles), core)
        if self.defects:
            grid = close_in(grid, self._places, core, sizing.jump)
        grid = to_degree(grid, self.grid.element.degree).fine
        if len(model.unknowns) > 1:
            grid, _ = adapt(grid, self._values_on(grid), core, sizing.turn, first=1)
        return Shell(grid, self._values_on(grid), self.core)

    def _values_on(self, grid: Grid) -> Values:
        located = self.surface.locate(self.model.unscaled(grid.points), grid.normals)
        return Transfer(self.grid, grid, *located)(self.x)

    @property
    def _places(self) -> Floats:
        return self.model.scaled(positions(self.defects))
