"""The nearest stationary state of a given index, by eigenvector following.

Each step climbs along the lowest modes and descends along all others. Newton's method ends it.
"""

import contextlib
import itertools
import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femshell.algorithms.modes import Mode
from femshell.algorithms.relaxation import CLOSE_SHIFT
from femshell.algorithms.stationary.corrector import Corrected, corrected
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.systems import Configuration, Systems, transferred
from femshell.arrays import Floats
from femshell.discretisation.objective import Point
from femshell.discretisation.values import Values
from femshell.errors import ConvergenceError

log = logging.getLogger(__name__)

LEAST_SHIFT = 0.02
"""Of a Hessian that has to be positive."""
RELAXED = 0.15
"""The modes of a state mean something once the rest of its step changes no value by more."""

# So many modes beyond the unstable ones get Newton's step too. The shift would slow them.
_SOFT_MODES = 2
_MOST_STEPS, _SMOOTHING_STEPS = 300, 3
# Of the largest of those eigenvalues: how wrong the lowest may be for its mode to be followed.
_DOUBT = 0.2
# Of the energy's scale. The cells' own pull does about this much along a mode that is free.
_NEGLIGIBLE_WORK = 1e-7
# In the longest step: the first and largest along the modes, and that which Newton's method takes.
_TRUST, _CLOSE = 0.7, 0.25


def nearest_stationary(linear: Linearisation, state: Configuration, index: int) -> Corrected:
    """One with so many unstable modes, at which `linear` is left."""
    systems, shift = linear.systems, CLOSE_SHIFT / state.system.core**2
    trust, close, last = _TRUST, _CLOSE, None
    for _ in range(_MOST_STEPS):
        start = prepared(systems, state)
        linear.at(start, shift)
        found, noise = linear.modes(index + _SOFT_MODES).values(), systems.noise(start)
        modes = [replace(mode, noise=noise) for mode in found]
        held = [start.system.mass * mode.shape for mode in modes]
        rest, _, forces = linear.bordered(start, held=held)
        slopes, is_close = forces[-len(modes) :], start.system.largest(rest) < RELAXED
        if not is_close:
            rest, _, forces = linear.bordered(start, held=held[:index])
        state, share = lowered(systems, start, rest, forces)
        # The least error in a stiff direction moves the soft eigenvalues, as does a large shift.
        lowest, spread = (
            _curvature(state, transferred(modes[0].shape, start.grid, state.grid)),
            max(abs(m.eigenvalue) for m in modes),
        )
        is_relaxed = is_close and abs(lowest - modes[0].eigenvalue) < _DOUBT * spread + LEAST_SHIFT
        is_relaxed &= _DOUBT * linear.shift < 2 * spread + LEAST_SHIFT
        shift = max(-1.5 * lowest, 0) + LEAST_SHIFT
        shift = max(shift, linear.shift * (2 if share < 0.3 else 0 if is_close else 0.25))
        log.debug(
            "energy %.8g, rest %.2g × %.2g, eigenvalues %s, slopes %s, trust %.2g",
            state.energy,
            start.system.largest(rest),
            share,
            np.round([mode.eigenvalue for mode in modes], 3),
            np.round(slopes, 4),
            trust,
        )
        if not is_relaxed:
            continue
        least = (noise * _NEGLIGIBLE_WORK * start.system.scale(Point(start.x, start.energy))) ** 0.5
        is_neutral = (np.abs([m.eigenvalue for m in modes]) < noise) & (np.abs(slopes) < least)
        neutral = tuple((m.shape, start.grid) for m in itertools.compress(modes, is_neutral))
        slopes = np.where(is_neutral, 0, slopes)
        step = _along(systems, start, modes, slopes, index, trust)
        step *= min(1, trust * systems.longest(start, step))
        if sum(mode.is_unstable for mode in modes) == index and close * start.longest(step) > 1:
            with contextlib.suppress(ConvergenceError):
                solution = corrected(
                    linear,
                    replace(
                        systems.moved(state, transferred(step, start.grid, state.grid)),
                        neutral=neutral,
                    ),
                )
                if linear.index == index and systems.renewed(solution.state) is solution.state:
                    return solution
                if linear.index == index:
                    state = solution.state
                    continue
            close /= 2
        turns_back = last and start.product(step, transferred(*last, start.grid)) < 0
        trust = trust / 2 if turns_back else min(1.2 * trust, _TRUST)
        state, last = (
            systems.moved(state, transferred(step, start.grid, state.grid)),
            (step, start.grid),
        )
        if linear.state is start:
            state = smoothed(linear, state, held)
    raise ConvergenceError(
        f"no stationary state of index {index} was found within {_MOST_STEPS} steps of the start"
    )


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
