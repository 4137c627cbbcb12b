"""Where rays that come straight down first meet a triangulated surface.

libigl's rays do not serve: they pass through small triangles, and give weights in single precision.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from femshell.arrays import Floats, Ints, dot, norm
from femshell.errors import InputError
from femshell.surfaces.surface import Surface, TriangleMesh

_SLACK = 1e-9  # so that no ray slips between two triangles


@dataclass(frozen=True)
class Hits:
    """`mask` marks the rays that hit. For each, the triangle's `corners` and their `weights`."""

    mask: NDArray[np.bool_]
    corners: Ints
    weights: Floats

    def interpolate(self, at_vertices: Floats) -> Floats:
        return np.einsum("nc,nc...->n...", self.weights, at_vertices[self.corners])


def cast_rays(mesh: TriangleMesh, origin: Floats, spacing: float, shape: tuple[int, int]) -> Hits:
    """The highest hits over the grid whose node [i, j] is at `origin` + `spacing`·(i, j)."""
    corners = ((mesh.points[:, :2] - origin) / spacing)[mesh.triangles]
    first = np.clip(np.ceil(corners.min(axis=1) - _SLACK), 0, shape).astype(np.int64)
    stop = np.clip(np.floor(corners.max(axis=1) + _SLACK) + 1, 0, shape).astype(np.int64)
    counts = (stop - first).prod(axis=1)
    triangle = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(triangle)) - (np.cumsum(counts) - counts)[triangle]
    node = first[triangle] + np.stack(np.divmod(place, (stop - first)[triangle, 1]), axis=-1)

    arms = (corners @ [1, 1j])[triangle] - (node @ [1, 1j])[:, None]
    areas = (arms[:, [1, 2, 0]].conj() * arms[:, [2, 0, 1]]).imag
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = areas / areas.sum(axis=1, keepdims=True)
    inside = np.flatnonzero(weights.min(axis=1) >= -_SLACK)
    vertices, weights = mesh.triangles[triangle[inside]], weights[inside]
    ray = node[inside] @ [shape[1], 1]
    downwards = np.argsort(-dot(weights, mesh.points[vertices, 2]))
    hit, top = np.unique(ray[downwards], return_index=True)
    mask = np.zeros(shape, dtype=bool)
    mask.flat[hit] = True
    return Hits(mask, vertices[downwards[top]], weights[downwards[top]])


def point_over(surface: Surface, mesh: TriangleMesh, xy: Floats) -> Floats:
    """The highest point of the surface over `xy`. Its `mesh` gives the first guess."""
    hits = cast_rays(mesh, xy, surface.size, (1, 1))
    guess = hits.interpolate(mesh.points)
    if not hits.mask.any():
        # The smooth surface reaches a little beyond the outline of its triangles.
        centres = mesh.points[mesh.triangles].mean(axis=1)
        nearest = centres[np.argsort(norm(centres[:, :2] - xy))[:8]]
        guess = nearest[[nearest[:, 2].argmax()]]
    rounding = 1e-15 * (surface.size + np.abs(guess).max())
    for _ in range(60):
        (point,), (normal,) = surface.project(guess)
        miss = xy - point[:2]
        if norm(miss) <= 4 * rounding or normal[2] == 0:
            break
        step = np.append(miss, -(normal[:2] @ miss) / normal[2])
        guess = (point + step * min(1, 0.05 * surface.size / norm(step)))[None]
    if not norm(miss) <= 1e-8 * surface.size + 100 * rounding:
        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        raise InputError(
            f"the point ({xy[0]:.9g}, {xy[1]:.9g}) is off the surface: it is in a hole or outside "
            f"the outline, which spans x from about {low[0]:.7g} to {high[0]:.7g} "
            f"and y from {low[1]:.7g} to {high[1]:.7g}"
        )
    return point
