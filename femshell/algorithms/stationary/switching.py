"""The first points of the branches that leave a bifurcation, one for each kind."""

import contextlib
from collections.abc import Iterator

import numpy as np

from femshell.algorithms.stationary.alignment import difference
from femshell.algorithms.stationary.corrector import Direction, corrected
from femshell.algorithms.stationary.events import Event
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.points import BranchPoint
from femshell.algorithms.stationary.systems import Configuration, Systems
from femshell.arrays import Floats
from femshell.errors import ConvergenceError, InputError

# Root mean square. With less, the cells' own asymmetry would steer the branch.
_AMPLITUDE, _MOST_HALVINGS = 0.08, 3
# In u. A first point that is further off may have passed another event.
_FURTHEST = 0.125
# Images under a symmetry leave at rates that agree within this share.
_SAME_RATE = 0.03


def departures(linear: Linearisation, event: Event) -> list[BranchPoint] | None:
    """Those within the range, or None if no branch could be found at all."""
    origin, count = event.coarse.solution.state, len(event.coarse.shapes)
    first = next(_mixes(count))
    longest = min(_AMPLITUDE, 0.8 * linear.systems.longest(origin, _direction(event, first).dx))
    for halvings in range(_MOST_HALVINGS + 1):
        found = _at_amplitude(linear, event, longest / 2**halvings, halvings == _MOST_HALVINGS)
        near = [point for point in found if abs(point.state.u - origin.u) < _FURTHEST]
        inside = [point for point in near if 0 < point.state.u < 1]
        if found and len(inside) == len(found):
            break
    return inside if found else None


def _at_amplitude(
    linear: Linearisation, event: Event, amplitude: float, is_last: bool
) -> list[BranchPoint]:
    """Unless it `is_last` to be tried, one that fails in the first directions is given up."""
    origin, count = event.coarse.solution.state, len(event.coarse.shapes)
    found: list[BranchPoint] = []
    for tried, mix in enumerate(_mixes(count)):
        if tried == 2 and not found and not is_last:
            break
        with contextlib.suppress(ConvergenceError, InputError):
            point = _left(linear, event, mix, amplitude)
            # Newton's method has turned it, and with that changed its amplitude.
            if count > 1 and (turned := _mix_of(linear.systems, event, point.state)) @ mix < 0.999:
                point = _left(linear, event, turned, amplitude)
            if not any(_are_images(point, other, event, amplitude) for other in found):
                found.append(point)
            broken = _orbit(linear.systems, point.state) - _orbit(linear.systems, origin)
            if 0 < count - 1 <= broken:  # a continuous symmetry leads to every other direction
                break
    return found


def _mixes(count: int) -> Iterator[Floats]:
    """Unit vectors in the space of so many critical modes, each with its opposite."""
    for mix in np.random.default_rng(0).normal(size=(1 if count == 1 else count + 1, count)):
        yield from (sign * mix / np.linalg.norm(mix) for sign in (1, -1))


def _direction(event: Event, mix: Floats) -> Direction:
    """A `mix` of the critical modes, across the branch that goes through."""
    origin = event.coarse.solution.state
    mode = Direction(np.tensordot(mix, event.coarse.shapes, 1), 0.0)
    return (mode + event.tangent * -mode.product(event.tangent, origin)).unit(origin)


def _left(linear: Linearisation, event: Event, mix: Floats, amplitude: float) -> BranchPoint:
    systems, origin, away = linear.systems, event.coarse.solution.state, _direction(event, mix)
    guess = systems.moved(origin, amplitude * away.dx, amplitude * away.du)
    guess = systems.renewed(guess, always=True)
    state = corrected(linear, guess, away.on(origin, guess)).state
    return BranchPoint.of(linear, away.on(origin, state))


def _mix_of(systems: Systems, event: Event, state: Configuration) -> Floats:
    origin = event.coarse.solution.state
    change = origin.system.mass * difference(systems, origin, state)
    mix = np.array([origin.system.inner(shape, change) for shape in event.coarse.shapes])
    return mix / np.linalg.norm(mix)


def _orbit(systems: Systems, state: Configuration) -> int:
    """The dimension of a state's orbit under the continuous symmetries."""
    constraints = state.system.constraints
    return len(systems.gauge(state)) + (0 if constraints is None else len(constraints.gauge))


def _are_images(one: BranchPoint, other: BranchPoint, event: Event, amplitude: float) -> bool:
    shifts = [point.state.u - event.coarse.u for point in (one, other)]
    noise = 4 * event.imperfection / amplitude + event.error
    allowed = _SAME_RATE * max(map(abs, shifts)) + noise
    return one.index == other.index and abs(shifts[0] - shifts[1]) < allowed
