"""A path of least energy between two minima: saddles, and the steepest descents from them.

Two images are drawn towards each other, the lower one moving (Dewar, Healy and Stewart's method).
The highest state on their way starts a search for a saddle. If its descents end in other minima
than the two, those are joined in turn. Every state has cells of its own.
"""

import contextlib
import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from femshell.algorithms.stationary.alignment import Alignment, distance
from femshell.algorithms.stationary.corrector import Corrected
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.saddles import (
    LEAST_SHIFT,
    lowered,
    nearest_stationary,
    prepared,
    smoothed,
)
from femshell.algorithms.stationary.systems import (
    DEGREE,
    Configuration,
    Stored,
    transferred,
)
from femshell.discretisation.values import Values
from femshell.errors import ConvergenceError
from femshell.progress import stage

log = logging.getLogger(__name__)

SAME_STATE = 0.02
"""Two solutions of one minimum on different cells are nearer than this, in root mean square."""

_MOST_SADDLES, _MOST_STEPS = 8, 600
# Of the first distance between the images: the longest step, and where they have met.
_STRIDE, _MET = 0.08, 0.1
# Images that come no closer in so many steps have met as nearly as they can.
_PATIENCE = 25
# An image is relaxed once that gains less than this share of what its next stride will cost.
_LOOSENESS = 0.5
# Of the longest step, with which a descent leaves its saddle.
_KICK = 0.3


@dataclass(frozen=True)
class Frame:
    """A state on a path, with its `energy` and the `length` of the step that led to it."""

    state: Stored
    energy: float
    length: float


@dataclass(frozen=True)
class Passage:
    """The frames from one minimum to the next, among which the `saddle` has the number `top`."""

    frames: list[Frame]
    saddle: Corrected
    top: int

    @property
    def reversed(self) -> "Passage":
        frames, lengths = self.frames[::-1], [0.0, *(each.length for each in self.frames[:0:-1])]
        frames = [replace(f, length=length) for f, length in zip(frames, lengths, strict=True)]
        return Passage(frames, self.saddle, len(frames) - 1 - self.top)


@dataclass
class _Image:
    """One of the two states that are drawn together, with its last relaxed `energy`."""

    state: Configuration
    linear: Linearisation
    alignment: Alignment
    energy: float = -np.inf
    peak: float = -np.inf
    shift: float = LEAST_SHIFT

    def drawn(self, towards: Values, gap: float, stride: float) -> Configuration | None:
        """Relax across the way to the other image. Once relaxed, return that, and go a `stride`."""
        state, linear, systems = self.state, self.linear, self.linear.systems
        linear.at(state, self.shift)
        row = state.system.mass * towards / gap
        rest, _, forces = linear.bordered(state, held=[row])
        after, share = lowered(systems, state, rest, forces)
        self.state = relaxed = smoothed(linear, after, [row])
        # The states at one distance from the other image lie on a sphere, not a plane.
        force = abs(float(forces[-1]))
        shift = max(force / gap, linear.shift * (3 if share < 0.3 else 0.2), LEAST_SHIFT)
        is_falling, self.shift = linear.shift == self.shift > 2 * shift, shift
        step = linear.solve(row)
        stiffness = 1 / state.system.inner(row, step)
        stride *= min(1, systems.longest(state, step * stride * stiffness))
        log.debug(
            "gap %.3g, energy %.7g to %.7g, shift %.2g, force %.2g",
            gap,
            state.energy,
            relaxed.energy,
            linear.shift,
            force,
        )
        if (
            share < 0.3
            or is_falling
            or state.energy - relaxed.energy
            > _LOOSENESS * stride * max(force, stride * LEAST_SHIFT)
        ):
            return None
        step, self.energy = transferred(step * stiffness, state.grid, relaxed.grid), relaxed.energy
        for length in stride * 0.5 ** np.arange(4):
            self.state = smoothed(linear, systems.moved(relaxed, length * step), [row])
            if self.state.energy - relaxed.energy < length * (2 * force + length * stiffness):
                break
        return relaxed


class PathSearch:
    """Among minima of some `systems` that lie about a `span` apart, in root mean square."""

    def __init__(self, linear: Linearisation, span: float) -> None:
        self._linear, self._systems, self._span = linear, linear.systems, span
        self._same, self._saddles = min(SAME_STATE, span / 4), 0

    def joined(
        self, first: Configuration, last: Configuration, in_place: bool = False
    ) -> list[Passage]:
        """The passages from a `first` minimum to the `last`, which is aligned with it.

        With `in_place`, a rigid motion is not to bring the two closer.
        """
        systems, linear = self._systems, self._linear
        self._saddles += 1
        if self._saddles > _MOST_SADDLES:
            raise ConvergenceError(f"{_MOST_SADDLES} saddles did not join the two states")
        stage("drawing the two states together")
        guess = systems.with_degree(self._highest_between((first, last), in_place), DEGREE)
        stage("converging on a saddle")
        saddle = nearest_stationary(linear, guess, 1)
        mode = linear.modes(1, [0])[0]
        stage("descending from the saddle")
        sides = [
            self._descent(saddle.state, sign * mode.shape, mode.eigenvalue) for sign in (1, -1)
        ]
        gaps = [
            [
                Alignment(systems, in_place, is_local=True).distance(end, goal)
                for goal in (first, last)
            ]
            for _, end in sides
        ]
        if gaps[1][0] + gaps[0][1] < gaps[0][0] + gaps[1][1]:
            sides, gaps = sides[::-1], gaps[::-1]
        (back, start), (forth, end) = sides
        half = Passage(back, saddle, 0).reversed
        passages = [Passage(half.frames + forth[1:], saddle, half.top)]
        if gaps[0][0] > self._same and not self._is_image(start, first):
            before = self.joined(start, Alignment(systems).image(first, start))
            passages = [each.reversed for each in before[::-1]] + passages
        if gaps[1][1] > self._same and not self._is_image(end, last):
            passages += self.joined(end, Alignment(systems).image(last, end))
        return passages

    def _is_image(self, state: Configuration, other: Configuration) -> bool:
        return Alignment(self._systems).distance(state, other) < self._same

    def _highest_between(self, ends: Sequence[Configuration], in_place: bool) -> Configuration:
        systems, first, least, since = self._systems, 0.0, np.inf, 0
        highest: Configuration | None = None
        with contextlib.ExitStack() as stack:
            images = [
                _Image(
                    systems.with_degree(end, DEGREE - 1),
                    stack.enter_context(contextlib.closing(Linearisation(systems))),
                    Alignment(systems, in_place, is_local=True),
                )
                for end in ends
            ]
            for _ in range(_MOST_STEPS):
                image, other = sorted(images, key=lambda each: each.energy)
                state = image.state = prepared(systems, image.state)
                towards = image.alignment.difference(state, other.state)
                gap = state.system.inner(towards, state.system.mass * towards) ** 0.5
                if gap < _MET * (first := first or gap) or since > _PATIENCE:
                    break
                since = 0 if gap < least - _STRIDE * first / 10 else since + 1
                least = least if since else gap
                relaxed = image.drawn(towards, gap, min(_STRIDE * first, gap / 3))
                if relaxed and relaxed.energy > image.peak:
                    image.peak, since = relaxed.energy, min(since, _PATIENCE // 2)
                if relaxed and (not highest or relaxed.energy > highest.energy):
                    highest = relaxed
        if highest is None:
            raise ConvergenceError("the two states could not be drawn together")
        return highest

    def _descent(
        self, saddle: Configuration, mode: Values, eigenvalue: float
    ) -> tuple[list[Frame], Configuration]:
        """The frames from a `saddle` on, by implicit steps of the gradient flow, and their end."""
        systems, linear, stride = self._systems, self._linear, _STRIDE * self._span
        kick = min(
            _KICK * systems.longest(saddle, mode), stride / saddle.product(mode, mode) ** 0.5
        )
        for amplitude in kick * 0.5 ** np.arange(8):
            state = systems.moved(saddle, amplitude * mode)
            if state.energy < saddle.energy + eigenvalue * amplitude**2 / 4:
                break
        frames, shown, shift = (
            [Frame(Stored.of(saddle), saddle.energy, 0.0)],
            saddle,
            -2 * eigenvalue,
        )
        for count in itertools.count():
            if count == _MOST_STEPS:
                raise ConvergenceError("the descent from a saddle reached no minimum")
            start = prepared(systems, state)
            linear.at(start, shift)
            step, _, forces = linear.bordered(start)
            room = min(
                systems.longest(start, step), stride / (start.product(step, step) ** 0.5 + 1e-300)
            )
            state, _ = lowered(systems, start, min(room, 1) * step, forces)
            state = smoothed(linear, state, [start.system.mass * step])
            shift = max(linear.shift * float(np.clip(1 / room, 0.4, 2)), LEAST_SHIFT)
            is_over = room > 2 and linear.shift < 2 * LEAST_SHIFT
            log.debug("descent: energy %.7g, room %.2g, shift %.2g", state.energy, room, shift)
            if is_over:
                state = nearest_stationary(linear, state, 0).state
            length = distance(systems, state, shown)
            if is_over or length > stride / 3:
                frames.append(Frame(Stored.of(shown := state), state.energy, length))
            if is_over:
                break
        return frames, state
