"""Comparing two states on different cells, as they are or after the best symmetry."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.linalg import expm, null_space
from scipy.optimize import least_squares

from femshell.algorithms.stationary.systems import Configuration, Systems, gathered
from femshell.arrays import Floats, Ints, dot, norm
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import locate
from femshell.discretisation.probing.symmetries import Symmetry
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.system import System
from femshell.discretisation.transfer import Transfer
from femshell.discretisation.values import Values, by_column, joined, split
from femshell.frames import frame, to_complex
from femshell.model.model import Model
from femshell.parallel import on_root

# So many nodes are compared, in so many random poses for each pair of generators. The best few
# are then improved.
_NODES, _POSES, _IMPROVED = 300, 30, 4


class Alignment:
    """Brings one state as near to another as the continuous symmetries can.

    With `in_place`, the unknowns may turn about the normal, and nothing may move. With `is_local`,
    each pose is sought near the last one, and the first near where the state lies.
    """

    def __init__(self, systems: Systems, in_place: bool = False, is_local: bool = False) -> None:
        self._systems, self._is_local = systems, is_local
        self._symmetries = [_turns(each) if in_place else each for each in systems.symmetries(0.0)]
        self._poses = [np.zeros(len(each)) for each in self._symmetries]

    def image(self, state: Configuration, target: Configuration) -> Configuration:
        """That of a `state` which is nearest to a `target`."""
        if not any(self._symmetries):
            return state
        image = self._systems.configuration(self._pieces(state, target))
        return replace(image, multipliers=state.multipliers, reached=state.scales)

    def difference(self, state: Configuration, other: Configuration) -> Values:
        """The change of a `state` towards the nearest image of an `other`."""
        whole = spread(self._systems.model, self._pieces(other, state), MPI.COMM_SELF)
        return _towards(self._systems, state, *whole)

    def distance(self, state: Configuration, other: Configuration) -> float:
        """The root mean square of their `difference`."""
        change = self.difference(state, other)
        return state.product(change, change) ** 0.5

    def _pieces(self, state: Configuration, target: Configuration) -> list[Snapshot]:
        systems, model = self._systems, self._systems.model
        moving, staying = (
            Snapshot.gathered(*systems.placed(each), each.system.core) for each in (state, target)
        )
        starts = [pose if self._is_local else None for pose in self._poses]
        each = list(zip(moving, staying, self._symmetries, starts, strict=True))
        self._poses = on_root(
            systems.comm, lambda: [_best_pose(state.system, model, *one) for one in each]
        )
        posed = zip(moving, self._symmetries, self._poses, strict=True)
        return [_posed(model, *one) for one in posed]


def difference(systems: Systems, state: Configuration, other: Configuration) -> Values:
    """The change that would make a `state` the `other`, as they lie."""
    return _towards(systems, state, *gathered(*systems.placed(other)))


def distance(systems: Systems, state: Configuration, other: Configuration) -> float:
    """The root mean square of their `difference`."""
    change = difference(systems, state, other)
    return state.product(change, change) ** 0.5


def _towards(systems: Systems, state: Configuration, whole: Grid, other: Values) -> Values:
    """The change that would give a `state` the `other` values and a `whole` grid's shape."""
    grid, x = systems.placed(state)
    values, depths = _nearest(whole, other, grid)
    change = systems.offset(state, depths)
    change[:, : x.shape[1]] = values - x
    return change * state.system.free


def _nearest(whole: Grid, x: Values, wanted: Grid) -> tuple[Values, Floats]:
    """The values where a `whole` grid is nearest to each `wanted` node, and how deep that lies."""
    cells, places, _ = locate(whole, wanted.points)
    feet = np.einsum("ns,nsi->ni", whole.element.values(places), whole.points[whole.nodes[cells]])
    gaps = feet - wanted.points
    depths = np.copysign(norm(gaps), dot(gaps, whole.centres[cells]))
    return Transfer(whole, wanted, cells, places)(x), wanted.shared(depths)


def _turns(symmetries: Sequence[Symmetry]) -> list[Symmetry]:
    """Those mixes of some `symmetries` that move no point."""
    if not symmetries:
        return []
    motions = np.array([[*each.velocity, *each.spin] for each in symmetries])
    padded = np.vstack([motions.T, np.zeros(len(motions))])
    still = null_space(padded, rcond=1e-3 / max(np.linalg.norm(padded, 2), 1e-3))
    return [replace(_mixed(symmetries, m), velocity=np.zeros(3), spin=np.zeros(3)) for m in still.T]


def _mixed(symmetries: Sequence[Symmetry], mix: Floats) -> Symmetry:
    return Symmetry(
        mix @ [each.velocity for each in symmetries],
        mix @ [each.spin for each in symmetries],
        {
            name: float(mix @ [each.turns[name] for each in symmetries])
            for name in symmetries[0].turns
        },
    )


def _posed(model: Model, piece: Snapshot, symmetries: Sequence[Symmetry], pose: Floats) -> Snapshot:
    """After each of the `symmetries` has acted by its entry in a `pose`."""
    if not symmetries:
        return piece
    symmetry, generator = _mixed(symmetries, pose), np.zeros((4, 4))
    generator[:3] = np.column_stack([np.cross(symmetry.spin, np.eye(3)).T, symmetry.velocity])
    rotation, shift = np.hsplit(expm(generator)[:3], [3])
    normals = piece.normals @ rotation.T
    turn = to_complex(frame(piece.normals)[0] @ rotation.T, normals)
    parts = (
        part * (turn * np.exp(1j * symmetry.turns[each.name])) ** each.spin if each.spin else part
        for each, part in zip(model.unknowns, split(piece.x, model.unknowns), strict=True)
    )
    points = piece.points @ rotation.T + shift.T
    return replace(piece, points=points, normals=normals, x=joined(parts))


def _best_pose(
    system: System,
    model: Model,
    moving: Snapshot,
    target: Snapshot,
    symmetries: Sequence[Symmetry],
    start: Floats | None,
) -> Floats:
    """Near a `start`, or else of all. The misses are weighted as a `system`'s mass is."""
    if not (count := len(symmetries)):
        return np.zeros(0)
    (grid, x), (whole, y) = (spread(model, [each], MPI.COMM_SELF) for each in (moving, target))
    areas = grid.total(np.repeat(grid.areas.sum(axis=1), 3), grid.nodes[:, :3])
    stiffest = max(each.weight for each in system.unknowns)
    weights = np.append(by_column(model.unknowns, (u.weight for u in model.unknowns)), stiffest)

    def misses(pose: Floats, nodes: Ints, shares: Floats) -> Floats:
        some = replace(moving, points=grid.points[nodes], normals=grid.normals[nodes], x=x[nodes])
        posed = _posed(model, some, symmetries, pose)
        values, depths = _nearest(whole, y, grid.with_nodes(posed.points, posed.normals))
        gaps = np.column_stack([values - posed.x, depths])
        return (gaps * np.sqrt(np.outer(shares, weights))).ravel()

    if start is None:
        random = np.random.default_rng(0)
        sample = random.choice(grid.count, _NODES, p=areas / areas.sum()), np.ones(_NODES)
        # A generator's size is arbitrary, so its poses must span more than one whole turn.
        poses = [np.zeros(count), *random.uniform(-5, 5, (_POSES * count**2, count))]
        best = sorted(poses, key=lambda pose: float(np.sum(misses(pose, *sample) ** 2)))
        fits = [
            least_squares(misses, p, x_scale=0.3, max_nfev=30, args=sample)
            for p in best[:_IMPROVED]
        ]
        start = min(fits, key=lambda fit: fit.cost).x
    vertices = np.flatnonzero(areas)
    return least_squares(
        misses, start, x_scale=0.3, max_nfev=10, ftol=1e-5, args=(vertices, areas[vertices])
    ).x
