"""A user's triangles, taken as samples of a smooth surface."""

import logging
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from femshell.arrays import Floats, Ints, dot, norm, unit
from femshell.errors import InputError, non_negative
from femshell.surfaces import topology
from femshell.surfaces.remeshing.draft import Draft, triangle_areas
from femshell.surfaces.samples.preparation import EDGES_PER_SPACING
from femshell.surfaces.samples.shape import Shape
from femshell.surfaces.sizing import affordable_mesh_size
from femshell.surfaces.surface import Surface, TriangleMesh

_WAVELENGTH_PER_SPACING = 3.5
"""A ripple of this wavelength keeps half its height."""

_WIDEST_SPACING = 0.5
_GRID = 2.0**-30
_WORST_QUALITY = 0.01


class SampledSurface(Surface):
    """The smooth surface that the vertices of an oriented, manifold `mesh` lie on, or near.

    Ripples of a wavelength under `smoothing` are averaged out. By default it is 0.14 of the
    surface's size; 0 keeps all that the samples resolve.
    """

    def __init__(
        self,
        mesh: TriangleMesh,
        name: str = "mesh",
        notes: Sequence[str] = (),
        smoothing: float | None = None,
    ) -> None:
        self.name = name
        self._mesh = TriangleMesh(
            np.asarray(mesh.points, dtype=float), np.asarray(mesh.triangles, dtype=np.int64)
        )
        self._given_notes = tuple(notes)
        self._smoothing = None if smoothing is None else non_negative("the smoothing", smoothing)
        points, triangles = self._mesh.points, self._mesh.triangles
        self._origin = (points.min(axis=0) + points.max(axis=0)) / 2
        self._scale = math.sqrt(triangle_areas(points, triangles).sum() / (4 * math.pi))
        widest = _WIDEST_SPACING * _WAVELENGTH_PER_SPACING * self._scale
        if self._smoothing is not None and self._smoothing > widest:
            raise InputError(
                f"a smoothing of {smoothing:g} would erase {name}: it is a length in the "
                f"surface's own units, here {widest:.3g} at most"
            )

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was mended in the samples, and how the smooth surface departs from them."""
        return self._given_notes + self._departures()

    @cached_property
    def area(self) -> float:
        return self._shape.area() * self._scale**2

    @cached_property
    def euler_characteristic(self) -> int:
        return topology.euler_characteristic(self._mesh.triangles)

    @cached_property
    def has_rim(self) -> bool:
        return len(topology.rim_edges(self._mesh.triangles)) > 0

    def triangulate(self, mesh_size: float) -> TriangleMesh:
        wanted = affordable_mesh_size(self.area, mesh_size) / self._scale
        # Rounding makes the mesh the same in every unit of length.
        draft = self._checked(self._shape.mesh(float(np.float32(wanted))))
        return TriangleMesh(self._origin + self._scale * draft.points, draft.triangles.copy())

    def project(self, points: Floats) -> tuple[Floats, Floats]:
        return self._place(points, None, on_rim=False)

    def project_facing(self, points: Floats, normals: Floats) -> tuple[Floats, Floats]:
        return self._place(points, unit(normals).reshape(-1, 3), on_rim=False)

    def project_to_rim(self, points: Floats) -> tuple[Floats, Floats]:
        return self._place(points, None, on_rim=True)

    def record(self) -> dict[str, Any]:
        return {
            "kind": "sampled",
            "name": self.name,
            "points": self._mesh.points,
            "triangles": self._mesh.triangles,
            "notes": list(self._given_notes),
            "smoothing": self._smoothing,
        }

    @cached_property
    def _shape(self) -> Shape:
        logging.getLogger(__name__).info(
            "fitting a smooth surface to %s vertices", f"{len(self._mesh.points):,}"
        )
        points = (self._mesh.points - self._origin) / self._scale
        spacing = self._smoothing
        if spacing is not None:
            spacing = float(np.float32(spacing / (_WAVELENGTH_PER_SPACING * self._scale)))
        shape = Shape(*_canonical(points, self._mesh.triangles), spacing)
        self._checked(shape.first_mesh)
        return shape

    def _place(self, points: Floats, hints: Floats | None, on_rim: bool) -> tuple[Floats, Floats]:
        scaled = (np.reshape(points, (-1, 3)) - self._origin) / self._scale
        feet, normals, _ = self._shape.place(scaled, hints, np.full(len(scaled), on_rim))
        shape = np.shape(points)
        return (self._origin + self._scale * feet).reshape(shape), normals.reshape(shape)

    def _checked(self, draft: Draft) -> Draft:
        qualities = draft.qualities(*draft.triangles.T)
        if not qualities.min() > _WORST_QUALITY:
            x, y, z = (
                self._origin + self._scale * draft.points[draft.triangles[qualities.argmin(), 0]]
            )
            raise InputError(
                f"{self.name} is too sharp or too crumpled near ({x:.6g}, {y:.6g}, {z:.6g}) to be "
                "taken as a smooth surface: mend it there, or smooth it more"
            )
        return draft

    def _departures(self) -> tuple[str, ...]:
        points, triangles = self._mesh.points, self._mesh.triangles
        some = triangles[:: len(triangles) // 5000 + 1]
        a, b, c = points[some.T]
        feet, normals = self.project_facing(a, np.cross(b - a, c - a))
        misses = np.abs(dot(a - feet, normals))
        spread = math.sqrt(np.mean(misses**2))
        if spread < 1e-4 * self._scale:
            return ()
        sampling = np.mean(norm(b - a) + norm(c - b) + norm(a - c)) / 3
        spacing = max(self._shape.spacing * self._scale, EDGES_PER_SPACING * sampling)
        return (
            f"ripples shorter than about {_WAVELENGTH_PER_SPACING * spacing:.2g} are smoothed "
            f"away: the surface passes {spread:.2g} from the samples (root mean square)",
        )


def _canonical(points: Floats, triangles: Ints) -> tuple[Floats, Ints]:
    """The mesh without a trace of its numbering, or of rounding errors from its unit and place."""
    points = np.rint(points / _GRID) * _GRID
    order = np.lexsort(points.T)
    triangles = np.argsort(order)[triangles]
    lowest_first = (triangles.argmin(axis=1)[:, None] + np.arange(3)) % 3
    triangles = np.take_along_axis(triangles, lowest_first, axis=1)
    return points[order], triangles[np.argsort(triangles[:, 0] << 32 | triangles[:, 1])]
