"""Taking pairs of opposite defects out of a field, which no descent would do.

Curvature can hold apart a pair that had better annihilate. A phase that winds the other way round
both removes them.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import dijkstra

from femshell.algorithms.search.branch_cuts import BranchCuts, path_back
from femshell.arrays import Complexes, Floats, Ints, norm
from femshell.defects import windings
from femshell.discretisation.grid import Grid
from femshell.discretisation.values import Values, split
from femshell.frames import direction

# Each negative defect is paired with so many of the nearest positive ones, and the other way round.
_PARTNERS = 3
# In the surface's size: pairs this far apart go at the same time, and ends this near are the same.
_APART, _SAME_PLACE = 0.5, 0.1


class PairRemovals:
    """Fields on a `grid` with pairs taken out."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._cuts = grid, BranchCuts(grid)
        self._middles, self._neighbours = self._cuts.middles, self._cuts.neighbours

    def without_pairs(self, x: Values, index: int, tried: list[Floats]) -> Iterator[Values]:
        """Copies of `x`, each less some pairs of the order of an `index`. Close ones go first.

        Pairs whose places are in `tried` are passed over, and the others are added to it.
        """
        unknowns = self._grid.model.unknowns
        waiting = self._paths(split(x, unknowns)[index], unknowns[index].spin)
        while waiting := [path for path in waiting if not self._is_among(tried, path)]:
            changed, near = x.copy(), np.zeros(len(self._middles), dtype=bool)
            for path in waiting:
                if not near[path].any():
                    near |= dijkstra(self._neighbours, False, path, limit=_APART, min_only=True) < 1
                    split(changed, unknowns)[index] *= self._cuts.phase(path)
                    tried.append(self._ends(path))
            yield changed

    def _ends(self, path: Ints) -> Floats:
        return self._middles[path[[0, -1]]].ravel()

    def _is_among(self, tried: list[Floats], path: Ints) -> bool:
        return bool(np.any(norm(np.reshape(tried, (-1, 6)) - self._ends(path)) < _SAME_PLACE))

    def _paths(self, z: Complexes, spin: int) -> list[Ints]:
        """Chains of triangles from positive zeros to negative ones nearby, shortest first."""
        grid, triangles = self._grid, self._cuts.triangles
        zeros = windings(direction(z), np.abs(z), grid.normals, triangles, spin)
        positive, negative = zeros.triangles[zeros.turns > 0], zeros.triangles[zeros.turns < 0]
        if not (len(positive) and len(negative)):
            return []
        lengths, before = dijkstra(self._neighbours, False, negative, return_predecessors=True)
        lengths = lengths[:, positive]
        ranks = np.minimum(*(lengths.argsort(axis).argsort(axis) for axis in (0, 1)))
        pairs = sorted(np.argwhere(ranks < _PARTNERS), key=lambda pair: lengths[*pair])
        return [path_back(before[i], positive[j]) for i, j in pairs]
