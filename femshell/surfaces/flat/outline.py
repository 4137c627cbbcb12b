"""A flat sheet in the plane z = 0, within closed curves."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from femshell.arrays import Floats, in_space, norm
from femshell.errors import InputError, positive, within
from femshell.surfaces.cubics import Cubics
from femshell.surfaces.flat.loops import Loop
from femshell.surfaces.meshing.gmsh_model import gmsh_model
from femshell.surfaces.meshing.sizing import MAX_TURN, affordable_mesh_size, graded
from femshell.surfaces.rims import widths
from femshell.surfaces.surface import LONGEST, SHORTEST, Surface, TriangleMesh, vector_areas

# The rims are sampled at least so often, to find their curvature and the sheet's narrow parts.
_SAMPLES = 1000
# In widths of the sheet: longer edges on a rim would make needles.
_LONGEST_EDGE = 2.0


class Outline(Surface):
    """The region that its `loops` have on their left. The first is the outer one.

    `pixels` holds the centre of the lower left pixel, a pixel's sides, and the numbers of columns
    and rows, if the outline comes from an image.
    """

    def __init__(
        self,
        name: str,
        loops: Sequence[Loop],
        notes: Sequence[str] = (),
        pixels: Floats | None = None,
    ) -> None:
        self.name, self.loops, self.notes, self.pixels = name, list(loops), tuple(notes), pixels
        within("the sheet's extent", np.ptp(loops[0].points, axis=0).max(), SHORTEST, LONGEST)

    def __repr__(self) -> str:
        return f"<outline {self.name}>"

    @cached_property
    def area(self) -> float:
        # Three Gauss points are exact for x dy on a cubic.
        roots, weights = np.polynomial.legendre.leggauss(3)
        t, (a, b, c, d) = (1 + roots[:, None, None]) / 2, self._cubics.coefficients
        places = ((a * t + b) * t + c) * t + d - d[0]
        return float(weights @ (places[..., 0] * ((3 * a * t + 2 * b) * t + c)[..., 1]).sum(1)) / 2

    @property
    def euler_characteristic(self) -> int:
        return 2 - len(self.loops)

    @property
    def has_rim(self) -> bool:
        return True

    @cached_property
    def polygons(self) -> list[Floats]:
        """Closely spaced points (n, 2) along each loop."""
        return [np.concatenate([s(t[:-1]) for s, t in loop]) for loop in self._stretches]

    def contains(self, points: Floats) -> np.ndarray:
        """Whether each of some `points` (n, 2) lies on the sheet."""
        return np.logical_xor.reduce([path.contains_points(points) for path in self._paths])

    @cached_property
    def _paths(self) -> list[Any]:
        from matplotlib.path import Path

        return [Path(polygon) for polygon in self.polygons]

    def project(self, points: Floats) -> tuple[Floats, Floats]:
        return points * [1, 1, 0], np.zeros_like(points) + [0, 0, 1]

    def project_to_rim(self, points: Floats) -> tuple[Floats, Floats]:
        return self.project(in_space(self._cubics.project(points[:, :2])[0]))

    def triangulate(self, mesh_size: float) -> TriangleMesh:
        mesh_size, size = affordable_mesh_size(self.area, mesh_size), self.size
        origin, polygons = self.loops[0].points[0], self._rim_vertices(mesh_size)
        with gmsh_model({"Mesh.MeshSizeMax": mesh_size / size, "Mesh.Smoothing": 3}) as gmsh:
            geo, rims = gmsh.model.geo, []
            for polygon in polygons:
                tags = [geo.addPoint(x, y, 0) for x, y in (polygon - origin) / size]
                lines = [geo.addLine(*ends) for ends in zip(tags, tags[1:] + tags[:1], strict=True)]
                for line in lines:
                    geo.mesh.setTransfiniteCurve(line, 2)
                rims.append(geo.addCurveLoop(lines))
            geo.addPlaneSurface(rims)
            geo.synchronize()
            try:
                gmsh.model.mesh.generate(2)
                numbers, points, _ = gmsh.model.mesh.getNodes()
                corners = gmsh.model.mesh.getElementsByType(2)[1]
            except Exception:  # gmsh has no class of errors
                corners = []
        if not len(corners):
            raise InputError(f"{self.name} cannot be meshed: its outline touches itself")
        order = np.argsort(numbers)
        points = points.reshape(-1, 3)[order] * size + [*origin, 0]
        triangles = np.searchsorted(numbers[order], corners).reshape(-1, 3)
        is_upright = vector_areas(points, triangles)[:, 2:] > 0
        return TriangleMesh(points, np.where(is_upright, triangles, triangles[:, ::-1]))

    def record(self) -> dict[str, Any]:
        loops = [[loop.points, loop.corners] for loop in self.loops]
        described = {"name": self.name, "notes": list(self.notes), "pixels": self.pixels}
        return {"kind": "outline", "loops": loops} | described

    @cached_property
    def _stretches(self) -> list[list[tuple[Any, Floats]]]:
        """For each loop, the splines between its corners, with closely spaced arguments."""
        from scipy.interpolate import CubicSpline

        step = sum(_knots(part)[-1] for loop in self.loops for part in loop.stretches()) / _SAMPLES

        def spline(points: Floats, is_closed: bool) -> tuple[Any, Floats]:
            knots = _knots(points)
            counts = np.append(0, np.cumsum(np.ceil(np.diff(knots) / step - 1e-6).clip(1)))
            arguments = np.interp(np.arange(counts[-1] + 1), counts, knots)
            # SciPy's systems are badly scaled in very large or small units.
            fitted = CubicSpline(
                knots / step, points, bc_type="periodic" if is_closed else "not-a-knot"
            )
            return fitted, arguments / step

        return [
            [spline(s, not loop.corners.any()) for s in loop.stretches()] for loop in self.loops
        ]

    @cached_property
    def _cubics(self) -> Cubics:
        pieces = []
        for spline, t in (each for loop in self._stretches for each in loop):
            start, end, step = spline(t[:-1]), spline(t[1:]), np.diff(t)[:, None]
            first, last, rise = spline(t[:-1], 1) * step, spline(t[1:], 1) * step, end - start
            pieces.append([first + last - 2 * rise, 3 * rise - 2 * first - last, first, start])
        return Cubics(np.concatenate(pieces, axis=1))

    def _rim_vertices(self, mesh_size: float) -> list[Floats]:
        """Those of each loop, with edges that follow its curvature and the sheet's width."""
        a, b, c, starts = self._cubics.coefficients
        (x, y), (ax, ay) = (0.75 * a + b + c).T, (3 * a + 2 * b).T
        lengths = np.hypot(x, y)
        curvatures = np.abs(x * ay - y * ax) / lengths**3 + 1e-9 / self.size
        loops = np.split(np.arange(len(starts)), np.cumsum([*map(len, self.polygons)])[:-1])
        across = self.size * np.concatenate(widths(starts / self.size, loops))
        # The two sides of an acute corner are close, and yet need no short edges.
        sizes = np.minimum(MAX_TURN / curvatures, np.maximum(_LONGEST_EDGE * across, mesh_size / 8))
        links = np.concatenate([np.column_stack([loop, np.roll(loop, -1)]) for loop in loops])
        counts = lengths / graded(np.minimum(sizes, mesh_size), links, lengths)
        polygons = []
        for loop, stretches in zip(loops, self._stretches, strict=True):
            vertices, first = [], loop[0]
            for spline, t in stretches:
                passed = np.append(0, np.cumsum(counts[first : (first := first + len(t) - 1)]))
                count = max(round(passed[-1] + 0.25), -(-3 // len(stretches)))
                vertices.append(spline(np.interp(np.arange(count) / count, passed / passed[-1], t)))
            polygons.append(np.concatenate(vertices))
        return polygons


class Rectangle(Outline):
    """A flat rectangle about the origin, with its `length` along x and its `width` along y."""

    def __init__(self, length: float, width: float) -> None:
        self.length = positive("the rectangle's length", length)
        limits = self.length / 1000, self.length * 1000, f"for a length of {self.length:g}"
        self.width = within("the rectangle's width", width, *limits)
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [self.length, self.width] / 2
        name = f"rectangle:{self.length:.12g},{self.width:.12g}"
        super().__init__(name, [Loop(corners, np.ones(4, dtype=bool))])

    def record(self) -> dict[str, Any]:
        return {"kind": "rectangle", "length": self.length, "width": self.width}


def bounds(surface: Surface) -> Floats:
    """The least and the greatest x and y of a flat sheet: an outline, a disc or an annulus."""
    if not isinstance(surface, Outline):
        return np.array([[-1.0, -1.0], [1.0, 1.0]])
    return np.array([surface.polygons[0].min(axis=0), surface.polygons[0].max(axis=0)])


def _knots(points: Floats) -> Floats:
    return np.append(0, np.cumsum(norm(np.diff(points, axis=0))))
