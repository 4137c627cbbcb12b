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
# Factors are kept while so many steps gain this factor, and none outgrows the last two by more.
_WINDOW, _GAIN, _OVERSHOOT = 4, 0.1, 2.0
# A longer first step from another state's factors shows that they do not serve.
_LONGEST_WITH_OLD = 0.1
# A guess that needs more is cheaper to improve.
_MOST_FACTORISATIONS, _MOST_STEPS = 5, 50
# Factors that serve for one step count as this share of those that are kept.
_OF_ONE_STEP = 0.5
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
    factorisations: float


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
    systems, system, known = linear.systems, guess.system, len(guess.multipliers)
    state, rows = replace(guess, x=system.imposed(guess.x)), [system.mass * m for m in held]
    is_stale, factorisations, mixing = not (reuse and linear.serves(state)), 0.0, _Anderson(guess)
    for _ in range(_MOST_STEPS):
        if is_stale := is_stale or not systems.keeps_factors:
            factorisations += 1 if systems.keeps_factors else _OF_ONE_STEP
            if factorisations > _MOST_FACTORISATIONS or not np.isfinite(state.energy):
                break
            linear.at(state)
            mixing = _Anderson(guess)
        normal = (state.weights * across.on(guess, state).dx, across.du) if across else None
        carried = [transferred(row, guess.grid, state.grid) for row in rows]
        dx, du, forces = linear.bordered(state, normal, carried)
        work = abs(system.inner(state.lagrangian[1], dx))
        step, change = mixing.step(Direction(dx, du).on(state, guess), forces[:known])
        size = max(system.largest(step.dx / state.scales), abs(step.du))
        if not np.isfinite(size):
            break
        if is_stale := not (is_stale or size < _TOLERANCE or mixing.is_converging(size)):
            continue
        step = step.on(guess, state)
        share = min(1.0, state.longest(step.dx), _LONGEST_IN_U / (abs(step.du) + 1e-300))
        if not state.system.admits(state.x, share * step.dx):
            break
        mixing.took(share, size)
        state = replace(state, multipliers=state.multipliers + share * change)
        # A new system for a change below rounding would be wasted.
        state = systems.moved(state, share * step.dx, share * step.du * (abs(step.du) > 1e-12))
        if size < _TOLERANCE:
            linear.at(state)
            pulls = (abs(system.inner(state.lagrangian[1], mode)) for mode in state.neutral_modes)
            return Corrected(state, forces[known:], work / 2 + sum(pulls), factorisations)
    raise ConvergenceError("Newton's method found no stationary state nearby")


class _Anderson:
    """Anderson's mixing of the steps from one set of factors, on the cells of a `state`.

    Factors from anywhere but the solution have its few soft eigenvalues wrong, and this mends them.
    """

    def __init__(self, state: Configuration) -> None:
        self._state = state
        self._plain: list[Floats] = []
        self._taken: list[Floats] = []
        self._sizes: list[float] = []

    def step(self, plain: Direction, change: Floats) -> tuple[Direction, Floats]:
        """The mixed step and change of the multipliers, from those that the factors give."""
        state, size = self._state, plain.dx.size
        self._plain.append(mixed := np.concatenate([plain.dx.ravel(), [plain.du], change]))
        if self._taken:
            rises = np.diff(self._plain, axis=0)
            weights = np.broadcast_to(state.weights, plain.dx.shape)[: state.grid.owned].ravel()
            both = np.vstack([rises, mixed])
            owned = both[:, : len(weights)]
            products = state.system.comm.allreduce(owned * weights @ owned.T)
            products += np.outer(both[:, size], both[:, size])
            scales = np.sqrt(np.diag(products)[:-1]) + 1e-300
            normal = products[:-1, :-1] / np.outer(scales, scales)
            mix = np.linalg.lstsq(normal, products[:-1, -1] / scales, rcond=1e-8)[0] / scales
            mixed = mixed - mix @ (rises + self._taken)
        self._last = mixed
        return Direction(mixed[:size].reshape(plain.dx.shape), mixed[size]), mixed[size + 1 :]

    def is_converging(self, size: float) -> bool:
        """Whether a step of this `size` is worth taking, or new factors would be quicker."""
        if not self._sizes:
            return size < _LONGEST_WITH_OLD
        is_slow = len(self._sizes) >= _WINDOW and size > _GAIN * self._sizes[-_WINDOW]
        return not is_slow and size < _OVERSHOOT * max(self._sizes[-2:])

    def took(self, share: float, size: float) -> None:
        self._taken.append(share * self._last)
        self._sizes.append(size)


def tangent(linear: Linearisation, rough: Direction) -> Direction:
    """The unit tangent of the branch at the state of `linear`, in the sense of a `rough` one."""
    state = linear.state
    dx, du, _ = linear.bordered(state, (state.weights * rough.dx, rough.du), advance=1.0)
    return Direction(dx, du).unit(state)
