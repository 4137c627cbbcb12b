"""Points sorted into cubes, to find those near a place."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from femshell.arrays import Floats, Ints
from femshell.md.compiling import inlined, kernel
from femshell.md.vectors import Rows

# Unsigned, so that numba does not test for negative indices.
type Indices = NDArray[np.uint32]

_SIDE = 1.5


class CellList(NamedTuple):
    """Cube c holds the places from starts[c] to starts[c + 1] of `members` and `points`."""

    corner: Floats
    shape: Ints
    starts: Indices
    members: Indices
    points: Rows


def sort_into_cells(points: Rows, count: int) -> CellList:
    return CellList(*_sort(points, count))


@inlined
def cells_in_reach(
    points: Rows, first: int, stop: int, axis: int, reach: float, corner: Floats, shape: Ints
) -> tuple[int, int]:
    """The range of cubes along `axis` that come within `reach` of points[:, first:stop]."""
    low, high = _span(points, axis, first, stop)
    nearest = _cell(low - reach, corner[axis], shape[axis])
    return nearest, _cell(high + reach, corner[axis], shape[axis]) + 1


@inlined
def _span(points: Rows, axis: int, first: int, stop: int) -> tuple[float, float]:
    low = high = points[axis, first]
    for index in range(first, stop):
        low, high = min(low, points[axis, index]), max(high, points[axis, index])
    return low, high


@inlined
def _cell(coordinate: float, corner: float, cells: int) -> int:
    return min(max(int((coordinate - corner) * (1 / _SIDE)), 0), cells - 1)


@kernel
def _sort(points: Rows, count: int) -> tuple[Floats, Ints, Indices, Indices, Rows]:
    corner, shape = np.empty(3), np.empty(3, dtype=np.int64)
    cell_of = np.zeros(count, dtype=np.int64)
    for axis in range(3):
        low, high = _span(points, axis, 0, count)
        cells = int((high - low) / _SIDE) + 1
        corner[axis], shape[axis] = low, cells
        for index in range(count):
            cell_of[index] = cell_of[index] * cells + _cell(points[axis, index], low, cells)
    starts = np.zeros(shape[0] * shape[1] * shape[2] + 1, dtype=np.uint32)
    for index in range(count):
        starts[cell_of[index]] += 1
    for cell in range(1, len(starts)):
        starts[cell] += starts[cell - 1]
    members = np.empty(count, dtype=np.uint32)
    ordered = np.empty((3, count), dtype=np.float32)
    for index in range(count):
        starts[cell_of[index]] -= 1
        place = starts[cell_of[index]]
        members[place] = index
        for axis in range(3):
            ordered[axis, place] = points[axis, index]
    return corner, shape, starts, members, ordered
