"""Newton's method for a stationary state, stable or not, from a guess that is close."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.systems import Configuration, transferred
from femshell.arrays import Floats
from femshell.discretisation.values import Values
from femshell.errors import ConvergenceError

# Of any value. Soft eigenvalues feel an error in |z| magnified by 1/ξ².
_TOLERANCE = 1e-7
# Old factors are kept while each step is at most this share of the last.
_CONTRACTION = 0.3
# A guess that needs more is cheaper to improve.
_MOST_FACTORISATIONS, _MOST_STEPS = 7, 40
# Further off, the cells may not fit the surface any more.
_LONGEST_IN_U = 0.15


@dataclass(frozen=True)
class Direction:
    """A change `dx` of the values and `du` of the parameter's share of its range."""

    dx: Values
    du: float

    def on(self, before: Configuration, after: Configuration) -> "Direction":
        """One at a state `before`, on the cells of one `after`."""
        return Direction(transferred(self.dx, before.grid, after.grid), self.du)

    def product(self, other: "Direction", state: Configuration) -> float:
        return state.product(self.dx, other.dx) + self.du * other.du

    def unit(self, state: Configuration) -> "Direction":
        return self * self.product(self, state) ** -0.5

    def __mul__(self, factor: float) -> "Direction":
        return Direction(factor * self.dx, factor * self.du)

    def __add__(self, other: "Direction") -> "Direction":
        return Direction(self.dx + other.dx, self.du + other.du)


@dataclass(frozen=True)
class Corrected:
    """A stationary `state`, and what the `forces` were that held some modes."""

    state: Configuration
    forces: Floats
    residual: float
    """The work of the last step, and of the forces on the neutral modes over a unit length."""
    factorisations: int


def corrected(
    linear: Linearisation,
    guess: Configuration,
    across: Direction | None = None,
    held: Sequence[Values] = (),
    reuse: bool = False,
) -> Corrected:
    """The stationary state near a `guess`, at which `linear` is left.

    Args:
        linear: The factors.
        guess: The start.
        across: The state stays in the hyperplane across this direction. Without it, u stays.
        held: Modes whose amplitudes stay as in the guess.
        reuse: Whether to begin with the present factors, if they are of these cells.
    """
    systems, system = linear.systems, guess.system
    state = replace(guess, x=system.imposed(guess.x))
    rows = [system.mass * mode for mode in held]
    known = len(state.multipliers)
    is_stale, factorisations, last = not (reuse and linear.serves(state)), 0, 1.0
    for _ in range(_MOST_STEPS):
        if is_stale:
            factorisations += 1
            if factorisations > _MOST_FACTORISATIONS or not np.isfinite(state.energy):
                break
            linear.at(state)
        normal = across and (state.weights * across.on(guess, state).dx, across.du)
        carried = [transferred(row, guess.grid, state.grid) for row in rows]
        step, du, forces = linear.bordered(state, normal, carried)
        size = max(system.largest(step), abs(du))
        if not (is_stale or size < _CONTRACTION * last or size < _TOLERANCE):
            is_stale = True
            continue
        if not np.isfinite(size):
            break
        work = abs(system.inner(state.lagrangian[1], step))
        share = min(1.0, state.longest(step), _LONGEST_IN_U / (abs(du) + 1e-300))
        if not state.system.admits(state.x, share * step):
            break
        state = replace(state, multipliers=state.multipliers + share * forces[:known])
        # A new system for a change below rounding would be wasted.
        state = systems.moved(state, share * step, share * du * (abs(du) > 1e-12))
        if size < _TOLERANCE:
            linear.at(state)
            pulls = (abs(system.inner(state.lagrangian[1], mode)) for mode in state.neutral_modes)
            return Corrected(state, forces[known:], work / 2 + sum(pulls), factorisations)
        last, is_stale = size, False
    raise ConvergenceError("Newton's method found no stationary state nearby")


def tangent(linear: Linearisation, rough: Direction) -> Direction:
    """The unit tangent of the branch at the state of `linear`, in the sense of a `rough` one."""
    state = linear.state
    dx, du, _ = linear.bordered(state, (state.weights * rough.dx, rough.du), advance=1.0)
    return Direction(dx, du).unit(state)
