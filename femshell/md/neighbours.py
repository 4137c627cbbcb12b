"""For each group, the mobile molecules of other groups within reach of any of its members."""

import numpy as np
from numba import prange

from femshell.arrays import Floats, Ints
from femshell.md.cells import Indices, cells_in_reach, sort_into_cells
from femshell.md.compiling import kernel, threaded_kernel
from femshell.md.groups import group_count
from femshell.md.lanes import WIDTH, any_below
from femshell.md.vectors import Rows, load, repeated, squared_distance

# A search, and a pruning, hold until some molecule has moved this far.
SEARCH_LEEWAY = 0.8
PRUNE_LEEWAY = 0.15

# So many entries past the end of a list may be read. They name some molecule.
LOOK_AHEAD = 2


class NeighbourList:
    """The first `counts[g]` entries of `members[g]` are the neighbours of group g.

    A search through all space is slow, so it is made seldom and reaches far. The list itself is
    a pruned copy of what it finds.
    """

    def __init__(self, count: int, cutoff: float) -> None:
        self._count, self._cutoff = count, cutoff
        self._candidates: Indices = np.zeros((group_count(count), 1), dtype=np.uint32)
        self._candidate_counts: Ints = np.zeros(group_count(count), dtype=np.int64)
        self.members, self.counts = self._candidates.copy(), self._candidate_counts.copy()
        self.forget()

    def forget(self) -> None:
        self._searched_at: Rows | None = None

    def update(self, positions: Rows) -> None:
        if self._searched_at is None or _has_strayed(positions, self._searched_at, SEARCH_LEEWAY):
            self._search(positions)
            self._prune(positions)
        elif _has_strayed(positions, self._pruned_at, PRUNE_LEEWAY):
            self._prune(positions)

    def _search(self, positions: Rows) -> None:
        self._searched_at = positions.copy()
        cells, counts = sort_into_cells(positions, self._count), self._candidate_counts
        reach = self._cutoff + 2 * SEARCH_LEEWAY
        while True:
            _search(positions, *cells, reach, self._candidates, counts)
            if (needed := int(counts.max()) + LOOK_AHEAD) <= self._candidates.shape[1]:
                return
            self._candidates = np.zeros((len(counts), needed * 5 // 4), dtype=np.uint32)
            self.members = self._candidates.copy()

    def _prune(self, positions: Rows) -> None:
        self._pruned_at: Rows = positions.copy()
        reach = self._cutoff + 2 * PRUNE_LEEWAY
        _prune(
            positions, self._candidates, self._candidate_counts, reach, self.members, self.counts
        )


@kernel
def _has_strayed(positions: Rows, earlier: Rows, leeway: float) -> bool:
    strayed = False
    for group in range(positions.shape[1] // WIDTH):
        moved2 = squared_distance(load(positions, group), load(earlier, group))
        strayed |= any_below(leeway * leeway, moved2)
    return strayed


@threaded_kernel
def _search(
    positions: Rows,
    corner: Floats,
    shape: Ints,
    starts: Indices,
    members: Indices,
    points: Rows,
    reach: float,
    lists: Indices,
    counts: Ints,
) -> None:
    """Fill `lists` as far as they have room, and `counts` in full."""
    for index in prange(len(counts)):
        group = np.int64(index)
        first, stop = group * WIDTH, min((group + 1) * WIDTH, len(members))
        x_first, x_stop = cells_in_reach(positions, first, stop, 0, reach, corner, shape)
        y_first, y_stop = cells_in_reach(positions, first, stop, 1, reach, corner, shape)
        z_first, z_stop = cells_in_reach(positions, first, stop, 2, reach, corner, shape)
        here, found, last = load(positions, group), np.uint64(0), np.uint64(lists.shape[1] - 1)
        for x in range(x_first, x_stop):
            for y in range(y_first, y_stop):
                column = (x * shape[1] + y) * shape[2]
                for place in range(starts[column + z_first], starts[column + z_stop]):
                    near = any_below(squared_distance(here, repeated(points, place)), reach * reach)
                    # Writing every candidate and keeping some spares a branch.
                    lists[group, min(found, last)] = members[place]
                    found += np.uint64(near & (np.int64(members[place]) // WIDTH != group))
        counts[group] = found


@threaded_kernel
def _prune(
    positions: Rows,
    candidates: Indices,
    candidate_counts: Ints,
    reach: float,
    lists: Indices,
    counts: Ints,
) -> None:
    for group in prange(len(counts)):
        here, kept = load(positions, group), np.uint64(0)
        for entry in range(candidate_counts[group]):
            other = candidates[group, entry]
            distance2 = squared_distance(here, repeated(positions, other))
            lists[group, kept] = other
            kept += np.uint64(any_below(distance2, reach * reach))
        counts[group] = kept
