"""Which moves of defects into traps may pay, judged by their energy as a Coulomb gas.

That energy knows the surface, the rims and the local stiffness, but no preferred direction. So it
only picks the moves that a solver then tries.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from femshell.algorithms.search.edges import factorised
from femshell.algorithms.search.traps import CoreCosts
from femshell.arrays import Floats, norm
from femshell.field import Defect, positions
from femshell.frames import to_complex, transport
from femshell.model.model import Model

# The estimates hold the other defects still. Making way usually gains less than the first figure,
# but up to the second where the whole state turns freely to bring a defect to a deep trap.
_USUAL_GAIN, _MOST_GAIN = 1.0, 6.0
# More of either only takes more solves of a Laplacian.
_MOST_TRAPS, _PARTNERS = 48, 24
# A winding round one equilateral triangle costs as much as one round a hole of this × √area.
_HOLE = 0.26


@dataclass(frozen=True)
class Move:
    """One turn of z goes from the `source` to the `sink`, each a place or None for a loose rim."""

    source: Floats | None
    sink: Floats | None
    estimate: float

    @property
    def is_likely(self) -> bool:
        return self.estimate < _USUAL_GAIN

    @property
    def places(self) -> Floats:
        return np.array([place for place, _ in self.changes])

    @property
    def changes(self) -> list[tuple[Floats, int]]:
        """The places, with the turns that each gains."""
        pairs = (self.source, -1), (self.sink, 1)
        return [(place, turns) for place, turns in pairs if place is not None]


class CoulombGas:
    """On the triangles of `costs`."""

    def __init__(self, costs: CoreCosts) -> None:
        self._costs, edges = costs, costs.edges
        held = (edges.uses == 1) & costs.anchored[edges.low]
        stiffness = abs(edges.curl).T @ costs.stiffness / edges.uses
        conductance = sparse.diags_array(~held / (edges.weights * stiffness))
        self._laplacian = factorised(edges.curl @ conductance @ edges.curl.T)
        self._is_neutral = held.sum() == np.sum(edges.uses == 1)
        self._background = -costs.frustration - edges.curl @ (held * self._rim_steps())

    def moves(self, defects: Sequence[Defect]) -> list[Move]:
        """For each trap, the likeliest move that adds a turn to it, if it may pay. Best first."""
        costs, model = self._costs, self._costs.model
        traps, free = costs.traps[:_MOST_TRAPS], [d for d in defects if not d.pinned]
        places = model.scaled(positions([*free, *(d for d in defects if d.pinned)]))
        homes = KDTree(costs.middles).query(places)[1].tolist()
        charges = [d.charge for d in sorted(defects, key=lambda defect: defect.pinned)]
        present = [round(charge * model.symmetry) for charge in charges]
        targets = [self._occupant(trap.triangle, places) for trap in traps]
        empty = [trap.triangle for trap in traps] + self._partners()
        triangles, places = [*homes, *empty], np.vstack([places, costs.middles[empty]])
        turns = np.array(present + [0] * len(empty))
        green, potential = self._responses(triangles, turns)
        # The change of energy as one site alone gains or loses a turn.
        alone = {
            sign: self._own(triangles, turns + sign)
            - self._own(triangles, turns)
            + sign * potential
            + np.diag(green) / 2
            for sign in (1, -1)
        }
        moves = []
        for index, (trap, occupant) in enumerate(zip(traps, targets, strict=True)):
            site, sign = len(homes) + index if occupant is None else occupant, trap.sign
            if len(free) <= site < len(homes) or sign * turns[site] < 0:
                continue
            estimates = alone[sign][site] + alone[-sign] - green[site]
            is_near = norm(places - places[site]) < 4 * self._radius(trap.triangle)
            estimates[is_near] = estimates[len(free) : len(homes)] = np.inf
            other, estimate = places[estimates.argmin()], float(estimates.min())
            ends: list[Floats | None] = [other, places[site]]
            if costs.has_loose_rim and alone[sign][site] < estimate:
                ends[0], estimate = None, float(alone[sign][site])
            if estimate < _MOST_GAIN * min(trap.depth, 1):
                source, sink = ends[::sign]
                moves.append(Move(source, sink, estimate))
        return sorted(moves, key=lambda move: move.estimate)

    def _radius(self, triangle: int) -> float:
        return max(self._costs.core, math.sqrt(self._costs.areas[triangle]) / 2)

    def _occupant(self, triangle: int, places: Floats) -> int | None:
        distances = norm(places - self._costs.middles[triangle])
        is_taken = distances.min(initial=np.inf) < 3 * self._radius(triangle)
        return int(distances.argmin()) if is_taken else None

    def _own(self, triangles: list[int], turns: np.ndarray) -> Floats:
        """The energy of cores within their `triangles`, which the Laplacian cannot resolve."""
        radii = _HOLE * np.sqrt(self._costs.areas[triangles])
        return self._costs.within(radii, turns, triangles)

    def _responses(self, triangles: list[int], turns: np.ndarray) -> tuple[Floats, Floats]:
        """The energy's second and first derivatives by the turns in these `triangles`."""
        loads = np.zeros((len(self._background), len(triangles) + 1))
        loads[triangles, np.arange(len(triangles))] = 2 * math.pi
        loads[:, -1] = self._background + loads[:, :-1] @ turns
        if self._is_neutral:
            areas = self._costs.areas
            loads -= np.outer(areas / areas.sum(), loads.sum(axis=0))
        products = loads[:, :-1].T @ self._laplacian.solve(loads)
        return products[:, :-1], products[:, -1]

    def _partners(self) -> list[int]:
        """Triangles all over the surface, for the other half of a new pair."""
        middles, chosen = self._costs.middles, []
        gaps = norm(middles - middles[0])
        for _ in range(_PARTNERS):
            chosen.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, norm(middles - middles[chosen[-1]]))
        return chosen

    def _rim_steps(self) -> Floats:
        """How far z turns along each edge, if it keeps its angle to the rim."""
        costs, edges = self._costs, self._costs.edges
        low, high, normals = edges.low, edges.high, costs.normals
        along = edges.curl.sum(axis=0)[:, None] * (edges.gradient @ costs.points)
        tangents = to_complex(abs(edges.gradient).T @ along, normals)
        carried = tangents[low] * transport(normals[low], normals[high])
        return costs.model.symmetry * np.angle(tangents[high] * carried.conj())


def trap_moves(costs: CoreCosts, defects: Sequence[Defect]) -> list[Move]:
    """The moves of the `defects` into traps that may pay, best first."""
    return CoulombGas(costs).moves(defects) if costs.traps else []


def defects_after(defects: Sequence[Defect], moves: Sequence[Move], model: Model) -> list[Defect]:
    """The `defects` once the `moves` are made."""
    turns = Counter({d.position: round(d.charge * model.symmetry) for d in defects if not d.pinned})
    for place, change in (change for move in moves for change in move.changes):
        x, y, z = model.unscaled(place).tolist()
        same = (known for known in turns if math.dist(known, (x, y, z)) < 1e-9 * model.length)
        turns[next(same, (x, y, z))] += change
    moved = (Defect(count / model.symmetry, place) for place, count in turns.items() if count)
    return [*(d for d in defects if d.pinned), *moved]
