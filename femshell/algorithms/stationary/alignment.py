"""Comparing two states on different cells, as they are or after the best symmetry."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.linalg import expm, null_space
from scipy.optimize import least_squares

from femshell.algorithms.stationary.systems import Configuration, Systems, gathered
from femshell.arrays import Floats
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import locate
from femshell.discretisation.probing.symmetries import Symmetry
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.transfer import Transfer
from femshell.discretisation.values import Values, joined, split
from femshell.frames import frame, to_complex
from femshell.model.model import Model
from femshell.parallel import on_root

# So many nodes are compared, in so many random poses for each pair of generators. The best few
# are then improved.
_NODES, _POSES, _IMPROVED = 300, 30, 4


def difference(systems: Systems, state: Configuration, other: Configuration) -> Values:
    """The change of a `state`'s values that would make it the `other`, to first order."""
    grid, x = systems.placed(state)
    values, gaps = _nearest(*gathered(*systems.placed(other)), grid)
    change = systems.offset(state, gaps)
    change[:, : x.shape[1]] = values - x
    return change * state.system.free


def distance(systems: Systems, state: Configuration, other: Configuration) -> float:
    """The root mean square of their `difference`."""
    change = difference(systems, state, other)
    return state.product(change, change) ** 0.5


def aligned(
    systems: Systems, state: Configuration, target: Configuration, in_place: bool = False
) -> Configuration:
    """The image of a `state` under a continuous symmetry that is nearest to a `target`.

    With `in_place`, the unknowns may turn about the normal, and nothing may move.
    """
    symmetries = [_turns(each) if in_place else each for each in systems.symmetries(state.u)]
    if not any(symmetries):
        return state
    moving, staying = (
        Snapshot.gathered(*systems.placed(s), s.system.core) for s in (state, target)
    )
    trios = list(zip(moving, staying, symmetries, strict=True))
    poses = on_root(systems.comm, lambda: [_best_pose(systems.model, *trio) for trio in trios])
    pieces = [
        _posed(systems.model, piece, generators, pose)
        for (piece, _, generators), pose in zip(trios, poses, strict=True)
    ]
    return replace(systems.configuration(pieces, state.u), multipliers=state.multipliers)


def _nearest(whole: Grid, x: Values, wanted: Grid) -> tuple[Values, Floats]:
    """The values where a `whole` grid is nearest to each node that is `wanted`, and the way there."""
    cells, places, _ = locate(whole, wanted.points)
    feet = np.einsum("ns,nsi->ni", whole.element.values(places), whole.points[whole.nodes[cells]])
    return Transfer(whole, wanted, cells, places)(x), wanted.shared(feet - wanted.points)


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
        {name: mix @ [each.turns[name] for each in symmetries] for name in symmetries[0].turns},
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
    model: Model, moving: Snapshot, target: Snapshot, symmetries: Sequence[Symmetry]
) -> Floats:
    count, random = len(symmetries), np.random.default_rng(0)
    if not count:
        return np.zeros(0)
    (grid, x), (whole, y) = (spread(model, [each], MPI.COMM_SELF) for each in (moving, target))
    some = random.choice(grid.count, _NODES, p=grid.lumped_areas / grid.lumped_areas.sum())
    sample = replace(moving, points=grid.points[some], normals=grid.normals[some], x=x[some])

    def misses(pose: Floats) -> Floats:
        posed = _posed(model, sample, symmetries, pose)
        values, gaps = _nearest(whole, y, grid.with_nodes(posed.points, posed.normals))
        return np.append(values - posed.x, gaps)

    # A generator's size is arbitrary, so its poses must span more than one whole turn.
    poses = [np.zeros(count), *random.uniform(-5, 5, (_POSES * count**2, count))]
    best = sorted(poses, key=lambda pose: float(np.sum(misses(pose) ** 2)))[:_IMPROVED]
    fits = [least_squares(misses, pose, x_scale=0.3, max_nfev=30) for pose in best]
    return min(fits, key=lambda fit: fit.cost).x
