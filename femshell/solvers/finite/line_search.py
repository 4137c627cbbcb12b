"""How far to go along a direction."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from femshell.arrays import Complexes
from femshell.solvers.finite.energy import Energy
from femshell.solvers.finite.profiles import moved

_SHORTEST, _LONGEST = 1e-6, 64


@dataclass(frozen=True)
class Point:
    z: Complexes
    value: float


def along(
    energy: Energy, start: Point, direction: Complexes, promise: float
) -> tuple[float, Point]:
    """A length of step and its end, where a quadratic model says that length 1 gains `promise`."""
    rounding = 1e-13 * (1 + abs(start.value))
    length, end = 1.0, _reach(energy, start, direction)
    while not start.value - end.value >= 0.2 * length * promise - rounding:
        length /= 2
        if length < _SHORTEST:
            return 0, start
        end = _reach(energy, start, length * direction)
    while 1 <= length < _LONGEST and start.value - end.value > 1.4 * length * promise + rounding:
        further = _reach(energy, start, 2 * length * direction)
        if not further.value < end.value:
            break
        length, end = 2 * length, further
    return length, end


def leave_saddle(energy: Energy, start: Point, mode: Complexes) -> Point:
    """The lowest of a range of points on both sides of `start`, along a `mode`."""
    largest = energy.grid.comm.allreduce(np.abs(mode).max(initial=0), MPI.MAX)
    best = start
    for length in np.outer(0.4 ** np.arange(7), [1, -1]).ravel():
        end = _reach(energy, start, length / largest * mode)
        best = min(best, end, key=lambda point: point.value)
    return best


def _reach(energy: Energy, start: Point, step: Complexes) -> Point:
    z = moved(start.z, step)
    return Point(z, energy.value(z))
