"""Where a mesh passes through itself.

libigl's search does not serve: it gives no points, and cannot give up on a mesh of long needles,
where its time grows as the square of their number.
"""

import numpy as np

from femshell.arrays import Floats, Ints, dot, unit
from femshell.surfaces.surface import TriangleMesh

# Triangles that overlap by less than this share of the mesh's extent only touch.
_ROUNDING = 1e-6
_MOST_PAIRS, _CHUNK = 4_000_000, 100_000


def self_intersections(mesh: TriangleMesh, share: slice = slice(None)) -> Floats | None:
    """Points at which an edge pierces a triangle, or None if too many triangles lie close.

    Ranks that each take a `share` of the work, as of a list, find all the points between them.
    """
    extent = np.ptp(mesh.points, axis=0).max()
    origin = mesh.points.min(axis=0)
    corners = ((mesh.points - origin) / extent)[mesh.triangles]
    pairs = _overlapping_boxes(corners.min(axis=1), corners.max(axis=1), share)
    if pairs is None:
        return None
    found = []
    for some in np.array_split(pairs, len(pairs) // _CHUNK + 1):
        first, second = mesh.triangles[some.T]
        one, other = some[~np.any(first[:, :, None] == second[:, None], axis=(1, 2))].T
        found += [
            _piercings(corners[one], corners[other]),
            _piercings(corners[other], corners[one]),
        ]
    return origin + extent * np.concatenate(found)


def _overlapping_boxes(low: Floats, high: Floats, share: slice) -> Ints | None:
    """The pairs of boxes that overlap, from a binary tree of them along a Z-order curve."""
    cells = (511 * (low + high)).astype(np.int64)
    codes = sum(((cells >> bit) & 1) @ [1, 2, 4] * 8**bit for bit in range(10))
    order = np.argsort(codes)
    # A box is six numbers that its parent takes the least of. The padding overlaps nothing.
    boxes = np.full((6, 1 << len(low).bit_length()), np.inf, dtype=np.float32)
    boxes[:, : len(low)] = np.hstack([low, -high])[order].T
    levels = [boxes]
    while levels[-1].shape[1] > 1:
        levels.append(np.minimum(levels[-1][:, ::2], levels[-1][:, 1::2]))
    first = second = np.empty(0, dtype=np.int64)
    for level in levels[-2::-1]:
        siblings = np.arange(0, level.shape[1], 2)[share]
        first = np.append(2 * first[:, None] + [0, 0, 1, 1], siblings)
        second = np.append(2 * second[:, None] + [0, 1, 0, 1], siblings + 1)
        for lows, highs in zip(level[:3], -level[3:], strict=True):
            meet = (lows[first] <= highs[second]) & (lows[second] <= highs[first])
            first, second = first[meet], second[meet]
        if len(first) > _MOST_PAIRS:
            return None
    return order[np.column_stack([first, second])]


def _piercings(triangles: Floats, targets: Floats) -> Floats:
    """The points where the sides of each triangle pass through its target. Both are corners."""
    sides = np.roll(targets, -1, axis=1) - targets
    normals = unit(np.cross(sides[:, 0], sides[:, 1]) + 1e-100)
    start = dot(triangles - targets[:, :1], normals[:, None])
    end = np.roll(start, -1, axis=1)
    row, corner = np.nonzero((start * end < 0) & (np.minimum(abs(start), abs(end)) > _ROUNDING))
    share = (start[row, corner] / (start - end)[row, corner])[:, None]
    points = (1 - share) * triangles[row, corner] + share * triangles[row, (corner + 1) % 3]
    inward = dot(np.cross(sides[row], points[:, None] - targets[row]), normals[row, None])
    return points[np.all(inward >= 0, axis=1)]
