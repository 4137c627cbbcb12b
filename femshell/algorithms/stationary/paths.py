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
from femshell.algorithms.stationary.systems import DEGREE, Configuration, Stored, Systems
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
_PATIENCE = 20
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
    shift: float = LEAST_SHIFT


class PathSearch:
    """Among minima of some `systems` that lie about a `span` apart, in root mean square."""

    def __init__(self, linear: Linearisation, span: float) -> None:
        self._linear, self._systems, self._span = linear, linear.systems, span
        self._same, self._saddles = min(SAME_STATE, span / 4), 0

    def joined(self, first: Configuration, last: Configuration, in_place: bool = False) -> list[Passage]:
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
        gaps = [[self._gaps(end, goal) for goal in (first, last)] for _, end in sides]
        # Where a symmetry maps one state to the other, only the gaps as they lie tell them apart.
        costs = [gaps[0][0] + gaps[1][1], gaps[1][0] + gaps[0][1]]
        which = int(abs(costs[0][0] - costs[1][0]) < self._same)
        if costs[1][which] < costs[0][which]:
            sides, gaps = sides[::-1], gaps[::-1]
        (back, start), (forth, end) = sides
        half = Passage(back, saddle, 0).reversed
        passages = [Passage(half.frames + forth[1:], saddle, half.top)]
        if gaps[0][0][0] > self._same:
            before = self.joined(start, Alignment(systems).image(first, start))
            passages = [each.reversed for each in before[::-1]] + passages
        if gaps[1][1][0] > self._same:
            passages += self.joined(end, Alignment(systems).image(last, end))
        return passages

    def _gaps(self, state: Configuration, goal: Configuration) -> np.ndarray:
        """The distances after the best symmetry, and after the best that moves nothing."""
        alignments = (Alignment(self._systems, in_place) for in_place in (False, True))
        return np.array([each.distance(state, goal) for each in alignments])

    def _highest_between(self, ends: Sequence[Configuration], in_place: bool) -> Configuration:
        systems, first, least, since = self._systems, 0.0, np.inf, 0
        with contextlib.ExitStack() as stack:
            images = [
                _Image(
                    systems.with_degree(end, DEGREE - 1),
                    stack.enter_context(contextlib.closing(Linearisation(systems))),
                    Alignment(systems, in_place, is_local=True),
                )
                for end in ends
            ]
            track: list[Configuration] = []
            while since < _PATIENCE:
                image, other = sorted(images, key=lambda each: each.energy)
                state, linear = prepared(systems, image.state), image.linear
                system, towards = state.system, image.alignment.difference(state, other.state)
                gap = system.inner(towards, system.mass * towards) ** 0.5
                first = first or gap
                least, since = (gap, 0) if gap < least - _STRIDE * first / 10 else (least, since + 1)
                if gap < _MET * first and track:
                    break
                linear.at(state, image.shift)
                row = system.mass * towards / gap
                forces = linear.bordered(state, held=[row])[2]
                image.state = relaxed = smoothed(linear, state, [row])
                # The states at one distance from the other image lie on a sphere, not a plane.
                image.shift = max(forces[-1] / gap, linear.shift / 4, LEAST_SHIFT)
                step = linear.solve(row)
                step *= min(_STRIDE * first, gap / 3) / system.inner(row, step)
                step *= min(1, relaxed.longest(step))
                log.debug("gap %.3g, energy %.7g to %.7g, shift %.2g, force %.2g", gap, state.energy, relaxed.energy, linear.shift, forces[-1])
                # It is relaxed once that gains less than the next step will cost.
                cost = abs(forces[-1]) * system.inner(row, step)
                cost += linear.shift * system.inner(step, system.mass * step) / 2
                if state.energy - relaxed.energy < cost:
                    image.energy, track = relaxed.energy, [max([*track, relaxed], key=_energy)]
                    image.state = smoothed(linear, self._moved(relaxed, step), [row])
        if not track:
            raise ConvergenceError("the two states could not be drawn together")
        return track[0]

    def _descent(
        self, saddle: Configuration, mode: Values, eigenvalue: float
    ) -> tuple[list[Frame], Configuration]:
        """The frames from a `saddle` on, by implicit steps of the gradient flow, and the minimum."""
        systems, linear, stride = self._systems, self._linear, _STRIDE * self._span
        kick = min(_KICK * saddle.longest(mode), stride / saddle.product(mode, mode) ** 0.5)
        for amplitude in kick * 0.5 ** np.arange(8):
            state = self._moved(saddle, amplitude * mode)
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
            room = min(start.longest(step), stride / (start.product(step, step) ** 0.5 + 1e-300))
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

    def _moved(self, state: Configuration, step: Values) -> Configuration:
        end = self._systems.moved(state, step)
        return replace(end, wear=state.wear + self._systems.wear(state, end))


def _energy(state: Configuration) -> float:
    return state.energy
