"""A shape with its order, on one rank, and the cells that it needs as it changes."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from femshell.arrays import Complexes, Floats, norm, unit
from femshell.discretisation.adaptivity import close_in, require_searchable, resolve_features
from femshell.discretisation.element import SIDES
from femshell.discretisation.grid import Grid, flat_grid
from femshell.discretisation.locating import locate_defects
from femshell.discretisation.transfer import with_degree
from femshell.field import Defect, positions
from femshell.frames import transport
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
    """The shape of a `grid`'s nodes, with a field `z` whose cores have the scaled size `core`."""

    def __init__(self, grid: Grid, z: Complexes, core: float) -> None:
        model, name = grid.model, grid.model.surface.name
        points = model.unscaled(grid.points)
        self.surface = CurvedMesh(name, points, grid.normals, grid.nodes, grid.element.nodes)
        self.grid, self.z, self.core = grid.with_nodes(grid.points, grid.normals), z, core
        self.model = self.grid.model = replace(model, surface=self.surface)

    @functools.cached_property
    def defects(self) -> tuple[Defect, ...]:
        return locate_defects(self.grid, self.z, self.core) if self.z.any() else ()

    @property
    def curvatures(self) -> Floats:
        """The greatest scaled curvature at each node."""
        return self.surface.greatest_curvature * self.model.length

    @functools.cached_property
    def edges(self) -> Floats:
        """The scaled lengths of each cell's sides."""
        ends = self.grid.points[self.grid.nodes[:, SIDES]]
        return norm(ends[:, :, 0] - ends[:, :, 1])

    def with_nodes(self, points: Floats, normals: Floats, z: Complexes) -> "Shell":
        """The same cells elsewhere. `z` is in the old frames, and is carried to the new."""
        z = z * transport(self.grid.normals, normals) ** self.model.symmetry
        return Shell(self.grid.with_nodes(points, normals), z, self.core)

    def normalised(self) -> "Shell":
        """With the scaled area 4π, and its centroid at the origin."""
        points = (self.surface.points - self.surface.centroid) / self.surface.size
        return self.with_nodes(points, self.grid.normals, self.z)

    def stretched(self, factor: float) -> "Shell":
        """Longer by a `factor` along its longest axis, with the same area."""
        axis = np.linalg.eigh(
            self.surface.second_moments + np.diag([0, 0, 1e-4]) * self.surface.size**2
        )[1][:, -1]
        stretch = np.eye(3) + (factor - 1) * np.outer(axis, axis)
        normals = unit(self.grid.normals @ np.linalg.inv(stretch))
        return self.with_nodes(self.grid.points @ stretch, normals, self.z).normalised()

    def with_degree(self, degree: int) -> "Shell":
        return Shell(*with_degree(self.grid, self.z, degree), self.core)

    def suits(self, sizing: Sizing) -> bool:
        """Whether the cells are well shaped, and fine enough for the shape and the cores."""
        grid, edges = self.grid, self.edges
        allowed = _SHAPE_SLACK * sizing.at_curvature(self.curvatures[grid.nodes].mean(axis=1))
        if self.defects:
            middles = grid.points[grid.nodes[:, SIDES]].mean(axis=2)
            distances = KDTree(self._places).query(middles)[0]
            if np.any(edges > _CORE_SLACK * sizing.jump * np.hypot(distances, 2 * self.core)):
                return False
        qualities = 48**0.5 * triangle_areas(grid.points, grid.nodes[:, :3]) / (edges**2).sum(1)
        return bool(np.all(edges.max(axis=1) <= allowed) and qualities.min() > _LEAST_QUALITY)

    def remeshed(self, sizing: Sizing, core: float | None = None) -> "Shell":
        """The same shape and field on new cells, which are fine enough for a `core`."""
        model, old = self.model, self.grid
        mesh = self.surface.remeshed(lambda k: model.length * sizing.at_curvature(k * model.length))
        require_searchable(len(mesh.triangles))
        grid = flat_grid(model, model.scaled(mesh.points), mesh.triangles)
        grid = resolve_features(grid, core or self.core)
        if self.defects:
            grid = close_in(grid, self._places, core or self.core, sizing.jump)
        grid, _ = with_degree(grid, np.zeros(grid.count, dtype=complex), old.element.degree)
        cells, places = self.surface.locate(model.unscaled(grid.points), grid.normals)
        z = np.sum(old.element.values(places) * old.in_cells(self.z)[cells], axis=1)
        z *= transport(old.centres[cells], grid.normals) ** model.symmetry
        return Shell(grid, z, self.core)

    @property
    def _places(self) -> Floats:
        return self.model.scaled(positions(self.defects))
