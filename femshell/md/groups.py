"""Molecules in compact groups, each of which fills one set of lanes."""

import numpy as np

from femshell.arrays import Floats, Ints
from femshell.md.compiling import kernel
from femshell.md.lanes import WIDTH
from femshell.md.vectors import Rows

# Where the unused lanes of the last group lie: out of every molecule's reach.
FAR_AWAY = 1e6


def group_count(molecules: int) -> int:
    return -(-molecules // WIDTH)


def as_rows(vectors: Floats, padding: float = 0.0) -> Rows:
    rows = np.full((3, group_count(len(vectors)) * WIDTH), padding, dtype=np.float32)
    rows[:, : len(vectors)] = vectors.T
    return rows


@kernel
def compact_order(points: Floats) -> Ints:
    """An order in which each WIDTH points lie close together, by halving along the longest side."""
    order = np.arange(len(points))
    keys = np.empty(len(points))
    pending = [(0, len(points))]
    while pending:
        start, stop = pending.pop()
        if stop - start <= WIDTH:
            continue
        axis = _widest_axis(points, order[start:stop])
        for place in range(start, stop):
            keys[place] = points[order[place], axis]
        middle = start + (stop - start + WIDTH - 1) // WIDTH // 2 * WIDTH
        _partition(keys, order, start, stop - 1, middle)
        pending.append((start, middle))
        pending.append((middle, stop))
    return order


@kernel
def _widest_axis(points: Floats, members: Ints) -> int:
    widest, widest_span = 0, 0.0
    for axis in range(3):
        low, high = np.inf, -np.inf
        for member in members:
            low, high = min(low, points[member, axis]), max(high, points[member, axis])
        if high - low > widest_span:
            widest, widest_span = axis, high - low
    return widest


@kernel
def _partition(keys: Floats, order: Ints, first: int, last: int, middle: int) -> None:
    """Hoare's selection, in place: no key before `middle` exceeds one from there on."""
    while first < last:
        pivot, left, right = keys[middle], first, last
        while left <= right:
            while keys[left] < pivot:
                left += 1
            while keys[right] > pivot:
                right -= 1
            if left <= right:
                keys[left], keys[right] = keys[right], keys[left]
                order[left], order[right] = order[right], order[left]
                left, right = left + 1, right - 1
        if right < middle:
            first = left
        if middle < left:
            last = right
