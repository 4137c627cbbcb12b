"""A first guess of the saddle between two minima, after Dewar, Healy and Stewart.

Two images are drawn towards each other, the lower one moving, and each has cells of its own.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

from femshell.algorithms.stationary.alignment import Alignment
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.saddles import LEAST_SHIFT, lowered, prepared, smoothed
from femshell.algorithms.stationary.systems import DEGREE, Configuration, Systems, transferred
from femshell.discretisation.values import Values
from femshell.errors import ConvergenceError

# Of the first distance between the images: the longest step, and where they have met.
_STEP, _MET = 0.08, 0.1
# Of steps, of the iterations in one, and of the halvings of one that has passed a ridge.
_MOST_STEPS, _MOST_ITERATIONS, _HALVINGS = 300, 12, 3
# A step has ended once what remains of its length and of its energy is this share of the whole.
_LOOSENESS = 0.25
# An image has passed a ridge if it falls by this share of its rise. Less may be the cells' pull.
_FALL = 0.02


def near_saddle(systems: Systems, ends: Sequence[Configuration], in_place: bool) -> Configuration:
    """The highest state before two `ends` meet or one passes a ridge, on cells of one degree less.

    With `in_place`, no rigid motion may bring them closer.
    """
    with contextlib.ExitStack() as stack:
        images = [
            _Image(
                systems.with_degree(end, DEGREE - 1),
                stack.enter_context(contextlib.closing(Linearisation(systems))),
                Alignment(systems, in_place, is_local=True),
            )
            for end in ends
        ]
        first = images[0].towards(images[1].state)[1]
        for image, other in (images, images[::-1]):
            image.advance(other.state, 0.0, _STEP * first)
            image.bottom = image.state.energy
        for _ in range(_MOST_STEPS):
            image, other = sorted(images, key=lambda each: each.state.energy)
            if (gap := image.towards(other.state)[1]) < _MET * first:
                return other.state
            before, length = image.state, min(_STEP * first, gap / 3)
            if image.falls(other.state, length):
                return _on_ridge(image, before, other.state, length)
    raise ConvergenceError("the two states could not be drawn together")


@dataclass
class _Image:
    """One of the two states, which began with the energy `bottom`."""

    state: Configuration
    linear: Linearisation
    alignment: Alignment
    bottom: float = 0.0
    shift: float = LEAST_SHIFT

    def towards(self, other: Configuration) -> tuple[Values, float]:
        """The rate at which a step shortens the distance to an `other`, and that distance."""
        system, change = self.state.system, self.alignment.difference(self.state, other)
        gap = system.inner(change, system.mass * change) ** 0.5
        return system.mass * change / gap, gap

    def falls(self, other: Configuration, length: float) -> bool:
        """Go a `length` towards an `other`, and say whether that has led over a ridge."""
        before = self.state.energy
        force = self.advance(other, length, length)
        least = _FALL * (before - self.bottom)
        return least > 0 and max(before - self.state.energy, -force * length) > least

    def advance(self, other: Configuration, length: float, scale: float) -> float:
        """Go to the least energy that is a `length` nearer to an `other`, and return its slope.

        Tolerances are those for a step whose length is the `scale`.
        """
        linear, systems, target = self.linear, self.linear.systems, None
        for _ in range(_MOST_ITERATIONS):
            state = self.state = prepared(systems, self.state)
            row, gap = self.towards(other)
            linear.at(state, self.shift)
            response = linear.solve(row)
            response /= state.system.inner(row, response)
            target = gap - length if target is None else target
            rest, _, forces = linear.bordered(state, held=[row])
            relaxed, share = lowered(systems, state, rest, forces)
            force, is_cut = float(forces[-1]), share < 0.3
            # The states at one distance from the other lie on a sphere, not a plane.
            shift = max(abs(force) / gap, linear.shift * (3 if is_cut else 0.2), LEAST_SHIFT)
            is_held_back, self.shift = linear.shift == self.shift > 2 * shift, shift
            cost = scale * max(abs(force), scale * LEAST_SHIFT)
            is_near = (
                max(abs(gap - target) / scale, (state.energy - relaxed.energy) / cost) < _LOOSENESS
            )
            if is_near and not (is_cut or is_held_back):
                self.state = relaxed
                break
            step = transferred((gap - target) * response, state.grid, relaxed.grid)
            nearer = systems.moved(relaxed, step * min(1, systems.longest(relaxed, step)))
            self.state = smoothed(linear, nearer, [row])
        return force


def _on_ridge(
    image: _Image, before: Configuration, other: Configuration, length: float
) -> Configuration:
    """The highest state that bisection finds, once an `image` has fallen in a step's `length`."""
    highest = max(before, image.state, key=lambda state: state.energy)
    for halvings in range(1, _HALVINGS + 1):
        image.state = before
        if not image.falls(other, length / 2**halvings):
            before = image.state
        highest = max(highest, image.state, key=lambda state: state.energy)
    return highest
