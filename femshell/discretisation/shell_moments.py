"""The area, volume and centroid of a closed grid, and the small motions that restore them."""

from typing import NamedTuple

import numpy as np

from femshell.arrays import Floats, dot, norm
from femshell.discretisation.grid import Grid

# Of the shell's size, for a difference: between the errors of rounding and of curvature.
_OFFSET = 1e-6


class Moments(NamedTuple):
    """In scaled lengths. Each node has its share of the area, in `weights` that sum to 1."""

    area: float
    volume: float
    centroid: Floats
    weights: Floats

    @classmethod
    def of(cls, grid: Grid, points: Floats) -> "Moments":
        """Those of a `grid`'s cells with their nodes at `points`. Collective."""
        cell = grid.element
        position, first, second = (rows @ points[grid.nodes] for rows in cell.at_quadrature)
        facing = np.cross(first, second) * np.outer(grid.cells.orientation, cell.weights)[..., None]
        areas = norm(facing)
        sums = np.r_[areas.sum(), dot(position, facing).sum() / 3, np.tensordot(areas, position)]
        area, volume, *moment = grid.comm.allreduce(sums).tolist()
        weights = grid.total(areas @ cell.at_quadrature[0]) / area
        return cls(area, volume, np.divide(moment, area), weights)

    @property
    def reduced_volume(self) -> float:
        return 6 * np.pi**0.5 * self.volume / self.area**1.5


def restored(grid: Grid, area: float, volume: float | None) -> Grid:
    """The `grid` with an `area` and perhaps a `volume`, which it nearly has.

    It is scaled about its centroid and moved along its normals, which turns none of those.
    """
    points, normals, now = grid.points, grid.normals, Moments.of(grid, grid.points)
    growth, offset = (area / now.area) ** 0.5 - 1, 0.0
    if volume is not None:
        wider = Moments.of(grid, points + _OFFSET * normals)
        rates = (wider.area / now.area - 1) / _OFFSET, (wider.volume / now.volume - 1) / _OFFSET
        misses = area / now.area - 1, volume / now.volume - 1
        growth, offset = np.linalg.solve(np.transpose([(2, 3), rates]), misses)
    return grid.with_nodes(points + growth * (points - now.centroid) + offset * normals, normals)
