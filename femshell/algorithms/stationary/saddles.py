"""The nearest stationary state of a given index, by eigenvector following.

Each step climbs along the lowest modes and descends along all others. Newton's method ends it.
"""

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from femshell.algorithms.modes import Mode
from femshell.algorithms.relaxation import CLOSE_SHIFT
from femshell.algorithms.stationary.alignment import distance
from femshell.algorithms.stationary.corrector import Corrected, corrected
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.systems import Configuration, Systems, transferred
from femshell.arrays import Floats
from femshell.discretisation.grid import Grid
from femshell.discretisation.objective import Point
from femshell.discretisation.values import Values
from femshell.errors import ConvergenceError

LEAST_SHIFT = 0.02
"""Of a Hessian that has to be positive."""

# So many modes beyond the unstable ones get Newton's step too. The shift would slow them.
_SOFT_MODES = 2
_MOST_STEPS, _SMOOTHING_STEPS = 150, 3
# A climb that has not reached a ridge in so many steps has taken a way that leads to none.
_MOST_CONVEX = 30
# The modes of a state mean something once the rest of its step changes no value by more.
_CLOSE_REST = 0.15
# Of the largest of those eigenvalues: how wrong the lowest may be for its mode to be followed.
_DOUBT = 0.2
# Of the energy's scale. The cells' own pull does about this much along a mode that is free.
_NEGLIGIBLE_WORK = 1e-7
# In the longest step: the first and largest along the modes, and that which Newton's method takes.
_TRUST, _CLOSE = 0.7, 0.25
_NOT_FOUND = "no stationary state of index {} was found near the start"


@dataclass(frozen=True)
class _Survey:
    """A `state` that is relaxed across its lowest `modes`, with the `slopes` along them."""

    state: Configuration
    modes: list[Mode]
    slopes: Floats
    shift: float
    """That to try next."""


def nearest_stationary(linear: Linearisation, state: Configuration, index: int) -> Corrected:
    """One with so many unstable modes, at which `linear` is left."""
    systems, first = (
        linear.systems,
        _surveyed(linear, state, index, CLOSE_SHIFT / state.system.core**2),
    )
    if not index or (mode := first.modes[index - 1]).is_unstable:
        return _followed(linear, first, index)
    # Where the energy is convex along a mode, a saddle may lie on either side.
    nearest, reach, failure = None, np.inf, None
    for heading in (-np.copysign(1, first.slopes[index - 1]) * mode.shape, None):
        try:
            found = _followed(linear, first, index, heading, reach)
        except ConvergenceError as error:
            failure = error
            continue
        if (gap := distance(systems, first.state, found.state)) < reach:
            nearest, reach = found, gap
    if nearest is None:
        raise failure or ConvergenceError(_NOT_FOUND.format(index))
    linear.at(nearest.state)
    return nearest


def _followed(
    linear: Linearisation,
    survey: _Survey,
    index: int,
    heading: Values | None = None,
    reach: float = np.inf,
) -> Corrected:
    """With a `heading`, the last mode to be climbed is followed that way until it leads up.

    The search is given up once it is further than a `reach` from the first state.
    """
    origin = survey.state
    systems, trust, close, convex = linear.systems, _TRUST, _CLOSE, 0
    last: tuple[Values, Grid] | None = None
    ahead = None if heading is None else (heading, survey.state.grid)
    for _ in range(_MOST_STEPS):
        state, modes, slopes = survey.state, survey.modes, survey.slopes.copy()
        if ahead is not None:
            sense = state.product(modes[index - 1].shape, transferred(*ahead, state.grid))
            ahead = (
                None
                if sense * slopes[index - 1] > 0
                else (sense * modes[index - 1].shape, state.grid)
            )
            slopes[index - 1] = np.copysign(slopes[index - 1], sense)
        unstable = sum(mode.is_unstable for mode in modes)
        if (convex := convex + (unstable < index)) > _MOST_CONVEX:
            break
        if np.isfinite(reach) and distance(systems, origin, state) > reach:
            break
        noise, scale = modes[0].noise, state.system.scale(Point(state.x, state.energy))
        is_neutral = np.abs([mode.eigenvalue for mode in modes]) < noise
        is_neutral &= slopes**2 < noise * _NEGLIGIBLE_WORK * scale
        step = _along(systems, state, modes, slopes * ~is_neutral, index, trust)
        step *= min(1, trust * systems.longest(state, step))
        after = systems.moved(state, step)
        if unstable == index and close * state.longest(step) > 1:
            neutral = [(mode.shape, state.grid) for mode in itertools.compress(modes, is_neutral)]
            if solution := _converged(linear, replace(after, neutral=tuple(neutral)), index):
                return solution
            close /= 2
        elif linear.serves(after):
            rows = [
                transferred(state.system.mass * m.shape, state.grid, linear.state.grid)
                for m in modes
            ]
            after = smoothed(linear, after, rows)
        turns_back = last and state.product(step, transferred(*last, state.grid)) < 0
        trust, last = trust / 2 if turns_back else min(1.2 * trust, _TRUST), (step, state.grid)
        survey = _surveyed(linear, after, index, survey.shift)
    raise ConvergenceError(_NOT_FOUND.format(index))


def _converged(linear: Linearisation, guess: Configuration, index: int) -> Corrected | None:
    """By Newton's method, on cells that suit the solution, if it has the `index`."""
    with contextlib.suppress(ConvergenceError):
        solution = corrected(linear, guess)
        if (renewed := linear.systems.renewed(solution.state)) is not solution.state:
            solution = corrected(linear, renewed)
        return solution if linear.index == index else None
    return None


def _surveyed(linear: Linearisation, state: Configuration, index: int, shift: float) -> _Survey:
    """Descend across the lowest modes until their eigenvalues can be trusted."""
    systems = linear.systems
    for _ in range(_MOST_STEPS):
        start = prepared(systems, state)
        linear.at(start, shift)
        modes = list(linear.modes(index + _SOFT_MODES).values())
        held = [start.system.mass * mode.shape for mode in modes]
        rest, _, forces = linear.bordered(start, held=held)
        slopes, is_close = (
            forces[-len(modes) :],
            start.system.largest(rest / start.scales) < _CLOSE_REST,
        )
        if not is_close:
            rest, _, forces = linear.bordered(start, held=held[:index])
        state, share = lowered(systems, start, rest, forces)
        shapes = [transferred(mode.shape, start.grid, state.grid) for mode in modes]
        # The least error in a stiff direction moves the soft eigenvalues, as does a large shift.
        lowest, spread = _curvature(state, shapes[0]), max(abs(mode.eigenvalue) for mode in modes)
        has_held = abs(lowest - modes[0].eigenvalue) < _DOUBT * spread + LEAST_SHIFT
        growth = 2 if share < 0.3 else 0 if is_close else 0.25
        shift = max(max(-1.5 * lowest, 0) + LEAST_SHIFT, growth * linear.shift)
        if is_close and has_held and _DOUBT * linear.shift < 2 * spread + LEAST_SHIFT:
            pairs, noise = zip(modes, shapes, strict=True), systems.noise(state)
            return _Survey(
                state, [replace(m, shape=s, noise=noise) for m, s in pairs], slopes, shift
            )
    raise ConvergenceError(f"the start was still moving after {_MOST_STEPS} steps")


def prepared(systems: Systems, state: Configuration) -> Configuration:
    """A `state` from which a step can be taken."""
    if fault := systems.fault(state):
        raise ConvergenceError(fault)
    state = systems.renewed(state)
    return replace(state, x=state.system.imposed(state.x), neutral=())


def lowered(
    systems: Systems, state: Configuration, step: Values, forces: Floats
) -> tuple[Configuration, float]:
    """After as much of a `step` as lowers the Lagrangian enough, and that share of it."""
    known = len(state.multipliers)
    start = replace(state, multipliers=state.multipliers + forces[:known]) if known else state
    slope = state.system.inner(start.lagrangian[1], step)
    for share in min(1.0, systems.longest(state, step)) * 0.5 ** np.arange(7):
        end = systems.moved(start, share * step)
        allowed = share * (slope + 0.9 * abs(slope)) + 1e-12 * abs(start.energy)
        if end.energy - start.energy <= allowed:
            break
    return end, float(share)


def smoothed(linear: Linearisation, state: Configuration, held: Sequence[Values]) -> Configuration:
    """After some steps with the factors at hand, across the `held` rows that go with those.

    They take out the stiff errors of a long step, which would spoil the next Hessian.
    """
    for _ in range(_SMOOTHING_STEPS):
        rows = [transferred(row, linear.state.grid, state.grid) for row in held]
        step, _, forces = linear.bordered(state, held=rows)
        after, share = lowered(linear.systems, state, step, forces)
        if share < 0.1:
            break
        state = after
    return state


def _curvature(state: Configuration, mode: Values) -> float:
    """The Lagrangian's second derivative along a `mode`, by a difference."""
    length = 1e-5 * state.longest(mode)
    ahead = replace(state, x=state.x + length * mode)
    return state.system.inner(mode, ahead.lagrangian[1] - state.lagrangian[1]) / length


def _along(
    systems: Systems,
    state: Configuration,
    modes: list[Mode],
    slopes: Floats,
    index: int,
    trust: float,
) -> Values:
    """Newton's step along the `modes` that curve as they should, and a full one along the rest."""
    step = np.zeros_like(state.x)
    for number, (mode, slope) in enumerate(zip(modes, slopes, strict=True)):
        length = trust * systems.longest(state, mode.shape)
        if mode.is_unstable == (number < index):
            length = min(length, abs(slope) / max(abs(mode.eigenvalue), mode.noise))
        step += np.copysign(length, slope) * (1 if number < index else -1) * mode.shape
    return step
