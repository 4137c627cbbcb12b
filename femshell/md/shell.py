"""The space between the walls: a surface of revolution, in units of σ, with a gap about it."""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import KDTree

from femshell.arrays import Floats, norm
from femshell.errors import InputError
from femshell.md.depth import Meridian, depths_and_normals
from femshell.surfaces.analytic.revolution import axisymmetric
from femshell.surfaces.surface import Surface

_NODE_SPACING = 0.02
_CHART_CELL = 0.1
_LARGEST_SIZE = 300


class ScaledShell:
    """`scale` is the length, in σ, of the surface's own unit."""

    def __init__(self, surface: Surface, size: float, gap: float) -> None:
        if surface.has_rim:
            raise InputError(
                f"molecules would spill over the rim of {surface.name}: "
                "use a closed surface of revolution, such as ellipsoid:0.75"
            )
        if size > _LARGEST_SIZE:
            raise InputError(f"single precision allows a size of {_LARGEST_SIZE}, not {size:g}")
        self.scale, self.gap = size / surface.size, gap
        self._nodes, self._spacing = _meridian_nodes(surface, self.scale)
        reach = _reach(self._nodes)
        if reach <= gap / 2:
            needed = size * gap / 2 / max(reach, 1e-12)
            cure = f"a size above {math.ceil(needed * 10) / 10:g} or a narrower gap"
            raise InputError(
                f"walls {gap:g} apart would cut through themselves: at size {size:g}, "
                f"{surface.name} curves or narrows to a radius of {reach:.3g}. "
                + (f"Use {cure}" if needed < _LARGEST_SIZE else "No size cures so sharp a shape")
            )
        self.meridian = _charted(self._nodes, self._spacing, gap / 2)

    @property
    def outline(self) -> Floats:
        """Enough points of the meridian to tell this shell from another."""
        nodes, shares = np.linspace(0, 1, len(self._nodes)), np.linspace(0, 1, 200)
        return np.array([np.interp(shares, nodes, column) for column in self._nodes.T[:2]])

    def area(self, depth: float = 0.0) -> float:
        """The area of the parallel surface at `depth` along the normal."""
        return float(self._ring_areas(np.array([depth])).sum())

    def locate(self, points: Floats) -> tuple[Floats, Floats]:
        """Signed distances from the surface, and its normals. Far outside the gap: inf and 0."""
        return depths_and_normals(np.ascontiguousarray(points, dtype=float), *self.meridian)

    def random_points(
        self, count: int, low: float, high: float, rng: np.random.Generator
    ) -> Floats:
        """Points drawn evenly from the space between two depths, which may be equal."""
        depths = np.linspace(low, high, 32)
        weights = self._ring_areas(depths)
        rings = rng.choice(weights.size, count, p=weights.ravel() / weights.sum())
        level, node = np.unravel_index(rings, weights.shape)
        rho, z = (self._nodes[node, :2] + depths[level, None] * self._nodes[node, 2:4]).T
        phi = rng.uniform(0, 2 * np.pi, count)
        return np.column_stack([rho * np.cos(phi), rho * np.sin(phi), z])

    def _ring_areas(self, depths: Floats) -> Floats:
        rho, _, normal_rho, _, curvature, _ = self._nodes.T
        widths = self._spacing * (1 + np.outer(depths, curvature))
        widths[:, [0, -1]] /= 2
        return np.maximum(2 * np.pi * (rho + np.outer(depths, normal_rho)) * widths, 0)


def _meridian_nodes(surface: Surface, scale: float) -> tuple[Floats, float]:
    """Rows of ρ, z, ν_ρ, ν_z, the curvature κ and dκ/ds, and the arc length between them."""
    view = axisymmetric(surface)
    profile, t = view.profile, np.linspace(0, view.t_end, 20_001)
    arc = cumulative_trapezoid(scale * norm(profile(t)[1]), t, initial=0)
    intervals = int(np.clip(arc[-1] / _NODE_SPACING, 100, 100_000))
    place, first, second = profile(np.interp(np.linspace(0, arc[-1], intervals + 1), arc, t))
    speed = norm(first)
    curvature = (first[:, 1] * second[:, 0] - first[:, 0] * second[:, 1]) / speed**3 / scale
    normal, spacing = first[:, ::-1] * [-1, 1] / speed[:, None], arc[-1] / intervals
    nodes = np.column_stack([scale * place, normal, curvature, np.gradient(curvature, spacing)])
    return nodes, spacing


def _reach(nodes: Floats) -> float:
    """The radius of the largest ball that can roll over both sides of the whole surface."""
    some = nodes[:: max(1, len(nodes) // 500)]
    place, normal = some[:, :2], some[:, 2:4]
    chords = np.concatenate([place, place * [-1, 1]]) - place[:, None]
    length = norm(chords)
    rise = np.abs(np.einsum("ijk,ik->ij", chords, normal))
    apart = length > 1e-4 * length.max()
    return 1 / max((2 * rise[apart] / length[apart] ** 2).max(), np.abs(nodes[:, 4]).max())


def _charted(nodes: Floats, spacing: float, half_gap: float) -> Meridian:
    margin = half_gap + 5 * _CHART_CELL
    lowest, highest = nodes[:, 1].min() - margin, nodes[:, 1].max() + margin
    rho = np.arange(0, nodes[:, 0].max() + margin, _CHART_CELL)
    corners = np.stack(np.meshgrid(rho, np.arange(lowest, highest, _CHART_CELL), indexing="ij"), -1)
    distance, nearest = KDTree(nodes[:, :2]).query(
        corners + _CHART_CELL / 2, distance_upper_bound=margin
    )
    chart = np.where(np.isfinite(distance), nearest, -1).astype(np.int32)
    return Meridian(nodes, spacing, chart, float(lowest), _CHART_CELL)
