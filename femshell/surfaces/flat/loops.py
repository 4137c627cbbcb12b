"""Closed polygons in the plane, as users draw them or pixels trace them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from femshell.arrays import Complexes, Floats
from femshell.errors import InputError
from femshell.field import place_text

# A polygon that turns by less at a vertex is taken for a curve: a dodecagon keeps its corners.
_CORNER = math.radians(29)
# Where one side is so many times as long as the next, a straight line meets a curve.
_UNEVEN = 4.0
# With more corners, at more than this share of its vertices, a polygon follows pixels.
_MOST_CORNERS, _JAGGED = 40, 0.15
# In pixels: the root mean square by which their steps miss a smooth curve, and the reach over which
# a corner must turn by the angle.
_STEP_NOISE, _REACH, _TRACED_CORNER = 0.3, 6, math.radians(50)
# A polygon through the pixels' centres or corners misses by more than a mask's contour does.
_VERTEX_NOISE = 0.42


class Loop(NamedTuple):
    """The `points` (n, 2) of a closed curve, which is smooth between its `corners`."""

    points: Floats
    corners: NDArray[np.bool_]

    @property
    def area(self) -> float:
        """That of the polygon, positive if it runs anticlockwise."""
        z = _complex(self.points - self.points[0])
        return float(np.sum((z.conj() * np.roll(z, -1)).imag)) / 2

    def oriented(self, sign: float) -> "Loop":
        return self if self.area * sign > 0 else Loop(self.points[::-1], self.corners[::-1])

    def stretches(self) -> list[Floats]:
        """The points from each corner to the next, or all round with the first again at the end."""
        count, at = len(self.points), np.flatnonzero(self.corners)
        cuts = np.append(at, at[0] + count) if len(at) else [0, count]
        pairs = zip(cuts, cuts[1:], strict=False)
        return [self.points[np.arange(first, last + 1) % count] for first, last in pairs]


def loops_of(polygons: Sequence[Floats]) -> tuple[list[Loop], list[str]]:
    """The outer loop and then the holes, with the sheet on their left, and notes on them."""
    polygons, loops, notes = [*map(_distinct, polygons)], [], []
    for points in polygons:
        lengths = np.abs(np.diff(_complex(points), append=_complex(points[:1])))
        corners = _turns(points, 1) > _CORNER
        if corners.sum() > max(_MOST_CORNERS, _JAGGED * len(points)) and _on_pixels(points):
            loops.append(traced(points, lengths.min(), _VERTEX_NOISE))
            notes = ["the outline follows pixels, and their steps were smoothed out"]
        else:
            is_joint = np.abs(np.log(lengths / np.roll(lengths, 1))) > math.log(_UNEVEN)
            loops.append(Loop(points, corners | is_joint))
    return nested(loops), notes


def nested(loops: Sequence[Loop]) -> list[Loop]:
    """The largest first and anticlockwise, and the others clockwise. None may cross."""
    outer, *holes = sorted(loops, key=lambda loop: -abs(loop.area))
    _require_simple([loop.points for loop in loops])
    if abs(outer.area) < 1e-9 * np.ptp(outer.points, axis=0).max() ** 2:
        raise InputError("the outline encloses no area")
    return [outer.oriented(1), *(hole.oriented(-1) for hole in holes)]


def traced(points: Floats, pixel: float, noise: float = _STEP_NOISE) -> Loop:
    """The simplest curve that follows `points` within the steps of a `pixel`, with its corners."""
    from scipy.interpolate import splev, splprep
    from scipy.ndimage import maximum_filter1d

    origin, points = points[0], _evenly((points - points[0]) / pixel)
    near, far = _turns(points, _REACH), _turns(points, 2 * _REACH)
    # A round bend turns twice as much over twice the reach.
    corners = (near > _TRACED_CORNER) & (far < 1.5 * near) & (len(points) > 8 * _REACH)
    ranks = np.argsort(np.argsort(near))
    corners &= ranks == maximum_filter1d(ranks, 2 * _REACH + 1, mode="wrap")
    smoothed = []
    for stretch in Loop(points, corners).stretches():
        weights = np.ones(len(stretch))
        weights[[0, -1]] = 30 if corners.any() else 1
        allowed = len(stretch) * noise**2
        # With its full output the fit does not warn where it misses that sum slightly.
        (spline, t), *_ = splprep(
            stretch.T, weights, s=allowed, per=not corners.any(), full_output=1
        )
        smoothed.append(np.transpose(splev(np.linspace(0, 1, len(t) // 3 + 6)[:-1], spline)))
    firsts = np.concatenate([np.arange(len(each)) == 0 for each in smoothed])
    return Loop(origin + pixel * np.concatenate(smoothed), firsts & corners.any())


def _complex(points: Floats) -> Complexes:
    return points[:, 0] + 1j * points[:, 1]


def _distinct(points: Floats) -> Floats:
    steps = np.abs(_complex(np.roll(points, -1, axis=0) - points))
    if len(points := points[steps > 1e-9 * steps.sum()]) < 3:
        raise InputError("an outline needs at least three different points")
    return points


def _turns(points: Floats, reach: int) -> Floats:
    """The angles between the chords that span so many sides before and after each vertex."""
    z = _complex(points)
    return np.abs(np.angle((np.roll(z, -reach) - z) * (z - np.roll(z, reach)).conj()))


def _on_pixels(points: Floats) -> bool:
    """Whether nearly all sides run along the axes or their diagonals."""
    sides = _complex(np.roll(points, -1, axis=0) - points)
    return bool(np.mean(np.abs(np.sin(4 * np.angle(sides))) < 0.05) > 0.9)


def _evenly(points: Floats) -> Floats:
    """The polygon with more vertices, so that they are about 1 apart."""
    sides = np.roll(points, -1, axis=0) - points
    counts = np.maximum(np.abs(sides).max(axis=1).round(), 1).astype(int)
    along = np.concatenate([np.arange(count) / count for count in counts])
    return np.repeat(points, counts, axis=0) + along[:, None] * np.repeat(sides, counts, axis=0)


def _require_simple(polygons: Sequence[Floats]) -> None:
    from scipy.spatial import KDTree

    starts = np.concatenate(polygons)
    ends = np.concatenate([np.roll(each, -1, axis=0) for each in polygons])
    a, b = _complex(starts), _complex(ends)
    # Of two sides that cross, the middle of the shorter is within the longer's length of its own.
    near = KDTree(middles := (starts + ends) / 2).query_ball_point(middles, np.abs(b - a))
    one, other = np.repeat(np.arange(len(a)), [*map(len, near)]), np.concatenate(near)

    def straddles(i: np.ndarray, j: np.ndarray) -> np.ndarray:
        first, last = (((end[j] - a[i]) / (b[i] - a[i])).imag for end in (a, b))
        return (first * last < 0) & (np.minimum(np.abs(first), np.abs(last)) > 1e-9)

    if len(crossing := one[straddles(one, other) & straddles(other, one)]):
        raise InputError(
            f"the outline crosses itself near {place_text(middles[crossing[0]])}: list its points "
            "in their order along it"
        )
