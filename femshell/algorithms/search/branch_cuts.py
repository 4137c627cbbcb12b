"""Carrying one turn of z from one place to another, by a phase that jumps across a cut."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from femshell.algorithms.search.edges import EdgeCalculus, factorised
from femshell.arrays import Complexes, Floats, Ints, norm
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import flat_triangles


class BranchCuts:
    """Cuts along chains of the flat `triangles` between the nodes of a `grid` on one rank."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self.triangles = grid, flat_triangles(grid)
        self._edges = edges = EdgeCalculus.of(grid.points, self.triangles)
        self.middles = grid.points[self.triangles].mean(axis=1)
        first, second = sparse.coo_array(abs(edges.curl) @ abs(edges.curl).T).coords
        lengths = norm(self.middles[first] - self.middles[second])
        self.neighbours = sparse.csr_array((lengths, (first, second)))
        self._gradient = edges.gradient[:, ~grid.is_fixed]
        self._laplacian = factorised(
            self._gradient.T @ sparse.diags_array(edges.weights) @ self._gradient
        )

    def phase(self, path: Ints) -> Complexes:
        """The smoothest phase that takes a turn from the `path`'s first triangle to its last."""
        return self._phase(self._crossings(path))

    def phase_between(self, source: Floats | None, sink: Floats | None) -> Complexes:
        """The same between two places, by the shortest way. None is the nearest loose rim."""
        if source is None:
            return self.phase_between(sink, None).conj()
        start, edges = norm(self.middles - source).argmin(), self._edges
        lengths, before = dijkstra(self.neighbours, False, start, return_predecessors=True)
        if sink is not None:
            return self.phase(path_back(before, norm(self.middles - sink).argmin())[::-1])
        (loose,) = np.nonzero((edges.uses == 1) & ~self._grid.is_fixed[edges.low])
        exits = sparse.coo_array(edges.curl[:, loose])
        nearest = lengths[exits.row].argmin()
        crossings = self._crossings(path_back(before, exits.row[nearest])[::-1])
        crossings[loose[exits.col[nearest]]] += exits.data[nearest]
        return self._phase(crossings)

    def _crossings(self, path: Ints) -> Floats:
        curl = self._edges.curl
        return (curl[path[:-1]] * abs(curl[path[1:]])).sum(axis=0)

    def _phase(self, crossings: Floats) -> Complexes:
        angles, jumps = np.zeros(self._grid.count), 2 * np.pi * self._edges.weights * crossings
        angles[~self._grid.is_fixed] = self._laplacian.solve(self._gradient.T @ jumps)
        return np.exp(1j * angles)


def path_back(before: Ints, end: int | np.integer) -> Ints:
    """From the `end` back to the source of Dijkstra's predecessors."""
    path = [end]
    while before[path[-1]] >= 0:
        path.append(before[path[-1]])
    return np.array(path)
