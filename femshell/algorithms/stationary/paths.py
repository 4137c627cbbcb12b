"""A path of least energy between two minima: saddles, and the steepest descents from them.

If a saddle's descents end in other minima than the two, those are joined in turn.
"""

from dataclasses import dataclass, replace

import numpy as np

from femshell.algorithms.modes import Mode
from femshell.algorithms.stationary.alignment import Alignment, distance
from femshell.algorithms.stationary.bracketing import near_saddle
from femshell.algorithms.stationary.corrector import Corrected
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.saddles import (
    LEAST_SHIFT,
    lowered,
    nearest_stationary,
    prepared,
    smoothed,
)
from femshell.algorithms.stationary.systems import DEGREE, Configuration, Stored
from femshell.discretisation.values import Values
from femshell.errors import ConvergenceError
from femshell.progress import stage

SAME_STATE = 0.02
"""Two solutions of one minimum on different cells are nearer than this, in root mean square."""

_MOST_SADDLES, _MOST_STEPS = 8, 600
# Of the distance between the two minima. Longer steps would cut the corners of the path.
_STEP = 0.08
# Of the longest step, with which a descent leaves its saddle.
_FIRST_STEP = 0.3


@dataclass(frozen=True)
class Frame:
    """A state on a path, with its `energy` and the `length` of the step that led to it."""

    state: Stored
    energy: float
    length: float


@dataclass(frozen=True)
class Passage:
    """The `frames` from one minimum over a `saddle` to the next."""

    frames: list[Frame]
    saddle: Corrected


class PathSearch:
    """Among minima that lie about a `span` apart, in root mean square."""

    def __init__(self, linear: Linearisation, span: float) -> None:
        self._linear, self._systems, self._step = linear, linear.systems, _STEP * span
        self._same, self._saddles = min(SAME_STATE, span / 4), 0

    def joined(
        self, first: Configuration, last: Configuration, in_place: bool = False
    ) -> list[Passage]:
        """The passages from a `first` minimum to the `last`, which is aligned with it.

        With `in_place`, no rigid motion may bring the two closer.
        """
        systems, linear = self._systems, self._linear
        self._saddles += 1
        if self._saddles > _MOST_SADDLES:
            raise ConvergenceError(f"{_MOST_SADDLES} saddles did not join the two states")
        stage("drawing the two states together")
        guess = systems.with_degree(near_saddle(systems, (first, last), in_place), DEGREE)
        stage("converging on a saddle")
        saddle, mode = nearest_stationary(linear, guess, 1), linear.modes(1, [0])[0]
        stage("descending from the saddle")
        (back, start), (forth, end) = (
            self._descent(saddle.state, mode, sense) for sense in (1, -1)
        )

        def gap(state: Configuration, goal: Configuration) -> float:
            return Alignment(systems, in_place, is_local=True).distance(state, goal)

        gaps, crossed = [gap(start, first), gap(end, last)], [gap(end, first), gap(start, last)]
        if sum(crossed) < sum(gaps):
            gaps, back, start, forth, end = crossed, forth, end, back, start
        passages = [Passage(_reversed(back) + forth[1:], saddle)]
        if gaps[0] > self._same:
            before = self._onwards(start, first)[::-1]
            passages = [replace(each, frames=_reversed(each.frames)) for each in before] + passages
        return passages + (self._onwards(end, last) if gaps[1] > self._same else [])

    def _onwards(self, state: Configuration, goal: Configuration) -> list[Passage]:
        """None, if a minimum is an image of the `goal`."""
        image = Alignment(self._systems).image(goal, state)
        return (
            self.joined(state, image) if distance(self._systems, state, image) > self._same else []
        )

    def _descent(
        self, saddle: Configuration, mode: Mode, sense: int
    ) -> tuple[list[Frame], Configuration]:
        """The frames from a `saddle` on, by implicit steps of the gradient flow, and their end."""
        systems, linear, away = self._systems, self._linear, sense * mode.shape
        for amplitude in self._room(saddle, away, _FIRST_STEP) * 0.5 ** np.arange(8):
            state = systems.moved(saddle, amplitude * away)
            if state.energy < saddle.energy + mode.eigenvalue * amplitude**2 / 4:
                break
        frames = [Frame(Stored.of(saddle), saddle.energy, 0.0)]
        shown, shift = saddle, max(-2 * mode.eigenvalue, LEAST_SHIFT)
        for _ in range(_MOST_STEPS):
            start = prepared(systems, state)
            linear.at(start, shift)
            step, _, forces = linear.bordered(start)
            room = self._room(start, step)
            state = lowered(systems, start, min(room, 1) * step, forces)[0]
            state = smoothed(linear, state, [start.system.mass * step])
            # The shift is the inverse of the time step.
            shift = max(linear.shift * float(np.clip(1 / room, 0.4, 2)), LEAST_SHIFT)
            if is_over := room > 2 and linear.shift < 2 * LEAST_SHIFT:
                state = nearest_stationary(linear, state, 0).state
            length = distance(systems, state, shown)
            if is_over or length > self._step / 3:
                frames.append(Frame(Stored.of(shown := state), state.energy, length))
            if is_over:
                return frames, state
        raise ConvergenceError("the descent from a saddle reached no minimum")

    def _room(self, state: Configuration, step: Values, share: float = 1.0) -> float:
        """The greatest multiple of a `step` to take, within a `share` of what the cells allow."""
        length = state.product(step, step) ** 0.5 + 1e-300
        return min(share * self._systems.longest(state, step), self._step / length)


def _reversed(frames: list[Frame]) -> list[Frame]:
    lengths = [0.0, *(each.length for each in frames[:0:-1])]
    return [replace(f, length=length) for f, length in zip(frames[::-1], lengths, strict=True)]
