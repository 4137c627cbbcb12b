"""Locating a fold or a bifurcation between two points of a branch, with its error.

A mesh breaks the symmetry of a bifurcation, so that no discrete state lies on it. The critical
modes are therefore held at their amplitudes on the curve between the two points, and the zero of
their eigenvalue is found along that. The force that holds them is the imperfection. If finer cells
leave it as it is, it is the problem's own, and there is no bifurcation.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import null_space

from femshell.algorithms.stationary.corrector import Corrected, Direction, corrected
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.points import BranchPoint, Segment
from femshell.algorithms.stationary.systems import DEGREE, Configuration, Systems, transferred
from femshell.arrays import Floats
from femshell.discretisation.values import Values
from femshell.errors import ConvergenceError

FOLD, BIFURCATION, CROSSING = "fold", "bifurcation", "crossing"
SAFETY = 2.0
"""On the change with one degree more. It covers errors that fall only as the degree's square."""

# In the segment's length: the last correction, and how far outside the zero may lie.
_TOLERANCE, _OVERHANG = 1e-4, 1.0
_MOST_SECANTS = 10
# In u. A larger error is worth cells of yet another degree.
_WANTED_ERROR = 1e-4
# The share of the last correction that may be wrong.
_SECANT_ERROR = 0.3
# What the tolerances of the state and of the modes leave of an eigenvalue.
_LEAST_EIGENVALUE = 1e-6
# Smaller imperfections, as root mean square amplitudes, and smaller gaps in u between the zeros of
# two modes cannot be followed, and go into the error.
_LEAST_IMPERFECTION, _LEAST_GAP = 1e-5, 1e-4


class AvoidedError(ConvergenceError):
    """Near `u` the branch turns sharply, or its modes cross one by one: a step has leapt that."""

    def __init__(self, u: float, is_imperfect: bool) -> None:
        super().__init__("the branch turns too sharply to be followed")
        self.u, self.is_imperfect = u, is_imperfect


class UnconfirmedError(ConvergenceError):
    """Finer cells do not have the event near `u`."""

    def __init__(self, u: float) -> None:
        super().__init__("finer cells do not confirm an event")
        self.u = u


@dataclass(frozen=True)
class Zero:
    """Where the mean eigenvalue of some modes vanishes, at `s` along a segment and at `u`."""

    s: float
    u: float
    rate: float
    """That of the eigenvalue, by s."""
    doubt: float
    """What the iteration leaves uncertain in u."""
    gap: float
    """In u, between the zeros of the first and the last mode."""
    solution: Corrected
    eigenvalues: list[float]
    shapes: list[Values]
    """The critical modes that were held. Other branches leave along them."""


@dataclass(frozen=True)
class Event:
    """One of a `kind` at `u` ± `error`, as the branch's cells and `fine` ones have it."""

    kind: str
    u: float
    error: float
    modes: range
    """The numbers of the critical ones. The first is the index of its state."""
    coarse: Zero
    fine: Corrected
    tangent: Direction
    slope: float
    imperfection: float
    """The shift of u, times the amplitude, that the cells give to a branch which leaves."""
    sides: Sequence[BranchPoint] = ()
    """If it was reached along a branch that leaves it: two points of the one that goes through."""


def located(linear: Linearisation, first: BranchPoint, last: BranchPoint, kind: str) -> Event:
    """The event between two points whose indices differ. `linear` is at the `last`."""
    systems, segment = linear.systems, Segment(linear.systems, first, last)
    numbers = range(*sorted((first.index, last.index)))
    modes = linear.modes(len(numbers) + 1, numbers)
    after = np.array([modes[number].eigenvalue for number in numbers])
    nearest = [min(first.eigenvalues, key=lambda known: abs(known - n)) for n in numbers]
    before = np.array([first.eigenvalues[number] for number in nearest])
    if np.ptp(places := before / (before - after)) > 0.25:
        raise ConvergenceError("several modes cross within one step")
    critical = [modes[number].shape for number in numbers]
    shapes = _held(last.state, critical, last.tangent if kind == FOLD else None)
    start = float(np.clip(places.mean(), 0, 1)), float(np.mean(after - before))
    coarse = _zero(linear, segment, numbers, kind, *start, last.state, shapes)
    state, slope = coarse.solution.state, linear.slope

    def again(other: Systems, adopt: Callable[[Configuration], Configuration], near: Zero) -> Zero:
        there = Segment(other, *(point.on(adopt(point.state)) for point in (first, last)))
        known = near.s, near.rate, state, coarse.shapes
        with contextlib.closing(Linearisation(other)) as factors:
            return _zero(factors, there, numbers, kind, *known, keeps_shapes=True)

    try:
        fine = again(systems, partial(systems.with_degree, degree=DEGREE + 1), coarse)
    except ConvergenceError:
        raise UnconfirmedError(coarse.u) from None
    others = [again(other, other.adopted, coarse) for other in systems.plausible()]
    size = last.state.product(critical[0], critical[0]) ** 0.5
    _require_perfect(coarse, fine, others, slope, size)

    span, last_two = abs(float(segment.u(coarse.s, 1))), (coarse, fine)
    error = max((abs(each.u - coarse.u) for each in others), default=0.0)
    if kind == BIFURCATION:
        error += _by_amplitudes(linear, coarse, numbers) * span
    is_rough = SAFETY * abs(fine.u - coarse.u) > max(_WANTED_ERROR, error)
    if is_rough and systems.highest_degree > DEGREE + 1:
        with contextlib.suppress(ConvergenceError):
            last_two = fine, again(systems, partial(systems.with_degree, degree=DEGREE + 2), fine)
    before_last, best = last_two
    error += SAFETY * abs(best.u - before_last.u) + best.doubt + best.gap
    along = segment.direction(coarse.s, state).unit(state)
    imperfection = float(np.linalg.norm(coarse.solution.forces)) * size * span / abs(coarse.rate)
    return Event(kind, best.u, error, numbers, coarse, fine.solution, along, slope, imperfection)


def _held(state: Configuration, critical: list[Values], along: Direction | None) -> list[Values]:
    """The `critical` modes, less the one `along` which a branch goes round a fold."""
    if along is None:
        return critical
    mix = [state.system.inner(mode, state.system.mass * along.dx) for mode in critical]
    return list(np.tensordot(null_space([mix]).T, critical, 1))


def _require_perfect(
    coarse: Zero, fine: Zero, others: list[Zero], slope: float, size: float
) -> None:
    """Refuse an event if the cells cannot explain its imperfection or the gap between its modes.

    `others` are on other plausible surfaces, and `size` is a mode's root mean square.
    """

    def noise(read: Callable[[Zero], Floats | float]) -> float:
        changes = [float(np.linalg.norm(read(each) - read(coarse))) for each in (fine, *others)]
        return SAFETY * changes[0] + max(changes[1:], default=0.0)

    here, there = coarse.solution.state, fine.solution.state
    # The cells may pull with their whole error of the energy over a unit amplitude. And a force
    # moves a mode by itself over the eigenvalue, which is about the rate at the two points.
    pull = abs(there.energy - here.energy - slope * (there.u - here.u)) * size
    least = max(pull, _LEAST_IMPERFECTION * abs(coarse.rate) / size)
    if np.linalg.norm(fine.solution.forces) > max(noise(lambda z: z.solution.forces), least):
        raise AvoidedError(fine.u, True)
    if fine.gap > max(noise(lambda zero: zero.gap), _LEAST_GAP):
        raise AvoidedError(fine.u, False)


def _by_amplitudes(linear: Linearisation, zero: Zero, numbers: Sequence[int]) -> float:
    """The shift of s if the held amplitudes are wrong by as much as the imperfection makes them."""
    state, amplitudes = zero.solution.state, zero.solution.forces / abs(zero.rate)
    step = 2 * SAFETY * np.tensordot(amplitudes, zero.shapes, 1)
    if (size := state.product(step, step) ** 0.5) < _LEAST_IMPERFECTION:
        return size
    corrected(linear, linear.systems.moved(state, step), held=zero.shapes, reuse=True)
    modes = linear.modes(len(numbers), numbers)
    after = np.array([modes[number].eigenvalue for number in numbers])
    return float(np.abs(after - zero.eigenvalues).max() / abs(zero.rate))


def _zero(
    linear: Linearisation,
    segment: Segment,
    numbers: Sequence[int],
    kind: str,
    s: float,
    rate: float,
    origin: Configuration,
    shapes: list[Values],
    keeps_shapes: bool = False,
) -> Zero:
    """By secants from `s`, with a first `rate`, and the `shapes` that the modes had at `origin`."""
    before: tuple[float, float] | None = None
    for _ in range(_MOST_SECANTS):
        guess = segment.state(s)
        shapes = [transferred(shape, origin.grid, guess.grid) for shape in shapes]
        across = segment.direction(s, guess) if kind == FOLD else None
        solution = corrected(linear, guess, across, shapes, reuse=True)
        modes, origin = linear.modes(len(numbers), numbers), guess
        eigenvalues = [modes[number].eigenvalue for number in numbers]
        eigenvalue = float(np.mean(eigenvalues))
        if before is not None:
            rate = (eigenvalue - before[1]) / (s - before[0])
        ds, du = -eigenvalue / rate, float(segment.u(s, 1))
        # The forces of two meshes compare only if they hold the same shapes.
        is_last = abs(ds) < _TOLERANCE
        if not (keeps_shapes or (is_last and before)):
            origin, critical = solution.state, [modes[number].shape for number in numbers]
            shapes = _held(origin, critical, across and across.on(guess, origin))
        if is_last and (before or keeps_shapes):
            doubt = (_SECANT_ERROR * abs(ds) + _LEAST_EIGENVALUE / abs(rate)) * segment.length
            apart = float(np.ptp(eigenvalues) / abs(rate))
            gap = apart * abs(du) + apart**2 * abs(float(segment.u(s, 2))) / 2
            shapes = [transferred(shape, origin.grid, solution.state.grid) for shape in shapes]
            u = solution.state.u + ds * du * (kind != FOLD)
            return Zero(s + ds, u, rate, doubt, gap, solution, eigenvalues, shapes)
        before, s = (s, eigenvalue), s + (ds if abs(ds) > _TOLERANCE else _TOLERANCE / 2)
        if not -_OVERHANG < s < 1 + _OVERHANG:
            break
    raise ConvergenceError("the eigenvalue that changes its sign has no zero to be found")
