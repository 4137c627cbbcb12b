"""Giving a flat mesh edges along straight lines."""

from collections.abc import Sequence

import numpy as np

from femshell.arrays import Floats, Ints, norm
from femshell.surfaces.surface import Surface, TriangleMesh, vector_areas
from femshell.surfaces.triangles import topology

# Of an edge. A vertex that is nearer to a line moves onto it, since a cut would leave a sliver.
_NEAR = 0.35
# Such a move leaves each triangle this share of its area.
_LEAST_AREA = 0.3
# In the sheet's size: a vertex this near to a line lies on it.
_ON_LINE = 1e-6


def cut_along(
    mesh: TriangleMesh, sheet: Surface, lines: Sequence[tuple[complex, complex]]
) -> TriangleMesh:
    """A `mesh` of a `sheet`, cut along `lines` that are each a point and a unit normal."""
    points, triangles = mesh.points.copy(), mesh.triangles
    origins, normals = np.array(lines).T

    def distances(points: Floats) -> Floats:
        found = (((points @ [1, 1j, 0])[:, None] - origins) / normals).real
        return np.where(np.abs(found) < _ON_LINE * sheet.size, 0, found)

    for line, normal in enumerate(normals):
        edges = topology.edges(triangles)
        _snap(points, triangles, edges, distances(points)[:, : line + 1])
        a, b = distances(points)[edges.vertices.T, line]
        (crossed,) = np.nonzero(a * b < 0)
        first, last = points[edges.vertices[crossed].T]
        added = first + (a[crossed] / (a - b)[crossed])[:, None] * (last - first)
        # Alternate projections find where the line meets a curved rim.
        on_rim, across = edges.counts[crossed] == 1, np.array([normal.real, normal.imag, 0])
        for _ in range(50 * on_rim.any()):
            feet = sheet.project_to_rim(added[on_rim])[0]
            added[on_rim] = feet - np.outer(distances(feet)[:, line], across)
        middles = np.full(len(a), -1)
        middles[crossed] = len(points) + np.arange(len(crossed))
        points = np.vstack([points, added])
        triangles = _split(points, triangles, middles[edges.of_triangle])
    return TriangleMesh(points, triangles)


def _snap(points: Floats, triangles: Ints, edges: topology.Edges, distances: Floats) -> None:
    """Move inner vertices along edges onto the last line, and keep them on the others."""
    is_held = np.isin(np.arange(len(points)), edges.vertices[edges.counts == 1])
    ends = np.vstack([edges.vertices, edges.vertices[:, ::-1]])
    a, b = distances[ends.T, -1]
    ends, shares = ends[a * b < 0], a[a * b < 0] / (a - b)[a * b < 0]
    for share, (near, far) in zip(np.sort(shares), ends[np.argsort(shares)], strict=True):
        is_done = not distances[near, -1] * distances[far, -1]
        leaves_line = distances[far, :-1][distances[near, :-1] == 0].any()
        if share > _NEAR or is_held[near] or is_done or leaves_line:
            continue
        fan, before = triangles[(triangles == near).any(axis=1)], points[near].copy()
        areas = vector_areas(points, fan)[:, 2]
        points[near] += share * (points[far] - before)
        if (vector_areas(points, fan)[:, 2] < _LEAST_AREA * areas).any():
            points[near] = before
        else:
            distances[near, -1] = 0


def _split(points: Floats, triangles: Ints, middles: Ints) -> Ints:
    """`middles` has the new vertex on each side of each triangle, or −1. A line cuts up to two."""
    is_whole, parts = (middles < 0).all(axis=1), []
    for corners, new in zip(triangles[~is_whole], middles[~is_whole], strict=True):
        first = next(k for k in range(3) if new[k] >= 0 > new[k - 1])
        (a, b, c), (p, q, _) = np.roll(corners, -first), np.roll(new, -first)
        if q < 0:
            parts += [(a, p, c), (p, b, c)]
        elif norm(points[a] - points[q]) < norm(points[p] - points[c]):
            parts += [(p, b, q), (a, p, q), (a, q, c)]
        else:
            parts += [(p, b, q), (a, p, c), (p, q, c)]
    return np.vstack([triangles[is_whole], np.array(parts, dtype=triangles.dtype).reshape(-1, 3)])
