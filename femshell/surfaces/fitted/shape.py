"""The whole fit to a mesh of size 1: a smooth sheet, its rims, and new meshes of it."""

import copy
import math
from functools import cached_property

import numpy as np

from femshell.arrays import Floats, Ints, dot, norm, unit
from femshell.surfaces.fitted.creases import find_creases, round_creases
from femshell.surfaces.fitted.noise import denoising_spacing
from femshell.surfaces.fitted.normals import drafted
from femshell.surfaces.fitted.patches import (
    FIT_RADIUS,
    fit_patches,
    flat_patches,
    neighbourhoods,
    pooled,
)
from femshell.surfaces.fitted.preparation import prepare
from femshell.surfaces.fitted.rims import RimSplines, part_touching_rims
from femshell.surfaces.fitted.sheet import Sheet
from femshell.surfaces.meshing.remeshing.draft import CORNER, INSIDE, Draft, at_vertices
from femshell.surfaces.meshing.remeshing.edits import arc_middles, quarter
from femshell.surfaces.meshing.remeshing.remesh import coarsen, remesh
from femshell.surfaces.meshing.sizing import EQUILATERAL_AREA, MAX_TURN, graded, resolving_size
from femshell.surfaces.triangles.topology import edges, rims

DEFAULT_SPACING = 0.04
_FIRST_MESH_SIZE = 0.3
_FEWEST_FOR_AREA = 6000
_PEAK_SHARE = 0.75


class Shape:
    """The smooth surface through samples, blended from local patches.

    Patches lie `spacing` apart: more where samples are sparse, less where the surface bends.
    """

    def __init__(self, points: Floats, triangles: Ints, spacing: float | None) -> None:
        samples = drafted(points, triangles)
        part_touching_rims(samples)
        denoising = denoising_spacing(samples)
        self.crease_spacing = 0.0
        if not denoising and len(creases := find_creases(samples)):
            samples, self.crease_spacing = round_creases(samples, creases, spacing)
        self.spacing = spacing = max(DEFAULT_SPACING, denoising) if spacing is None else spacing
        loops = rims(samples.triangles)
        prepare(samples, spacing, noisy=denoising > 0)
        self._rims = RimSplines(samples, loops, spacing) if loops else None
        patch_mesh = copy.deepcopy(samples)
        if self._rims:
            patch_mesh.places[self._rims.corners] = CORNER
            on_rim = samples.places != INSIDE
            allowed = self._rims.project(samples.points[on_rim])[1]
            patch_mesh.sizes[on_rim] = np.minimum(patch_mesh.sizes[on_rim], allowed)
        centres = coarsen(patch_mesh, 0.8, 1.4, np.random.default_rng(0))
        self._near = near = neighbourhoods(patch_mesh, (FIT_RADIUS + 0.4) * samples.sizes[centres])
        self._samples = pooled(samples, centres)
        planes = flat_patches(samples, centres)
        self.sheet = Sheet(fit_patches(planes, self._samples, near), near)
        patch_mesh.points, patch_mesh.normals, _ = self.sheet.project(
            patch_mesh.points, patch_mesh.normals
        )
        self._sizes = self._resolving_sizes(patch_mesh)
        self._patch_mesh = patch_mesh
        sizes = self._sizes[patch_mesh.triangles].mean(axis=1)
        self.fewest_triangles = float(np.sum(patch_mesh.areas() / (EQUILATERAL_AREA * sizes**2)))

    @cached_property
    def first_mesh(self) -> Draft:
        return self._remeshed(self._patch_mesh, _FIRST_MESH_SIZE)

    def bootstrapped(self) -> list["Shape"]:
        """Two shapes that differ from this one as it differs from the truth.

        The first repeats the fit's noise: the residuals are added to the samples with random
        signs (a wild bootstrap). The second repeats its bias: the sheet itself is fitted again.
        In one shape, the two would cancel in the energy.
        """
        samples = self._samples
        feet, normals, _ = self.sheet.project(samples.points, samples.normals)
        # One sign for a whole cell, since the errors of neighbouring samples are correlated.
        signs = np.random.default_rng(0).choice([-1, 1], len(self._sizes))[samples.cells]
        noise = (signs * dot(samples.points - feet, normals))[:, None] * normals
        return [self._refitted(samples.points + noise), self._refitted(feet)]

    def _refitted(self, points: Floats) -> "Shape":
        other = copy.copy(self)
        other._samples = self._samples._replace(points=points)
        other.sheet = self.sheet.refitted(
            fit_patches(self.sheet.patches, other._samples, self._near)
        )
        other._patch_mesh = vars(other).pop("first_mesh", self._patch_mesh)
        return other

    def mesh(self, mesh_size: float) -> Draft:
        """Triangles with edges of about `mesh_size`, and shorter ones where the sheet bends."""
        coarsest = self._sizes.max()
        if math.isclose(min(mesh_size, coarsest), min(_FIRST_MESH_SIZE, coarsest), rel_tol=0.1):
            return self.first_mesh
        return self._remeshed(self.first_mesh, mesh_size)

    def place(
        self, points: Floats, hints: Floats | None, on_rim: np.ndarray
    ) -> tuple[Floats, Floats, Floats]:
        """The points put on the sheet or its rims, the normals, and the longest edges there."""
        points, sizes = points.copy(), np.full(len(points), np.inf)
        if self._rims and on_rim.any():
            points[on_rim], sizes[on_rim] = self._rims.project(points[on_rim])
        points, normals, anchors = self.sheet.project(points, hints)
        return points, normals, np.minimum(sizes, self._sizes[anchors])

    def area(self) -> float:
        """The area, extrapolated from the flat areas of a mesh and of its triangles quartered."""
        mesh, areas = copy.deepcopy(self.first_mesh), list[float]()
        while not areas or len(mesh.triangles) < _FEWEST_FOR_AREA:
            areas.append(mesh.areas().sum())
            added = quarter(mesh)
            rough = mesh.points[added], mesh.normals[added], mesh.places[added] != INSIDE
            mesh.points[added], mesh.normals[added], _ = self.place(*rough)
        return float(4 * mesh.areas().sum() - areas[-1]) / 3

    @property
    def typical_spacing(self) -> float:
        """The median, by area, of the spacing of the patches."""
        spacings = self.sheet.patches.spacings
        return float(np.quantile(spacings, 0.5, weights=spacings**2, method="inverted_cdf"))

    def _remeshed(self, draft: Draft, mesh_size: float) -> Draft:
        def place(
            points: Floats, hints: Floats, on_rim: np.ndarray
        ) -> tuple[Floats, Floats, Floats]:
            points, normals, sizes = self.place(points, hints, on_rim)
            return points, normals, np.minimum(sizes, mesh_size)

        return remesh(draft, place)

    def _resolving_sizes(self, patch_mesh: Draft) -> Floats:
        """The longest edges that follow the sheet near each patch."""
        ends = edges(patch_mesh.triangles).vertices
        lengths = patch_mesh.lengths(*ends.T) + 1e-12
        start, end = patch_mesh.normals[ends.T]
        middle = self.sheet.project(*arc_middles(patch_mesh, *ends.T))[1]
        curvature = at_vertices(ends, (norm(middle - start) + norm(end - middle)) / lengths)
        variation = at_vertices(ends, 8 * norm(middle - unit(start + end)) / lengths**2)
        typical = math.sqrt(
            np.average(
                np.mean(curvature[patch_mesh.triangles] ** 2, axis=1), weights=patch_mesh.areas()
            )
        )
        # Such peak values overstate how a whole triangle bends.
        curvature, variation = _PEAK_SHARE * curvature, _PEAK_SHARE * variation
        spacings = self.sheet.patches.spacings
        sizes = resolving_size(curvature, variation, 2 * typical + 1e-2)
        # The sheet has no detail finer than its patches, other than sharp bends.
        sizes = np.maximum(sizes, np.minimum(1.5 * spacings, MAX_TURN / (curvature + 1e-9)))
        # A flat triangle must sag by well under the gap to another layer.
        sizes = np.minimum(sizes, np.sqrt(self.sheet.gaps() / (curvature + 1e-9)))
        return graded(np.clip(sizes, spacings / 2, 1e3), ends, lengths)
