"""Whether two states lie on one branch of minima."""

import numpy as np

from femshell.arrays import Floats, dot, norm
from femshell.state import State

# Fractions of the surface's extent, and of k. Erring towards "different" only costs solves.
_LONGEST_MOVE = 0.04
_SAME_SHAPE = 0.01
_ENERGY_NOISE = 1e-3
_MOST_MISALIGNMENT = 0.01
_PROBES = 300


def is_lower(state: State, other: State) -> bool:
    """For two states of one problem: lower by more than their meshes can explain."""
    k1, _, k3 = state.inputs["k"]
    unknown = _ENERGY_NOISE * (k1 + k3) / 2
    noise = sum(each.figures.get("energy_error") or unknown for each in (state, other))
    return state.figures["energy"] < other.figures["energy"] - noise


def are_same(one: State, other: State) -> bool:
    """For two states of one problem: the same minimum, or its image under a symmetry."""
    if _charges(one) != _charges(other) or is_lower(one, other) or is_lower(other, one):
        return False
    difference = _separations(one) - _separations(other)
    return bool(np.abs(difference).max(initial=0) < _SAME_SHAPE)


def is_small_step(before: State, after: State) -> bool:
    """Whether a state has only crept on from the one that it was started from."""
    if _charges(before) != _charges(after):
        return False
    if not before.defects:
        probes = slice(None, None, len(after.field.points) // _PROBES + 1)
        cosines = dot(before.sample(after.field.points[probes]), after.field.director[probes])
        turns = after.field.symmetry * np.arccos(cosines.clip(-1, 1))
        return bool(np.mean(np.sin(turns / 2) ** 2) < _MOST_MISALIGNMENT)
    gaps = norm(_places(before)[:, None] - _places(after))
    return bool(max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < _LONGEST_MOVE)


def _charges(state: State) -> list[float]:
    return sorted(round(defect.charge, 6) for defect in state.defects)


def _places(state: State) -> Floats:
    """The defects' positions from the middle of the surface, in units of its extent."""
    low, high = state.field.points.min(axis=0), state.field.points.max(axis=0)
    positions = np.reshape([defect.position for defect in state.defects], (-1, 3))
    return (positions - (low + high) / 2) / (high - low).max()


def _separations(state: State) -> Floats:
    places = _places(state)
    return np.append(np.sort(norm(places)), np.sort(norm(places[:, None] - places), axis=None))
