"""A coarse mesh of the disc that has a hole at each defect and follows the defects as they move.

gmsh meshes the disc outside a circle round each defect. Rings that shrink geometrically fill each
circle down to the hole, and travel with their defect. So the error near a core does not depend on
where the defect is, and the mesh cannot pin it.
"""

from dataclasses import dataclass

import numpy as np

from femshell.arrays import Complexes, Floats, Ints
from femshell.discretisation.sharp.defects import ChartDefects, Winding
from femshell.errors import ConvergenceError
from femshell.surfaces.analytic.chart import Chart
from femshell.surfaces.meshing.disc_mesh import SizeMap, mesh_disc

# The share of a defect's clearance that its rings take up. More leaves thin cells between it and
# its neighbours; less needs more cells outside the rings.
_COLLAR_SHARE = 0.4
# The logarithm of the ratio of one ring's radius to the next. More saves cells and loses accuracy.
_RING_DEPTH = 1.0

OUTSIDE, RIM = -1, 0


@dataclass(frozen=True)
class MeshMotion:
    """The defects are shifted, and then the whole mesh is turned about the centre."""

    shifts: Complexes
    rotation: float = 0.0


class Layout:
    """The coarse triangles. `holes` are radii on the surface; None makes them a share of the rings.

    `collar` gives the defect whose rings hold a triangle, or OUTSIDE. `loop` gives the circle on
    which a vertex lies: RIM, 1 + j for the outermost ring of defect j, or OUTSIDE.
    """

    def __init__(
        self, chart: Chart, defects: ChartDefects, sizes: SizeMap, core: float | None
    ) -> None:
        self.defects = defects
        local = np.array([sizes.at(centre) for centre in defects.centres])
        self.radii = np.minimum(_COLLAR_SHARE * defects.clearances, local)
        least, most = chart(defects.centres).stretches
        if core is None:
            self.holes = self.radii * least * np.exp(-3 * _RING_DEPTH)
        else:
            self.holes = np.full(len(defects), core)
            self.radii = np.maximum(self.radii, 1.5 * core / least)
            if np.any(self.radii > 0.7 * defects.clearances):
                raise ConvergenceError(
                    f"cores of radius {core:g} do not fit between the defects and the rim: "
                    "choose a smaller core"
                )
        sectors = np.round(8 * (most / least) ** 0.5).astype(int)
        circles = [np.exp(2j * np.pi * np.arange(count) / count) for count in sectors]
        outlines = [a + r * c for a, r, c in zip(defects.centres, self.radii, circles, strict=True)]
        self.points, self.triangles, loops = mesh_disc(sizes, outlines)

        self.loop = np.full(len(self.points), OUTSIDE)
        self.next_on_loop = np.full(len(self.points), OUTSIDE)
        for number, loop in enumerate(loops):
            self.loop[loop], self.next_on_loop[loop] = number, np.roll(loop, -1)
        self.followers = self._followers()
        self._outer = self.triangles
        self.collar = np.full(len(self.triangles), OUTSIDE)
        self.log_polar = np.zeros(self.triangles.shape, dtype=complex)
        self.vertex_count = len(self.points)
        depths = np.log(self.radii * least / self.holes)
        for j, loop in enumerate(loops[1:]):
            self._add_rings(j, loop, max(1, int(np.ceil(depths[j] / _RING_DEPTH - 0.01))))
        self._sort_round_the_disc(chart)

    def _followers(self) -> Floats:
        """The share of each defect's shift that each outer vertex follows: (defects, vertices)."""
        to_rings = np.abs(self.points - self.defects.centres[:, None]) - self.radii[:, None]
        nearness = 1 / np.maximum(np.vstack([1 - np.abs(self.points), to_rings]), 1e-14)
        return (nearness / nearness.sum(axis=0))[1:]

    def _add_rings(self, defect: int, outermost: Ints, rings: int) -> None:
        """Corners are stored as depth + iθ, with the depth 0 outside and 1 at the hole."""
        sectors = len(outermost)
        inner = self.vertex_count + np.arange(rings * sectors).reshape(rings, sectors)
        self.vertex_count += inner.size
        vertices = np.vstack([outermost, inner])
        ring, sector = np.indices((rings, sectors)).reshape(2, -1, 1)
        # Diagonals alternate, so that the rings have no handedness to twist the field.
        rising = ([0, 0, 1], [0, 1, 1]), ([0, 1, 1], [0, 1, 0])
        falling = ([0, 0, 1], [0, 1, 0]), ([0, 1, 1], [1, 1, 0])
        for one, other in zip(rising, falling, strict=True):
            inward, onward = (np.where(sector % 2, a, b) for a, b in zip(one, other, strict=True))
            depth, turn = ring + inward, sector + onward
            self.triangles = np.vstack([self.triangles, vertices[depth, turn % sectors]])
            corners = depth / rings + 2j * np.pi * turn / sectors
            self.log_polar = np.vstack([self.log_polar, corners])
            self.collar = np.append(self.collar, np.full(len(corners), defect))

    def _sort_round_the_disc(self, chart: Chart) -> None:
        """Neighbours in the list are neighbours in the disc, so a rank can take any run of it."""
        everything = np.arange(len(self.triangles))
        nodes = LayoutPoints(self, everything, np.full((len(everything), 3), 1 / 3))
        middles = nodes.at(MeshMotion(0 * self.defects.centres), Winding(self.defects, chart))
        order = np.argsort(np.angle(middles), kind="stable")
        self.triangles, self.collar = self.triangles[order], self.collar[order]
        self.log_polar = self.log_polar[order]

    @property
    def rim_sides(self) -> Ints:
        """(triangle, k) for each side on the rim. Side k runs from corner k to corner k + 1."""
        loop = np.pad(self.loop, (0, self.vertex_count - len(self.loop)), constant_values=OUTSIDE)
        on_rim = loop[self.triangles] == RIM
        following = self.next_on_loop[np.where(on_rim, self.triangles, 0)]
        return np.argwhere(on_rim & (following == np.roll(self.triangles, -1, axis=1)))

    @property
    def hole_sides(self) -> Ints:
        innermost = self.log_polar.real == 1
        return np.argwhere(innermost & np.roll(innermost, -1, axis=1))

    def moved(self, motion: MeshMotion) -> ChartDefects:
        turn = np.exp(1j * motion.rotation)
        return self.defects.moved_to((self.defects.centres + motion.shifts) * turn)

    def strain(self, motion: MeshMotion) -> float:
        """The largest strain that `motion` puts on a triangle."""
        sides = np.diff(self.points[self._outer], axis=1).T
        change = np.diff((motion.shifts @ self.followers)[self._outer], axis=1).T
        twice_area = np.abs(sides[0].conj() * sides[1] - sides[0] * sides[1].conj())
        conformal = np.abs(change[0] * sides[1].conj() - change[1] * sides[0].conj())
        shear = np.abs(change[0] * sides[1] - change[1] * sides[0])
        return float(np.max((conformal + shear) / twice_area))


class LayoutPoints:
    """Points fixed in the layout's triangles, by their barycentric `weights`."""

    def __init__(self, layout: Layout, triangles: Ints, weights: Floats) -> None:
        self._layout = layout
        self._outer = np.flatnonzero(layout.collar[triangles] == OUTSIDE)
        self._inner = np.flatnonzero(layout.collar[triangles] != OUTSIDE)
        self._vertices = layout.triangles[triangles[self._outer]]
        self._weights = weights[self._outer]
        self._rest = self._blend(layout.points) + self._bulge()

        self._defect = layout.collar[triangles[self._inner]]
        log_polar = np.sum(layout.log_polar[triangles[self._inner]] * weights[self._inner], axis=1)
        self._depth, self._outward = log_polar.real, np.exp(1j * log_polar.imag)

    def at(self, motion: MeshMotion, winding: Winding, shrink: float = 1.0) -> Complexes:
        """Where the points are, with the holes smaller by the factor `shrink`."""
        layout, j, turn = self._layout, self._defect, np.exp(1j * motion.rotation)
        s = np.empty(len(self._outer) + len(self._inner), dtype=complex)
        s[self._outer] = (self._rest + self._blend(motion.shifts @ layout.followers)) * turn

        # Rings are circles of the chart outside, and become circles of the surface further in.
        square = np.abs(winding.shears) ** 2
        hole = layout.holes / shrink / winding.scales * (1 + square) / (1 - square)
        depths = np.log(layout.radii / hole)
        decay = np.exp(-depths[j] * self._depth)
        shear = (winding.shears / (1 - np.exp(-depths)))[j] * (1 - decay)
        outward = self._outward * turn
        radius = layout.radii[j] * decay / (1 + shear.real**2 + shear.imag**2)
        s[self._inner] = winding.defects.centres[j] + radius * (outward - shear * outward.conj())
        return s

    def _blend(self, at_vertices: Complexes) -> Complexes:
        return np.einsum("nk,nk->n", at_vertices[self._vertices], self._weights)

    def _bulge(self) -> Complexes:
        """The offset that bends sides on the rim or on a ring into arcs, fading smoothly inside."""
        layout = self._layout
        centres = np.append(0, layout.defects.centres)
        bulge = np.zeros(len(self._weights), dtype=complex)
        for a, b in ((0, 1), (1, 2), (2, 0)):
            start, end = self._vertices[:, a], self._vertices[:, b]
            product = self._weights[:, a] * self._weights[:, b]
            on_arc = (layout.next_on_loop[start] == end) | (layout.next_on_loop[end] == start)
            (bent,) = np.nonzero(on_arc & (product > 1e-12))
            centre = centres[layout.loop[start[bent]]]
            first, last = layout.points[start[bent]] - centre, layout.points[end[bent]] - centre
            along = (1 + self._weights[bent, b] - self._weights[bent, a]) / 2
            gap = first * (last / first) ** along - (first + along * (last - first))
            bulge[bent] += gap * product[bent] / (along * (1 - along))
        return bulge
