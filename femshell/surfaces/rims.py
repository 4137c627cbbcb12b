"""The rims of a surface as closed curves, and the order in which users count them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from femshell.arrays import Floats, Ints, norm

_EQUAL = 0.01
"""Lengths within this fraction count as equal, so that a mesh's noise cannot reorder its rims."""

_HALVINGS = 3


@dataclass(frozen=True)
class RimCurve:
    """One rim: its `length`, its `centre` of mass, and closely spaced `points` along it."""

    length: float
    centre: tuple[float, float, float]
    points: Floats = field(repr=False, compare=False)

    @classmethod
    def circle(cls, radius: float, z: float) -> "RimCurve":
        """A circle about the z axis."""
        turn = radius * np.exp(2j * np.pi * np.arange(1024) / 1024)
        points = np.column_stack([turn.real, turn.imag, np.full(len(turn), z)])
        return cls(2 * math.pi * float(radius), (0.0, 0.0, float(z)), points)

    @classmethod
    def through(cls, points: Floats, project: Callable[[Floats], Floats]) -> "RimCurve":
        """The rim through the corners of a closed polygon. `project` puts points on the rim."""
        for _ in range(_HALVINGS):
            middles = project((points + np.roll(points, -1, axis=0)) / 2)
            points = np.stack([points, middles], axis=1).reshape(-1, 3)
        fine, coarse = _chords(points), _chords(points[::2])
        x, y, z = np.average(points, axis=0, weights=fine + np.roll(fine, 1)).tolist()
        # Richardson extrapolation: a polygon's length is short by the square of its sides.
        return cls(float(4 * fine.sum() - coarse.sum()) / 3, (x, y, z), points)


def _chords(points: Floats) -> Floats:
    return norm(np.roll(points, -1, axis=0) - points)


def in_order(rims: Sequence[RimCurve], key: int = 0) -> list[RimCurve]:
    """The `rims` sorted by length, then by the z, x and y of their centres, from this `key` on."""

    def value(rim: RimCurve) -> float:
        return (rim.length, rim.centre[2], rim.centre[0], rim.centre[1], rim.length)[key]

    remaining, ordered = sorted(rims, key=value), []
    if key == 4:
        return remaining
    while remaining:
        first = remaining[0]
        tolerance = _EQUAL * first.length / (2 * math.pi if key else 1)
        count = sum(value(rim) - value(first) <= tolerance for rim in remaining)
        ordered += in_order(remaining[:count], key + 1)
        remaining = remaining[count:]
    return ordered


def nearest(rims: Sequence[RimCurve], points: Floats) -> Ints:
    """The index of the rim that is nearest to each of `points` (n, 3)."""
    from scipy.spatial import KDTree

    owners = np.repeat(np.arange(len(rims)), [len(rim.points) for rim in rims])
    return owners[KDTree(np.concatenate([rim.points for rim in rims])).query(points)[1]]


def widths(points: Floats, loops: list[Ints]) -> list[Floats]:
    """At each vertex of the loops, the distance to another stretch of rim."""
    from scipy.spatial import KDTree

    counts = [len(loop) for loop in loops]
    vertices, which = np.concatenate(loops), np.repeat(np.arange(len(loops)), counts)
    rim = points[vertices]
    ahead = points[np.concatenate([np.roll(loop, -1) for loop in loops])] - rim
    along, perimeters = np.cumsum(norm(ahead)) - norm(ahead), np.bincount(which, norm(ahead))
    least = np.full(len(rim), 1e3)
    for stride in (1, 4, 16, 64):
        subset = rim[::stride]
        distances, others = KDTree(subset).query(rim, k=list(range(1, min(16, len(subset)) + 1)))
        others = others * stride
        apart = np.abs(along[others] - along[:, None])
        apart = np.minimum(apart, perimeters[which, None] - apart)
        across = (which[others] != which[:, None]) | (apart > 3 * distances + 1e-9)
        least = np.minimum(least, np.where(across, distances, np.inf).min(axis=1))
    return np.split(least, np.cumsum(counts)[:-1])
