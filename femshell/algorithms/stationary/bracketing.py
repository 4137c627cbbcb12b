"""A first guess of the saddle between two minima, after Dewar, Healy and Stewart.

Two images are drawn towards each other, the lower one moving, and each has cells of its own.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femshell.algorithms.stationary.alignment import Alignment
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.saddles import LEAST_SHIFT, lowered, prepared, smoothed
from femshell.algorithms.stationary.systems import DEGREE, Configuration, Systems, transferred
from femshell.discretisation.values import Values
from femshell.errors import ConvergenceError

# Of the first distance between the images: the longest step, and where they have met.
_STEP, _MET = 0.08, 0.1
# Images that come no closer in the first number of steps have met as nearly as they can.
_PATIENCE, _MOST_STEPS = 25, 600
# An image is relaxed once that gains less than this share of what its next step will cost.
_LOOSENESS = 0.5


def highest_between(
    systems: Systems, ends: Sequence[Configuration], in_place: bool
) -> Configuration:
    """The highest state that is met as two `ends` are drawn together, on cells of one degree less.

    With `in_place`, no rigid motion may bring them closer.
    """
    first, least, since = 0.0, np.inf, 0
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
            least, since = (gap, 0) if gap < least - _STEP * first / 10 else (least, since + 1)
            if (relaxed := image.drawn(towards, gap, min(_STEP * first, gap / 3))) is None:
                continue
            if relaxed.energy > image.peak:
                image.peak, since = relaxed.energy, min(since, _PATIENCE // 2)
            if highest is None or relaxed.energy > highest.energy:
                highest = relaxed
    if highest is None:
        raise ConvergenceError("the two states could not be drawn together")
    return highest


@dataclass
class _Image:
    """One of the two states, with its last relaxed `energy` and the highest such."""

    state: Configuration
    linear: Linearisation
    alignment: Alignment
    energy: float = -np.inf
    peak: float = -np.inf
    shift: float = LEAST_SHIFT

    def drawn(self, towards: Values, gap: float, length: float) -> Configuration | None:
        """Relax across the way to the other image. Once relaxed, return that, and go a `length`."""
        state, linear, systems = self.state, self.linear, self.linear.systems
        linear.at(state, self.shift)
        row = state.system.mass * towards / gap
        rest, _, forces = linear.bordered(state, held=[row])
        after, share = lowered(systems, state, rest, forces)
        self.state = relaxed = smoothed(linear, after, [row])
        force, is_cut = abs(float(forces[-1])), share < 0.3
        # The states at one distance from the other image lie on a sphere, not a plane.
        shift = max(force / gap, linear.shift * (3 if is_cut else 0.2), LEAST_SHIFT)
        is_held_back, self.shift = linear.shift == self.shift > 2 * shift, shift
        response = linear.solve(row)
        stiffness = 1 / state.system.inner(row, response)
        length = min(length, systems.longest(state, stiffness * response))
        cost = length * max(force, length * LEAST_SHIFT)
        if is_cut or is_held_back or state.energy - relaxed.energy > _LOOSENESS * cost:
            return None
        step = transferred(stiffness * response, state.grid, relaxed.grid)
        for part in length * 0.5 ** np.arange(4):
            self.state = smoothed(linear, systems.moved(relaxed, part * step), [row])
            if self.state.energy - relaxed.energy < part * (2 * force + part * stiffness):
                break
        self.energy = relaxed.energy
        return relaxed
