"""How far to go along a direction."""

import numpy as np

from femshell.discretisation.objective import Objective, Point, Vector

_SHORTEST, _LONGEST = 1e-6, 64


def line_search(
    objective: Objective, start: Point, direction: Vector, predicted_decrease: float
) -> tuple[float, Point]:
    """A multiple of a Newton step that lowers the energy, and its end. 0 if there is none."""
    longest = min(objective.longest(direction), _LONGEST)
    first = length = min(1.0, longest)
    end = _step(objective, start, length * direction)
    while not start.value - end.value >= 0.2 * length * predicted_decrease - rounding(start):
        length /= 2
        if length < _SHORTEST * first:
            return 0, start
        end = _step(objective, start, length * direction)
    while 1 <= length <= longest / 2:
        if start.value - end.value < 1.4 * length * predicted_decrease + rounding(start):
            break
        further = _step(objective, start, 2 * length * direction)
        if not further.value < end.value:
            break
        length, end = 2 * length, further
    return length, end


def leave_saddle(objective: Objective, start: Point, mode: Vector) -> Point:
    """The lowest of a range of points on both sides of `start`, along a `mode`."""
    mode = mode * min(1 / objective.largest(mode), objective.longest(mode))
    best = start
    for length in 0.4 ** np.arange(7):
        ends = [_step(objective, start, sign * length * mode) for sign in (1, -1)]
        lowest = min(ends, key=lambda point: point.value)
        if lowest.value < best.value:
            best = lowest
        elif best is not start:
            break
    return best


def rounding(point: Point) -> float:
    """The change of energy that rounding can fake."""
    return 1e-13 * (0.1 + abs(point.value))


def _step(objective: Objective, start: Point, step: Vector) -> Point:
    if not objective.admits(start.x, step):
        return Point(start.x, np.inf)
    x = objective.moved(start.x, step)
    return Point(x, objective.value(x))
