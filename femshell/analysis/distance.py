"""Averaging over the rods within a distance."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from femshell.analysis.grid import AveragingGrid, ShellLike
from femshell.analysis.order import complex_order, rod_tensors
from femshell.arrays import Floats, dot
from femshell.calculus.tensors import tangent_pair
from femshell.errors import InputError
from femshell.rods import Rods

# The weights end at three standard deviations.
_REACH = 1.5
_CELLS_PER_RADIUS = 3
_MOST_POINTS = 200_000


def weights(
    points: Floats, normals: Floats, sources: KDTree, source_normals: Floats, radius: float
) -> sparse.csr_array:
    """exp(−2d²/radius²), whose second moment and effective count are those of a disc.

    The far wall of a thin shell may be near, but it faces the other way and is left out.
    """
    pairs = KDTree(points).sparse_distance_matrix(sources, _REACH * radius, output_type="ndarray")
    pairs = pairs[dot(normals[pairs["i"]], source_normals[pairs["j"]]) > 0]
    values = np.exp(-2 * (pairs["v"] / radius) ** 2)
    return sparse.csr_array((values, (pairs["i"], pairs["j"])), shape=(len(points), sources.n))


def smallest_radius(area: float, points: int = _MOST_POINTS) -> float:
    """The radius whose grid has about that many points."""
    return _CELLS_PER_RADIUS * math.sqrt(area / (points * math.sqrt(3) / 2))


class DistanceAverage:
    """Each rod counts at its nearest grid point, so one matrix serves every frame."""

    def __init__(self, shell: ShellLike, radius: float) -> None:
        if not smallest_radius(shell.area) <= radius <= 2 * shell.size:
            raise InputError(
                f"the averaging radius must be from {smallest_radius(shell.area) / shell.size:.3f} "
                f"to 2 times the size of the shell, not {radius / shell.size:.3g} times"
            )
        self.radius = radius
        self.resolution = radius / 2
        self.grid = grid = AveragingGrid.on(shell, min(radius / _CELLS_PER_RADIUS, shell.size / 8))
        self._weights = weights(grid.points, grid.normals, grid.tree, grid.normals, radius)

    def __call__(self, rods: Rods) -> Floats:
        """Q at the grid's points, and NaN where the rods do not cover the shell."""
        totals = self._totals(rods)
        weight = totals[:, 9]
        return totals[:, :9] / np.where(self._covered(weight), weight, np.nan)[:, None]

    def _totals(self, rods: Rods) -> Floats:
        """The weighted sums of the rods' tensors, and in the last column the sum of the weights."""
        nearest = self.grid.tree.query(rods.positions)[1]
        shape = (len(self.grid.points), len(rods))
        gather = sparse.csc_array((np.ones(len(rods)), nearest, np.arange(len(rods) + 1)), shape)
        tensors = rod_tensors(rods.directors, self.grid.normals[nearest])
        return self._weights @ (gather @ np.column_stack([tensors, np.ones(len(rods))]))

    def _covered(self, weight: Floats) -> np.ndarray:
        """Round a bare patch runs a fringe that a few distant rods would decide."""
        bare = weight == 0
        if not bare.any():
            return ~bare
        fringe = (self._weights @ bare > 0) & (weight < 0.4 * np.median(weight[~bare]))
        return ~(bare | fringe)

    def record(self, rods: Rods) -> dict[str, Any]:
        weight = self._totals(rods)[:, 9]
        # The weights sum to half the number of rods in the disc.
        count = 2 * np.median(weight[weight > 0])
        return {"method": "distance", "radius": self.radius, "rods_per_average": float(count)}


def spacings(tree: KDTree, points: Floats) -> Floats:
    """The side of the square that each point of the `tree` has to itself, near `points`."""
    count = min(24, tree.n - 1)
    return tree.query(points, [count + 1])[0][:, 0] * math.sqrt(math.pi / count)


def best_radius(shell: ShellLike, rods: Rods) -> float:
    """The radius at which the other rods best foretell each rod's direction.

    So smooth measurements keep their detail, and thermal noise is averaged away. It is never
    below the rods' spacing, which would leave gaps.
    """
    # A repeated rod would foretell itself.
    distinct = np.unique(rods.positions, axis=0, return_index=True)[1]
    feet, normals = shell.project(rods.positions[distinct])
    tree, tensors = KDTree(feet), rod_tensors(rods.directors[distinct], normals)
    probes = np.random.default_rng(0).permutation(len(feet))[:2000]
    frames = tangent_pair(normals[probes])
    own = complex_order(tensors[probes], frames)
    spacing = float(np.percentile(spacings(tree, feet[probes]), 90))
    radius = chosen = min(max(spacing, smallest_radius(shell.area, 40_000)), shell.size)
    best = -math.inf
    while radius <= min(0.5 * shell.size, 20 * spacing, 1.6 * chosen):
        near = weights(feet[probes], normals[probes], tree, normals, radius)
        foretold = complex_order(near @ tensors - tensors[probes], frames)
        score = np.mean(own * np.exp(-1j * np.angle(foretold))).real
        if score > best:
            best, chosen = score, radius
        radius *= 1.15
    return chosen
