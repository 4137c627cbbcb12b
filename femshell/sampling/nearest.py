"""The nearest point of a triangle mesh, for many points at once."""

import atexit
import weakref
from dataclasses import dataclass
from functools import cached_property

import igl
import numpy as np
from scipy.spatial import KDTree

from femshell.arrays import Floats, Ints, dot, norm
from femshell.errors import InputError

CHUNK = 16_384  # points at a time, which keeps the temporaries in cache
_SLIVER = 1e-8  # a triangle's width over its length, below which rounding hides its area
_FARTHEST = 1e150  # libigl names an arbitrary triangle if the square of a distance overflows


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
    """Finds the nearest triangles in libigl's tree of bounding boxes."""

    def __init__(self, points: Floats, triangles: Ints) -> None:
        # libigl would convert an array of any other type or layout at each call.
        self.points = np.ascontiguousarray(points, dtype=np.float64)
        self.triangles = triangles
        self._searched = _with_slivers_as_edges(self.points, triangles)
        corners = self.points[self.triangles[:, 0]]
        self._low, self._extent = corners.min(axis=0), np.ptp(corners, axis=0).max() or 1
        self._tree = igl.AABB()
        self._tree.init(self.points, self._searched)
        _ALIVE.add(self)

    def __reduce__(self) -> tuple[type, tuple[Floats, Ints]]:
        """libigl's tree cannot be pickled, so a copy builds its own."""
        return Locator, (self.points, self.triangles)

    def locate(self, queries: Floats) -> Feet:
        if not (np.abs(queries) < _FARTHEST).all():
            raise InputError(f"the points to locate must be finite, and below {_FARTHEST:g}")
        count = len(queries)
        feet = Feet(np.zeros(count, dtype=np.int64), np.zeros((count, 3)), np.zeros(count))
        order = self._by_neighbourhood(queries)
        for start in range(0, count, CHUNK):
            rows = order[start : start + CHUNK]
            some = queries[rows]
            _, nearest, _ = self._tree.squared_distance(self.points, self._searched, some)
            feet.put(rows, self._feet(some, nearest))
        return feet

    def position(self, feet: Feet) -> Floats:
        return np.einsum("nc,nci->ni", feet.weights, self.points[self.triangles[feet.triangle]])

    def may_be_within(self, queries: Floats, distance: float) -> np.ndarray:
        """A quick test, false only for points that are farther than `distance` from the mesh."""
        centres, radius = self._balls
        return np.isfinite(centres.query(queries, distance_upper_bound=distance + radius)[0])

    @cached_property
    def _balls(self) -> tuple[KDTree, float]:
        """The triangles' centres, and a radius that takes in each triangle with room to spare."""
        corners = self.points[self.triangles]
        longest_edge = norm(corners - np.roll(corners, 1, axis=1)).max()
        return KDTree(corners.mean(axis=1)), float(longest_edge)

    def _by_neighbourhood(self, queries: Floats) -> Ints:
        """Points that follow each other in space find the tree and the mesh in cache."""
        cells = np.clip((queries - self._low) / self._extent * 32, 0, 31).astype(np.uint16)
        return np.argsort(cells @ np.array([1024, 32, 1], dtype=np.uint16), kind="stable")

    def _feet(self, queries: Floats, triangles: Ints) -> Feet:
        """libigl's own barycentric weights are not finite in a triangle without area."""
        a, b, c = (self.points.take(k, axis=0) for k in self.triangles.take(triangles, axis=0).T)
        ab, ac, aq = b - a, c - a, queries - a
        s, t = _nearest_in_triangle(ab, ac, aq)
        distance = norm(aq - s[:, None] * ab - t[:, None] * ac)
        return Feet(triangles, np.stack([np.maximum(1 - s - t, 0), s, t], axis=1), distance)


_ALIVE: weakref.WeakSet[Locator] = weakref.WeakSet()


@atexit.register
def _free_trees() -> None:
    """libigl prints a page of warnings about any tree that outlives the interpreter."""
    for locator in _ALIVE:
        del locator._tree


def _with_slivers_as_edges(points: Floats, triangles: Ints) -> Ints:
    """Each sliver becomes its longest edge: libigl errs if three distinct corners are in line."""
    a, b, c = points.take(triangles.T, axis=0)
    squares = np.array([dot(side, side) for side in (b - a, c - b, a - c)])
    slivers = np.flatnonzero(norm(np.cross(b - a, c - a)) < _SLIVER * squares.max(axis=0))
    longest = squares[:, slivers].argmax(axis=0)
    searched = np.array(triangles, dtype=np.int64, order="C")
    searched[slivers] = triangles[slivers[:, None], (longest[:, None] + [0, 1, 1]) % 3]
    return searched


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
