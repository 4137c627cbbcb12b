"""Where, and at what scale, a surface lies among the points of a file."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from femshell.analysis.grid import Grid
from femshell.arrays import Floats, dot, norm

_MOST_PROBES = 3000
_NEIGHBOURS = 20


@dataclass(frozen=True, eq=False)
class Placement:
    """The file's coordinates are `centre` + `scale` × the surface's."""

    centre: Floats
    scale: float = 1.0

    @property
    def is_identity(self) -> bool:
        return self.scale == 1 and not self.centre.any()

    def to_surface(self, points: Floats) -> Floats:
        return (points - self.centre) / self.scale

    def to_file(self, points: Floats) -> Floats:
        return self.centre + self.scale * points


IDENTITY = Placement(np.zeros(3))


class Offsets:
    """How far points in a surface's coordinates lie from it. Results are shares of its size."""

    def __init__(self, grid: Grid, points: Floats) -> None:
        self._size = math.sqrt(grid.areas.sum() / (4 * math.pi))
        distances, nearest = grid.tree.query(points)
        self._feet, self._normals = grid.points[nearest], grid.normals[nearest]
        self._heights = dot(points - self._feet, self._normals) / self._size
        # Beyond a rim, the nearest grid point is farther to the side than its neighbours.
        aside = np.sqrt(np.maximum((distances / self._size) ** 2 - self._heights**2, 0))
        self._overhangs = np.maximum(aside - np.sqrt(grid.areas[nearest]) / self._size, 0)

    @cached_property
    def distances(self) -> Floats:
        return np.hypot(self._heights, self._overhangs)

    @property
    def rms(self) -> float:
        return math.sqrt(np.mean(self.distances**2))

    @cached_property
    def misfit(self) -> float:
        """The RMS of the local mean offset, which a thick film of the right shape does not have."""
        count = min(_NEIGHBOURS, max(len(self._feet) // 10, 2))
        near = self._heights[KDTree(self._feet).query(self._feet, count)[1]]
        squared = np.mean(near.mean(axis=1) ** 2 - near.var(axis=1, ddof=1) / count)
        return math.sqrt(max(squared, 0) + np.mean(self._overhangs**2))

    @cached_property
    def step(self) -> tuple[Floats, float]:
        """The shift, and the growth about the feet's mean, that best take the offsets away."""
        middle = self._feet.mean(axis=0)
        slopes = np.column_stack(
            [self._normals, dot(self._feet - middle, self._normals) / self._size]
        )
        # A plane can slide in itself: leave alone what the offsets do not determine.
        step = np.linalg.lstsq(slopes, self._heights, rcond=0.02)[0]
        return self._size * step[:3] - step[3] * middle, float(step[3])

    def is_settled(self, like: "Offsets | None" = None) -> bool:
        """Whether the step is zero, or that of other offsets, but for noise."""
        shift, growth = self.step
        if like:
            shift, growth = shift - like.step[0], growth - like.step[1]
        gain = dot(shift + growth * self._feet, self._normals) / self._size
        return bool(np.mean(gain**2) < 0.002**2 + 16 * self.rms**2 / len(gain))


def probes(points: Floats) -> Floats:
    if len(points) <= _MOST_PROBES:
        return points
    return points[np.random.default_rng(0).choice(len(points), _MOST_PROBES, replace=False)]


def fitted(grid: Grid, points: Floats) -> Placement:
    """Match the centroid and the spread, then iterate on the nearest points."""
    spread = math.sqrt(grid.mean(norm(grid.points - grid.centroid) ** 2))
    scale = math.sqrt(points.var(axis=0).sum()) / spread
    placement = Placement(points.mean(axis=0) - scale * grid.centroid, scale)
    for _ in range(30):
        shift, growth = Offsets(grid, placement.to_surface(points)).step
        growth = min(max(growth, -0.5), 1.0)
        placement = Placement(placement.to_file(shift), placement.scale * (1 + growth))
        if abs(growth) + norm(shift) / spread < 2e-4:
            break
    return placement


def without_strays(points: Floats) -> Floats:
    """Leave out the few points that are far from all others, such as evaporated molecules."""
    gaps = KDTree(points).query(points, [6])[0][:, 0]
    return points[gaps <= 3 * np.percentile(gaps, 90)]
