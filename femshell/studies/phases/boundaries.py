"""The boundaries and regions of a phase diagram, by marching squares in lattice coordinates."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from femshell.arrays import Floats
from femshell.studies.phases.quadtree import Cell, Kinds, Node

type Edge = tuple[Node, Node]

# Enough to remove the lattice's steps, and too few to pull a curve straight.
_SMOOTHING_STEPS = 12
# The share of an edge that a crossing keeps from the solved nodes at its ends.
_MARGIN = 0.1


class Contours:
    """Where the kind changes. A boundary crosses just those edges whose ends differ in kind.

    `chains` has the crossed edges of each boundary in order. A closed one ends as it begins.
    """

    def __init__(self, cells: Sequence[Cell], kinds: Kinds) -> None:
        self._cells, self.kinds = cells, kinds
        self.chains = list(_chains(self._neighbours()))
        self._crossings: dict[Edge, Floats] = {}
        for chain in self.chains:
            self._crossings |= zip(chain, _smoothed(chain), strict=True)

    def point(self, edge: Edge) -> Floats:
        """Where a boundary crosses an `edge`, or else the edge's middle."""
        return self._crossings.get(edge, np.mean(edge, axis=0))

    def regions(self) -> dict[str | None, list[Floats]]:
        """Anticlockwise quadrilaterals that tile the diagram, by the kind at their first corner."""
        regions = defaultdict(list)
        for cell in self._cells:
            points, centre = [self.point(edge) for edge in _edges(cell)], self._centre(cell)
            for index, corner in enumerate(cell.corners):
                quadrilateral = [corner, points[index], centre, points[index - 1]]
                regions[self.kinds[corner]].append(np.array(quadrilateral))
        return regions

    def segments(self) -> list[Floats]:
        """The boundaries' straight pieces, with those that meet at a triple point."""
        return [
            np.array([self.point(edge), self._centre(cell)])
            for cell in self._cells
            for edge in self._crossed(cell)
        ]

    def isolated(self) -> list[Node]:
        """The nodes that differ in kind from all four of their neighbours."""
        counts = Counter(node for edge in self._crossings for node in edge)
        return sorted(node for node, count in counts.items() if count == 4)

    def _crossed(self, cell: Cell) -> list[Edge]:
        return [e for e in _edges(cell) if len({self.kinds[node] for node in e} - {None}) == 2]

    def _centre(self, cell: Cell) -> Floats:
        crossed = self._crossed(cell)
        if len(crossed) < 2 or any(self.kinds[corner] is None for corner in cell.corners):
            return np.mean(cell.corners, axis=0)
        return np.mean([self.point(edge) for edge in crossed], axis=0)

    def _neighbours(self) -> dict[Edge, list[Edge]]:
        """For each crossed edge, those where the same boundary enters or leaves its cells."""
        neighbours: dict[Edge, list[Edge]] = {}
        for cell in self._cells:
            crossed = self._crossed(cell)
            pairs = {frozenset(self.kinds[node] for node in edge) for edge in crossed}
            for edge in crossed:
                others = neighbours.setdefault(edge, [])
                if len(crossed) == 2 and len(pairs) == 1:
                    others += [other for other in crossed if other != edge]
        return neighbours


def _edges(cell: Cell) -> list[Edge]:
    """Anticlockwise, each from its lower node."""
    a, b, c, d = cell.corners
    return [(a, b), (b, c), (d, c), (a, d)]


def _chains(neighbours: dict[Edge, list[Edge]]) -> Iterator[list[Edge]]:
    seen = set()
    # Open chains come first, as they must be entered at an end.
    for start in sorted(neighbours, key=lambda edge: (len(neighbours[edge]) == 2, edge)):
        chain, ahead = [], [start] * (start not in seen)
        while ahead:
            chain.append(ahead[0])
            seen.add(ahead[0])
            ahead = [edge for edge in neighbours[ahead[0]] if edge not in seen]
        if chain:
            yield chain + [start] * (len(neighbours[start]) == 2)


def _smoothed(chain: list[Edge]) -> Floats:
    """A point on each edge: the middles, moved along the edges towards their neighbours' chord."""
    is_closed = len(chain) > 1 and chain[0] == chain[-1]
    ends = np.array(chain[:-1] if is_closed else chain, dtype=float)
    start, along = ends[:, 0], ends[:, 1] - ends[:, 0]
    shares = np.full(len(ends), 0.5)
    # A ring round a single node has no steps, and would only shrink.
    for _ in range(_SMOOTHING_STEPS * (len(ends) > 4)):
        points = start + shares[:, None] * along
        before, after = np.roll(points, 1, axis=0), np.roll(points, -1, axis=0)
        if not is_closed:
            before[0], after[-1] = points[3], points[-4]
        across = (after - before)[:, ::-1] * [1, -1]
        gaps, rates = np.sum((before - start) * across, axis=1), np.sum(along * across, axis=1)
        targets = np.divide(gaps, rates, out=shares.copy(), where=rates != 0)
        shares = (shares + targets.clip(_MARGIN, 1 - _MARGIN)) / 2
    points = start + shares[:, None] * along
    return np.vstack([points, points[:1]]) if is_closed else points
