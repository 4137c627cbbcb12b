"""Pseudo-arclength continuation of one branch."""

import logging
import math
from dataclasses import dataclass, field, replace

from femshell.algorithms.stationary.corrector import Direction, corrected, tangent
from femshell.algorithms.stationary.events import (
    BIFURCATION,
    FOLD,
    AvoidedError,
    Event,
    UnconfirmedError,
    located,
)
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.points import BranchPoint, Segment
from femshell.algorithms.stationary.systems import transferred
from femshell.errors import ConvergenceError, InputError

log = logging.getLogger(__name__)

FIRST_STEP = 0.05
"""Arc lengths join the root mean square change of the values and the share of the range."""
# Longer steps could hide two events that undo each other.
_SHORTEST, _LONGEST, _GROWTH = 1e-5, 0.125, 1.6
# A branch ends within about this of where its state leaves the model.
_SHORTEST_AT_FAULT = 5e-3
# A step whose tangent turns further, or whose correction is a larger share of it, may have leapt
# to another branch. The next step grows only within half of each.
_WIDEST_TURN, _LARGEST_CORRECTION = math.radians(35), 0.5
# Of a step. A mesh bends a branch close to a bifurcation, so no point is put within this of one.
_CLEARANCE = 0.4
# In u. A leap within less changes nothing that the cells could resolve.
_SHORTEST_LEAP = 1e-4
# Of the cells in one step.
_MOST_DEFORMATION = 0.4
# A step goes on to the end of the range if less than this share of it would be left.
_REMAINDER = 0.2
# Of the step: the least distance in u from a junction at which the branch through it is sought.
_BESIDE_JUNCTION = 0.03


@dataclass
class Pace:
    """What a walk remembers between its steps, as plain values."""

    step: float = FIRST_STEP
    singular: float | None = None
    """The arc length to where the Hessian is expected to be singular."""
    critical: float | None = None
    """The u at which an eigenvalue is expected to vanish."""
    imperfect: list[float] = field(default_factory=list)
    """The u of the bifurcations that the problem itself avoids."""
    split: list[float] = field(default_factory=list)
    """Where modes cross close together, but not as one."""
    unconfirmed: list[float] = field(default_factory=list)
    """Where the index changed, and the cells could not resolve how."""


class Walk:
    """From a `point` along its tangent, with u between 0 and 1."""

    def __init__(self, linear: Linearisation, point: BranchPoint, pace: Pace) -> None:
        self.linear, self.systems, self.point, self.pace = linear, linear.systems, point, pace
        self._resolved: BranchPoint | None = None
        """The last point before a mode became too soft to resolve."""

    @property
    def has_left(self) -> bool:
        """Whether it has reached an end of the range, heading out."""
        return self.point.state.u == (self.point.tangent.du > 0)

    def advance(self) -> Event | None:
        """Go to the next point, and return the event on the way there, if there is one.

        Raises:
            ConvergenceError: The branch cannot go on, and the message says why.
        """
        pace, first = self.pace, self._renewed(self.point)
        while True:
            length, fault = self._length(first), None
            try:
                last, is_easy = self._stepped(first, length)
                log.debug("u = %.6g: index %d, %s", last.state.u, last.index, last.eigenvalues)
                if fault := self.systems.fault(last.state):
                    raise ConvergenceError(fault)
                event = self._event(first, last)
                break
            except (ConvergenceError, InputError) as error:
                log.debug("a step of %.3g failed: %s", length, error)
                if isinstance(error, AvoidedError):
                    (pace.imperfect if error.is_imperfect else pace.split).append(error.u)
                pace.step = length / 2
                if pace.step < (_SHORTEST_AT_FAULT if fault else _SHORTEST):
                    raise ConvergenceError(str(error)) from None
        pace.step = min(max(pace.step * (length < pace.step), length * _GROWTH**is_easy), _LONGEST)
        pace.singular = _distance_to_singular(first, last, length)
        du = last.state.u - first.state.u
        ahead = _steps_to_zero(first, last) if du * last.tangent.du > 0 else math.inf
        pace.critical = last.state.u + ahead * du if math.isfinite(ahead) else None
        if len(last.state.neutral) > len(first.state.neutral):
            self._resolved = first
        elif event or len(last.state.neutral) < len(first.state.neutral):
            self._resolved = None
        self.point = last
        return event

    def _renewed(self, point: BranchPoint) -> BranchPoint:
        """It keeps its index, so that a change of cells hides no event."""
        try:
            if (state := self.systems.renewed(point.state)) is point.state:
                return point
            along = point.tangent.on(point.state, state)
            solved = corrected(self.linear, state, None if state.u in (0, 1) else along).state
        except (ConvergenceError, InputError) as error:
            raise ConvergenceError(f"on a new mesh, {error}") from None
        return replace(point, state=solved, tangent=tangent(self.linear, along.on(state, solved)))

    def _length(self, point: BranchPoint) -> float:
        along, ahead = point.tangent, self.pace.singular
        by_deformation = _MOST_DEFORMATION / (abs(along.du) * point.deformation_rate + 1e-300)
        length = min(self.pace.step, self.systems.longest(point.state, along.dx), by_deformation)
        is_avoided = any(abs(u - point.state.u) < 2 * length for u in self.pace.imperfect)
        if ahead is not None and abs(ahead / length - 1) < _CLEARANCE and not is_avoided:
            return max(ahead - _CLEARANCE * length, _SHORTEST)
        return length

    def _stepped(self, first: BranchPoint, length: float) -> tuple[BranchPoint, bool]:
        """The point about a `length` ahead, and whether a longer step would have served."""
        start, along, linear = first.state, first.tangent, self.linear
        bound = float(along.du > 0)
        to_bound = (bound - start.u) / along.du if along.du else math.inf
        if is_last := to_bound < (1 + _REMAINDER) * length:
            length = to_bound
        guess = self.systems.moved(start, length * along.dx)
        guess = self.systems.at(guess, bound if is_last else start.u + length * along.du)
        across = None if is_last else along.on(start, guess)
        solution = corrected(linear, guess, across, reuse=True)
        end = solution.state
        if not 0 <= end.u <= 1:
            inside = self.systems.at(end, float(end.u > 1))
            end = corrected(linear, inside, reuse=True).state
        miss = Direction(end.x - transferred(guess.x, guess.grid, end.grid), end.u - guess.u)
        correction = miss.product(miss, end) ** 0.5 / max(length, _SHORTEST) / _LARGEST_CORRECTION
        last = BranchPoint.of(linear, along := along.on(start, end))
        turn = math.acos(min(last.tangent.product(along.unit(end), end), 1)) / _WIDEST_TURN
        if max(turn, correction) > 1:
            raise ConvergenceError("the branch turns too sharply to be followed")
        return last, max(turn, correction) < 0.5 and solution.factorisations < 4

    def _event(self, first: BranchPoint, last: BranchPoint) -> Event | None:
        softened = len(last.state.neutral) - len(first.state.neutral)
        turns = first.tangent.du * last.tangent.du < 0
        if softened > 0 and not turns and 0 <= first.index - last.index <= softened:
            return None
        if softened < 0 and not turns:
            return self._after_soft_stretch(first, last)
        change = abs(last.index - first.index)
        if not (change or turns):
            self._require_no_leap(first.state.u, last.state.u)
            return None
        try:
            if not change:
                return self._junction(first, last)
            return self._located(first, last, FOLD if turns else BIFURCATION)
        except UnconfirmedError as error:
            self.pace.unconfirmed.append(error.u)
            return None

    def _require_no_leap(self, start: float, end: float) -> None:
        """At a narrow pitchfork a step may leap from one stable branch to the other, unseen."""
        if (u := self.pace.critical) is None or abs(end - start) < _SHORTEST_LEAP:
            return
        if (end - u) / (end - start) > 0 and (u - start) / (end - start) > 0:
            raise ConvergenceError("an eigenvalue that was about to vanish has not")

    def _after_soft_stretch(self, first: BranchPoint, last: BranchPoint) -> Event | None:
        """A mode that can be resolved again may have changed its sign meanwhile."""
        before = self._resolved or first
        if before.index == last.index:
            return None
        try:
            if self._resolved:
                return located(self.linear, before, last, BIFURCATION)
        except ConvergenceError:
            pass
        self.pace.unconfirmed.append(last.state.u)
        return None

    def _located(self, first: BranchPoint, last: BranchPoint, kind: str) -> Event:
        """A step that leaps a turn which is known to be there is refused at once."""
        is_multiple, ends = abs(last.index - first.index) > 1, sorted((first.state.u, last.state.u))
        known = self.pace.split * is_multiple + self.pace.imperfect * (kind == BIFURCATION)
        if any(ends[0] <= u <= ends[1] for u in known):
            raise ConvergenceError("the branch turns too sharply to be followed")
        return located(self.linear, first, last, kind)

    def _junction(self, first: BranchPoint, last: BranchPoint) -> Event:
        """The branch turns back as it passes through a more symmetric one, which goes on."""
        segment, linear = Segment(self.systems, first, last), self.linear
        apex = self.systems.renewed(segment.state(segment.turning()), always=True)
        reach = max(
            abs(apex.u - first.state.u),
            abs(apex.u - last.state.u),
            _BESIDE_JUNCTION * segment.length,
        )
        onward = Direction(0 * apex.x, math.copysign(1, first.tangent.du))
        corrected(linear, self.systems.at(apex, apex.u + reach * onward.du))
        far = BranchPoint.of(linear, onward.on(apex, linear.state) * -1)
        beyond = far.state
        back = far.tangent * (2 * reach / abs(far.tangent.du))
        within = corrected(linear, self.systems.moved(beyond, back.dx, back.du), reuse=True).state
        near = BranchPoint.of(linear, far.tangent.on(beyond, within))
        if near.index == far.index:
            raise ConvergenceError("the branch turns back where no mode changes its sign")
        return replace(self._located(far, near, BIFURCATION), sides=(far.reversed, near))


def _distance_to_singular(first: BranchPoint, last: BranchPoint, length: float) -> float | None:
    """By extrapolation from two points a `length` apart."""
    # Where u turns at a junction, the eigenvalue only touches 0.
    steps = _to_zero(first.tangent.du, last.tangent.du)
    ahead = length * (steps if steps < 3 else _steps_to_zero(first, last))
    return ahead if ahead < 1 else None


def _steps_to_zero(first: BranchPoint, last: BranchPoint) -> float:
    """After how many more such steps the first eigenvalue would vanish."""
    shared = first.eigenvalues.keys() & last.eigenvalues.keys()
    if len(first.state.neutral) != len(last.state.neutral):
        return math.inf
    return min(
        (_to_zero(first.eigenvalues[n], last.eigenvalues[n]) for n in shared), default=math.inf
    )


def _to_zero(before: float, after: float) -> float:
    return after / (before - after) if before and 0 < after / before < 1 else math.inf
