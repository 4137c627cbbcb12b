"""Combining two minima: in each region where they differ, take the one of lower energy.

A shape with many features has a choice to make at each, so few starts get all of them right. But
curvature ties the director to the surface, so that two minima agree between the features.
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from femshell.algorithms.minima import Minimum
from femshell.arrays import Floats, Ints, norm
from femshell.discretisation.element import element
from femshell.discretisation.grid import Grid
from femshell.discretisation.probing.moduli import narrowing_rates
from femshell.discretisation.system import System
from femshell.discretisation.values import Values, turned
from femshell.errors import ConvergenceError
from femshell.field import Defect, positions
from femshell.frames import transport
from femshell.progress import stage

LEAST_GAIN = 0.1
"""A recombination is tried if it promises this much, in k/p². Coarse meshes fake less."""

# Regions are where the values differ by more than one of these. Larger ones part them more finely.
_DIFFERENCES = (0.4, 0.8, 1.2)
# Nodes on the two sides of a thin fold are told apart by their normals, with this weight.
_NORMAL_WEIGHT = 0.03
# They spread a core's energy over its cells. More would blur the regions' borders.
_SMOOTHINGS = 2


@dataclass(frozen=True)
class Parent:
    """A minimum `x` on a `grid`, with the share of its extrapolated energy that each node has."""

    grid: Grid
    x: Values
    energies: Floats

    @classmethod
    def of(cls, system: System, x: Values, defects: Sequence[Defect], last: float) -> "Parent":
        shares = system.grid.total(system.moments(x)) + narrowing_costs(system, defects, last)
        return cls(system.grid, x, shares)

    @functools.cached_property
    def graph(self) -> "_Graph":
        return _Graph(self.grid)


class _Graph:
    """The `vertices` of a grid's cells, with the `lengths` of the edges between them."""

    def __init__(self, grid: Grid) -> None:
        self.vertices, tails = np.unique(grid.nodes[:, :3], return_inverse=True)
        cells, places = grid.home
        self.nearest = tails[cells, element(1).values(grid.element.nodes).argmax(axis=1)[places]]
        points, ends = grid.points[self.vertices], (tails.ravel(), np.roll(tails, 1, 1).ravel())
        lengths = sparse.csr_array(
            (norm(points[ends[0]] - points[ends[1]]), ends), (len(points),) * 2
        )
        self.lengths = lengths.maximum(lengths.T)
        links = (self.lengths > 0) + sparse.eye_array(len(points))
        self._averaging = sparse.csr_array(links / links.sum(axis=0))

    def smoothed(self, shares: Floats) -> Floats:
        """The nodes' `shares` of a sum, spread over the vertices round them."""
        shares = np.bincount(self.nearest, shares)
        for _ in range(_SMOOTHINGS):
            shares = self._averaging @ shares
        return shares

    def regions(self, differs: NDArray[np.bool_]) -> Ints:
        """For each vertex, the number of the nearest connected part of the nodes that differ."""
        (seeds,) = np.nonzero(np.bincount(self.nearest, differs))
        labels = np.zeros(len(self.vertices), dtype=np.int64)
        count, labels[seeds] = csgraph.connected_components(self.lengths[seeds][:, seeds])
        if count < 2:
            return labels
        paths = csgraph.dijkstra(
            self.lengths, indices=seeds, return_predecessors=True, min_only=True
        )
        return labels[paths[2]]


def narrowing_costs(system: System, defects: Sequence[Defect], last: float) -> Floats:
    """What each defect's energy will rise by as its core narrows to the `last`, at its node."""
    grid, costs = system.grid, np.zeros(system.grid.count)
    nodes = cdist(grid.model.scaled(positions(defects)), grid.points).argmin(axis=1)
    np.add.at(
        costs, nodes, narrowing_rates(grid.model, defects) * np.log(system.cores[nodes] / last)
    )
    return costs


class Recombination[Field]:
    """Recombines the best minimum with others, for as long as that pays.

    Args:
        parent: A minimum as a parent.
        relaxed: The minimum downhill of a field on a grid.
    """

    def __init__(
        self,
        parent: Callable[[Minimum[Field]], Parent],
        relaxed: Callable[[Grid, Values], Minimum[Field]],
    ) -> None:
        self._parent, self._relaxed = parent, relaxed
        # Both know a minimum by its energy.
        self._parents: dict[float, Parent] = {}
        self._tried: set[tuple[float, float]] = set()
        self._best = np.inf
        self._failed: list[Values] = []

    def children(self, minima: Sequence[Minimum[Field]]) -> list[Minimum[Field]]:
        """The minima that recombination finds, with the first of the `minima` as the best."""
        (best, *others), children = minima, []
        if best.energy != self._best:
            self._best, self._failed = best.energy, []
        offers = self._offers(best, others)
        while offers:
            x = offers.pop(0)
            if any(_distances(x, other).max() < _DIFFERENCES[-1] for other in self._failed):
                continue
            self._failed.append(x)
            stage("combining the better parts of two minima")
            with contextlib.suppress(ConvergenceError):
                child = replace(self._relaxed(self._parents[best.energy].grid, x), starts=0)
                if child.energy < best.energy - LEAST_GAIN / 2:
                    best, self._best, self._failed = child, child.energy, []
                    children.append(child)
                    offers = self._offers(best, others)
        return children

    def _offers(self, best: Minimum[Field], others: Sequence[Minimum[Field]]) -> list[Values]:
        """The recombinations with those `others` that are new to the `best`, best first."""
        untried = [each for each in others if (best.energy, each.energy) not in self._tried]
        self._tried.update((best.energy, each.energy) for each in untried)
        found = [best_child(self._known(best), self._known(each)) for each in untried]
        return [x for x, gain in sorted(found, key=lambda offer: -offer[1]) if gain > LEAST_GAIN]

    def _known(self, minimum: Minimum[Field]) -> Parent:
        if minimum.energy not in self._parents:
            self._parents[minimum.energy] = self._parent(minimum)
        return self._parents[minimum.energy]


def best_child(one: Parent, other: Parent) -> tuple[Values, float]:
    """A field on the grid of `one` with the better regions of the `other`, and the likely gain."""
    grid, theirs, shares = one.grid, other.x, other.energies
    if other.grid is not grid:
        nearest = _nearest(other.grid, grid)
        rotation = transport(other.grid.normals[nearest], grid.normals)
        theirs = turned(theirs[nearest], grid.model.unknowns, rotation)
        shares = np.bincount(_nearest(grid, other.grid), shares, grid.count)
    # Grids share a core's energy out differently, which must not count at a region's border.
    graph, apart = one.graph, _distances(theirs, one.x)
    gains, best, most = graph.smoothed(one.energies - shares), one.x, 0.0
    for difference in _DIFFERENCES:
        labels = graph.regions(apart > difference)
        of_regions = np.bincount(labels, gains)
        if (gain := float(of_regions.clip(0).sum())) > most:
            best, most = np.where(of_regions[labels[graph.nearest], None] > 0, theirs, one.x), gain
    return best, most


def _distances(x: Values, other: Values) -> Floats:
    return np.linalg.norm(x - other, axis=1)


def _nearest(known: Grid, asked: Grid) -> Ints:
    old, new = (np.hstack([grid.points, _NORMAL_WEIGHT * grid.normals]) for grid in (known, asked))
    return KDTree(old).query(new)[1]
