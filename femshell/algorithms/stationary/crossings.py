"""Where two stable branches have the same energy."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq

from femshell.algorithms.stationary.corrector import Corrected, Direction, corrected
from femshell.algorithms.stationary.events import SAFETY
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.systems import DEGREE, Configuration, Systems
from femshell.errors import ConvergenceError

# In u: the last Newton step, and the least overlap of two branches that do not merely meet.
_TOLERANCE = 1e-6
_MOST_STEPS = 8
# Of the slopes. Branches that differ by less are one, with the errors of two meshes.
_LEAST_ANGLE = 1e-4


@dataclass(frozen=True)
class Stretch:
    """A stable piece of a branch, from the `u`, `energies` and `slopes` of its two ends."""

    u: Sequence[float]
    energies: Sequence[float]
    slopes: Sequence[float]

    @property
    def curve(self) -> CubicHermiteSpline:
        order = np.argsort(self.u)
        return CubicHermiteSpline(
            *(np.take(v, order) for v in (self.u, self.energies, self.slopes))
        )


@dataclass(frozen=True)
class Crossing:
    """At `u` ± `error`, with the two states on the branches' cells and on `fine` ones."""

    u: float
    error: float
    coarse: list[Corrected]
    fine: list[Corrected]


def candidates(stretches: Sequence[Stretch]) -> Iterator[tuple[int, int, float]]:
    """The pairs of `stretches` that cross, and about where."""
    for (i, one), (j, other) in itertools.combinations(enumerate(stretches), 2):
        low, high = max(min(one.u), min(other.u)), min(max(one.u), max(other.u))
        if high - low < _TOLERANCE:
            continue
        a, b = one.curve, other.curve
        if (a(low) > b(low)) != (a(high) > b(high)):
            u = brentq(lambda u, a=a, b=b: a(u) - b(u), low, high)
            if abs(a(u, 1) - b(u, 1)) > _LEAST_ANGLE * (1 + abs(a(u, 1))):
                yield i, j, u


def located_crossing(
    systems: Systems, points: Sequence[tuple[Configuration, Direction]], u: float
) -> Crossing:
    """By Newton's method from `u`, given a state nearby on each branch, with its tangent."""
    with contextlib.ExitStack() as stack:
        factors = [stack.enter_context(contextlib.closing(Linearisation(systems))) for _ in points]
        states = []
        for linear, (state, along) in zip(factors, points, strict=True):
            linear.at(state)
            linear.find_neutral(apart_from=along.dx)
            states.append(
                systems.moved(linear.state, (u - state.u) / along.du * along.dx, u - state.u)
            )
        for _ in range(_MOST_STEPS):
            pairs = zip(factors, states, strict=True)
            coarse = [corrected(f, systems.renewed(systems.at(s, u)), reuse=True) for f, s in pairs]
            states, rate = [each.state for each in coarse], factors[0].slope - factors[1].slope
            du = (states[1].energy - states[0].energy) / rate
            if abs(du) < _TOLERANCE or not 0 <= u + du <= 1:
                break
            u += du
        if abs(du) > _TOLERANCE or any(each.index for each in factors):
            raise ConvergenceError("the two stable states could not be brought to one energy")

    def again(other: Systems, guess: Configuration) -> Corrected:
        with contextlib.closing(Linearisation(other)) as linear:
            return corrected(linear, guess)

    fine = [again(systems, systems.with_degree(each, DEGREE + 1)) for each in states]
    changes = [f.state.energy - each.energy for f, each in zip(fine, states, strict=True)]
    by_surface = [
        np.diff([again(other, other.adopted(each)).state.energy - each.energy for each in states])
        for other in systems.plausible()
    ]
    error = SAFETY * np.abs(changes).sum() + sum(each.residual for each in fine)
    error = (error + np.abs(by_surface).max(initial=0)) / abs(rate)
    return Crossing(u + du + (changes[1] - changes[0]) / rate, error + _TOLERANCE, coarse, fine)
