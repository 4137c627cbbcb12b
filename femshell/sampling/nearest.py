"""The nearest point of a triangle mesh, for many points at once."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from femshell.arrays import Floats, Ints, dot, norm
from femshell.sampling.hierarchy import Hierarchy

CHUNK = 16_384  # points at a time, which keeps the temporaries in cache
_TOUCHING = 0.02  # of a triangle's width: for a point this close over it, the search ends


@dataclass
class Feet:
    """For each point: the nearest triangle, barycentric weights in it, and the distance."""

    triangle: Ints
    weights: Floats
    distance: Floats

    def put(self, rows: Ints, feet: "Feet") -> None:
        self.triangle[rows], self.weights[rows] = feet.triangle, feet.weights
        self.distance[rows] = feet.distance


def ranges(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """All the ranges from `starts`, end to end: which range each entry is in, and the entry."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (starts - np.cumsum(counts) + counts)[which]


def least_in_groups(group: Ints, values: Floats) -> Ints:
    """The index of the least value in each run of equal `group` numbers."""
    if not len(group):
        return np.zeros(0, dtype=np.int64)
    is_first = np.r_[True, group[1:] != group[:-1]]
    run = np.cumsum(is_first) - 1
    winners = np.flatnonzero(values == np.minimum.reduceat(values, np.flatnonzero(is_first))[run])
    return winners[np.r_[True, np.diff(run[winners]) > 0]]


class Locator:
    """Tries the triangle with the nearest centre, and then all that could be nearer."""

    def __init__(self, points: Floats, triangles: Ints) -> None:
        self.points, self.triangles = points, triangles
        a, b, c = (points[corner] for corner in triangles.T)
        longest = np.max([norm(b - a), norm(c - b), norm(a - c)], axis=0)
        # Without ties, which grids are full of, the tree splits into exact halves.
        jitter = 1e-4 * longest[:, None] * np.random.default_rng(0).random(a.shape)
        self._tree = KDTree((a + b + c) / 3 + jitter, leafsize=4)
        self._hierarchy = Hierarchy(points, triangles, self._tree.indices)
        self._longest_edge = float(longest.max())
        self._width = norm(np.cross(b - a, c - a)) / np.maximum(longest, np.finfo(float).tiny)

    def locate(self, queries: Floats) -> Feet:
        count = len(queries)
        feet = Feet(np.zeros(count, dtype=np.int64), np.zeros((count, 3)), np.zeros(count))
        order = self._by_neighbourhood(queries)
        for start in range(0, count, CHUNK):
            rows = order[start : start + CHUNK]
            feet.put(rows, self._locate(queries[rows]))
        return feet

    def position(self, feet: Feet) -> Floats:
        return np.einsum("nc,nci->ni", feet.weights, self.points[self.triangles[feet.triangle]])

    def may_be_within(self, queries: Floats, distance: float) -> np.ndarray:
        """A quick test, false only for points that are farther than `distance` from the mesh."""
        reach = distance + self._longest_edge
        return np.isfinite(self._tree.query(queries, distance_upper_bound=reach)[0])

    def _by_neighbourhood(self, queries: Floats) -> Ints:
        """Points that follow each other in space find the tree and the mesh in cache."""
        low, extent = self._tree.mins, self._tree.maxes - self._tree.mins
        cells = np.clip((queries - low) / (extent.max() or 1) * 32, 0, 31).astype(np.uint16)
        return np.argsort(cells @ np.array([1024, 32, 1], dtype=np.uint16), kind="stable")

    def _locate(self, queries: Floats) -> Feet:
        feet = self._feet(queries, self._tree.query(queries, eps=0.02)[1])
        inside = (feet.weights > 1e-12).all(axis=1)
        doubtful = np.flatnonzero(feet.distance > inside * _TOUCHING * self._width[feet.triangle])
        for rows, triangles in self._hierarchy.candidates(queries, doubtful, feet.distance):
            tried = self._feet(queries.take(rows, axis=0), triangles)
            best = least_in_groups(rows, tried.distance)
            best = best[tried.distance[best] < feet.distance[rows[best]]]
            feet.put(rows[best], Feet(triangles[best], tried.weights[best], tried.distance[best]))
        return feet

    def _feet(self, queries: Floats, triangles: Ints) -> Feet:
        a, b, c = (self.points.take(k, axis=0) for k in self.triangles.take(triangles, axis=0).T)
        ab, ac, aq = b - a, c - a, queries - a
        s, t = _nearest_in_triangle(ab, ac, aq)
        distance = norm(aq - s[:, None] * ab - t[:, None] * ac)
        return Feet(triangles, np.stack([np.maximum(1 - s - t, 0), s, t], axis=1), distance)


def _nearest_in_triangle(ab: Floats, ac: Floats, aq: Floats) -> tuple[Floats, Floats]:
    """The s, t ≥ 0 with s + t ≤ 1 that minimise |aq − s·ab − t·ac|, for flat triangles too."""
    bb, bc, cc, qb, qc = dot(ab, ab), dot(ab, ac), dot(ac, ac), dot(aq, ab), dot(aq, ac)
    with np.errstate(all="ignore"):
        determinant = bb * cc - bc * bc
        s, t = (cc * qb - bc * qc) / determinant, (bb * qc - bc * qb) / determinant
        inside = (s >= 0) & (t >= 0) & (s + t <= 1) & (determinant > 1e-14 * bb * cc)
        # fmax drops the NaN of an edge without length.
        u, v, w = np.fmin(
            np.fmax([qb / bb, qc / cc, (qc - qb + bb - bc) / (bb - 2 * bc + cc)], 0), 1
        )
    # The square distance to each edge, less the |aq|² that they share.
    to_ab, to_ac = u * (u * bb - 2 * qb), v * (v * cc - 2 * qc)
    to_bc = (1 - w) * ((1 - w) * bb + 2 * w * bc - 2 * qb) + w * (w * cc - 2 * qc)
    on_bc, on_ab = to_bc < np.minimum(to_ab, to_ac), to_ab <= to_ac
    edge_s, edge_t = np.where(on_bc, 1 - w, u * on_ab), np.where(on_bc, w, v * ~on_ab)
    return np.where(inside, s, edge_s), np.where(inside, t, edge_t)
