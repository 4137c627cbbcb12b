"""A surface of polynomial triangles with a continuous normal, as a flexible shell ends."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import Delaunay, KDTree

from femshell.arrays import Floats, Ints, dot, norm, unit
from femshell.surfaces.meshing.remeshing.draft import INSIDE, Draft
from femshell.surfaces.meshing.remeshing.remesh import remesh
from femshell.surfaces.meshing.sizing import MAX_TURN, affordable_mesh_size
from femshell.surfaces.surface import Surface, TriangleMesh, vector_areas
from femshell.surfaces.triangles import topology

_CANDIDATES, _NEWTON_STEPS = 8, 5
_GAUSS_POINTS = 8
# How far outside its reference triangle a cell's polynomial is trusted.
_MARGIN = 0.3


class CurvedMesh(Surface):
    """Lagrange triangles that interpolate `points` and `normals`.

    Args:
        name: What reports call it.
        points: The nodes.
        normals: The outward unit normals there.
        cells: The nodes of each cell, corners first.
        reference: Where those lie in the triangle (0, 0), (1, 0), (0, 1).
    """

    def __init__(
        self, name: str, points: Floats, normals: Floats, cells: Ints, reference: Floats
    ) -> None:
        self.name, self.points, self.normals = name, points, normals
        self.cells, self.reference = cells, reference
        degree = round((8 * len(reference) + 1) ** 0.5 - 3) // 2
        self._powers = np.array([(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)])
        self._from_monomials = np.linalg.inv(self._monomials(reference)[:, 0])
        self._coefficients = self._from_monomials @ np.hstack([points, normals])[cells]

    @property
    def area(self) -> float:
        return float(self._quadrature[2].sum())

    @property
    def reduced_volume(self) -> float:
        """6√π·volume/area^(3/2)."""
        points, normals, areas = self._quadrature
        return float(2 * np.pi**0.5 * (dot(points, normals) @ areas) / self.area**1.5)

    @property
    def centroid(self) -> Floats:
        points, _, areas = self._quadrature
        return areas @ points / self.area

    @property
    def second_moments(self) -> Floats:
        """The mean of x⊗x over the area, about the centroid."""
        points, _, areas = self._quadrature
        return np.cov(points.T, aweights=areas, bias=True)

    @property
    def euler_characteristic(self) -> int:
        return topology.euler_characteristic(self.corners.triangles)

    @property
    def has_rim(self) -> bool:
        return False

    @cached_property
    def corners(self) -> TriangleMesh:
        """The flat triangles between the cells' corners."""
        vertices, triangles = np.unique(self._outward(np.array([[0, 1, 2]])), return_inverse=True)
        return TriangleMesh(self.points[vertices], triangles)

    @property
    def flat_triangles(self) -> Ints:
        """The triangles between all the nodes."""
        return self._outward(Delaunay(self.reference).simplices)

    @cached_property
    def greatest_curvature(self) -> Floats:
        """The larger of |κ₁| and |κ₂| at each node, for the mean of S = ∇ₛν over its cells."""
        jets = self._monomials(self.reference)[:, 1:] @ self._coefficients[:, None]
        tangents, turning = jets[..., :3], jets[..., 3:]
        tensors = turning.mT @ np.linalg.solve(tangents @ tangents.mT, tangents)
        sums = np.zeros((len(self.points), 3, 3))
        np.add.at(sums, self.cells, (tensors + tensors.mT) / 2)
        return np.abs(np.linalg.eigvalsh(sums)).max(axis=1) / np.bincount(self.cells.ravel())

    def triangulate(self, mesh_size: float) -> TriangleMesh:
        mesh_size = affordable_mesh_size(self.area, mesh_size)
        return self.remeshed(lambda curvature: np.minimum(mesh_size, MAX_TURN / curvature))

    def remeshed(self, size: Callable[[Floats], Floats]) -> TriangleMesh:
        """Well-shaped flat triangles, whose `size` is a function of the greatest curvature."""
        sizes = size(np.maximum(self.greatest_curvature, 1e-9 / self.size))

        def place(rough: Floats, facing: Floats, on_rim: np.ndarray) -> tuple[Any, Any, Any]:
            points, normals = self.project_facing(rough, facing)
            if on_rim.any():
                points[on_rim], normals[on_rim] = self.project_to_rim(rough[on_rim])
            return points, normals, sizes[self._nodes.query(points, 3)[1]].mean(axis=1)

        vertices, mesh = np.unique(self.cells[:, :3]), self.corners
        places = self._places(vertices)
        draft = Draft(mesh.triangles, mesh.points, self.normals[vertices], sizes[vertices], places)
        draft = remesh(draft, place)
        return TriangleMesh(draft.points, draft.triangles)

    def project(self, points: Floats) -> tuple[Floats, Floats]:
        feet, normals = self.project_facing(points.reshape(-1, 3), np.zeros((points.size // 3, 3)))
        return feet.reshape(points.shape), normals.reshape(points.shape)

    def project_facing(self, points: Floats, normals: Floats) -> tuple[Floats, Floats]:
        return self.at(*self.locate(points, normals))

    def at(self, cells: Ints, places: Floats) -> tuple[Floats, Floats]:
        """The points and the normals at `places` in some `cells`."""
        values = (self._monomials(places)[:, :1] @ self._coefficients[cells])[:, 0]
        return values[:, :3], unit(values[:, 3:])

    def locate(self, points: Floats, facing: Floats) -> tuple[Ints, Floats]:
        """The cell under each point, on a layer that is roughly `facing`, and the place in it."""
        tree, normals, seeds = self._samples
        near = tree.query(points, _CANDIDATES)[1]
        opposed = dot(normals[near], facing[:, None]) < 0
        near = np.take_along_axis(near, np.argsort(opposed, axis=1, kind="stable"), axis=1)
        candidates, seed = np.divmod(near, len(seeds))
        cells, places, misses = candidates[:, 0].copy(), seeds[seed[:, 0]], np.ones(len(points))
        for k in range(_CANDIDATES):
            is_new = (candidates[:, :k] != candidates[:, k : k + 1]).all(axis=1)
            if len(rows := np.flatnonzero((misses > 1e-9) & is_new)):
                found = self._foot(points[rows], candidates[rows, k], seeds[seed[rows, k]])
                miss = np.maximum(-found.min(axis=1), found.sum(axis=1) - 1)
                miss[dot(normals[near[rows, k]], normals[near[rows, 0]]) < 0] = np.inf
                better = miss < misses[rows]
                rows = rows[better]
                cells[rows], places[rows] = candidates[rows, k], found[better]
                misses[rows] = miss[better]
        return cells, places

    def record(self) -> dict[str, Any]:
        arrays = ("points", "normals", "cells", "reference")
        return {"kind": "curved", "name": self.name} | {key: getattr(self, key) for key in arrays}

    def _places(self, vertices: Ints) -> Ints:
        """Whether each of the `vertices` is inside, on a rim or at a corner of one."""
        return np.full(len(vertices), INSIDE)

    def _outward(self, pattern: Ints) -> Ints:
        """A `pattern` of triangles in each cell, turned to run anticlockwise about the normal."""
        corners, triangles = self.cells[:, :3], self.cells[:, pattern].astype(np.int64)
        backwards = dot(vector_areas(self.points, corners), self.normals[corners].sum(axis=1)) < 0
        triangles[backwards] = triangles[backwards, :, ::-1]
        return triangles.reshape(-1, 3)

    def _foot(self, points: Floats, cells: Ints, places: Floats) -> Floats:
        """Newton's method for the place whose normal passes through each point."""
        coefficients, height = self._coefficients[cells], np.zeros((len(points), 1, 1))
        for _ in range(_NEWTON_STEPS):
            jet = self._monomials(places) @ coefficients
            lifted = jet[..., :3] + height * jet[..., 3:]
            a, b, normal, gap = lifted[:, 1], lifted[:, 2], jet[:, 0, 3:], points - lifted[:, 0]
            duals = np.cross(np.stack([b, normal, a], 1), np.stack([normal, a, b], 1))
            step = dot(duals, gap[:, None]) / (dot(duals[:, 0], a)[:, None] + 1e-300)
            places = np.clip(places + step[:, :2], -_MARGIN, 1 + _MARGIN)
            height = height + step[:, 2, None, None]
            if np.abs(step[:, :2]).max() < 1e-7:
                break
        return places

    def _monomials(self, places: Floats) -> Floats:
        """Their values and two derivatives, as (places, 3, monomials)."""
        i, j = self._powers.T
        x, y = (np.vander(column - 1 / 3, i.max() + 1, increasing=True) for column in places.T)
        return np.stack(
            [x[:, i] * y[:, j], i * x[:, i - 1] * y[:, j], j * x[:, i] * y[:, j - 1]], 1
        )

    @cached_property
    def _nodes(self) -> KDTree:
        return KDTree(self.points)

    @cached_property
    def _samples(self) -> tuple[KDTree, Floats, Floats]:
        """Six points inside each cell: their tree, their normals, and their places in a cell."""
        seeds = np.array([[1, 1], [8, 1], [1, 8], [4.5, 1], [1, 4.5], [4.5, 4.5]]) / 10
        values = (self._monomials(seeds)[:, 0] @ self._coefficients).reshape(-1, 6)
        return KDTree(values[:, :3]), values[:, 3:], seeds

    @cached_property
    def _quadrature(self) -> tuple[Floats, Floats, Floats]:
        """The points, normals and areas of a collapsed Gauss rule."""
        roots, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
        u, v = (each.ravel() for each in np.meshgrid((1 + roots) / 2, (1 + roots) / 2))
        weights = np.outer(weights, weights).ravel() * (1 - u) / 4
        jets = self._monomials(np.column_stack([u, v * (1 - u)])) @ self._coefficients[:, None]
        areas = norm(np.cross(jets[:, :, 1, :3], jets[:, :, 2, :3])) * weights
        values = jets[:, :, 0].reshape(-1, 6)
        return values[:, :3], unit(values[:, 3:]), areas.ravel()
