"""Walking along the values with warm starts, and keeping to the lowest branch."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from femshell.errors import InputError
from femshell.memory import is_out_of_memory
from femshell.state import State
from femshell.studies.sweep.branches import are_same, is_lower, is_small_step
from femshell.studies.sweep.family import Family
from femshell.studies.sweep.point import CONTINUATION, SEARCH, Point, failed_point, solved_point

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Found:
    """A minimum. `branch` names the solve since which it has changed only by small steps."""

    state: State
    found_by: str
    branch: object


type Outcome = Found | Exception


def step(family: Family, value: float, origin: Outcome | None = None) -> Outcome:
    """Continue from `origin`. If that is impossible or fails, solve afresh."""
    if isinstance(origin, Found):
        state = _attempt(family, value, origin.state)
        if isinstance(state, State):
            branch = origin.branch if is_small_step(origin.state, state) else object()
            return Found(state, CONTINUATION, branch)
        if family.follows_branch:
            return state
    state = _attempt(family, value, None)
    found_by = CONTINUATION if family.follows_branch else SEARCH
    return Found(state, found_by, object()) if isinstance(state, State) else state


def _attempt(family: Family, value: float, start: State | None) -> State | Exception:
    return attempt(partial(family.solve, value, start), f"{family.name} = {value:.6g}")


def attempt(solve: Callable[[], State], place: str) -> State | Exception:
    """The state that `solve` gives, or its error. The log names the `place`."""
    try:
        state = solve()
    except Exception as error:  # PETSc's and gmsh's too: one point must not end the sweep
        if is_out_of_memory(error):
            raise
        if not isinstance(error, InputError):
            log.info("%s failed: %s", place, error)
        return error.with_traceback(None)
    angle = "" if state.theta_deg is None else f", Θ = {state.theta_deg:.3f}°"
    log.info("%s: energy %.6g%s", place, state.energy, angle)
    return state


def as_point(outcome: Outcome, extras: Callable[[State], Point]) -> Point:
    if isinstance(outcome, Found):
        return solved_point(outcome.state, outcome.found_by) | extras(outcome.state)
    return failed_point(outcome) | {"refused": isinstance(outcome, InputError)}


def lowest_along(
    family: Family, values: Sequence[float], extras: Callable[[int, State], Point]
) -> list[Point]:
    """Search at the first value, continue to the last, and search again there.

    If the two do not meet, or the state has jumped on the way, it may have stayed too long on a
    branch that was no longer the lowest. The walk is then made backwards too.
    """
    forward = [step(family, values[0])]
    for value in values[1:]:
        forward.append(step(family, value, forward[-1]))
    if len(values) == 1:
        return [as_point(forward[0], partial(extras, 0))]
    best = list(forward)
    backward = step(family, values[-1]) if _was_continued(forward[-1]) else forward[-1]
    doubtful = []
    for index in reversed(range(len(values))):
        if index < len(values) - 1:
            backward = step(family, values[index], backward)
        best[index] = _lower(forward[index], backward)
        if index in (0, len(values) - 1) and _beats_search(best[index], forward[index], backward):
            doubtful.append(index)
        if _same(forward[index], backward) and _one_branch(forward[0], forward[index]):
            break
    points = [as_point(outcome, partial(extras, index)) for index, outcome in enumerate(best)]
    for index in doubtful:
        points[index]["notes"].append(
            "a warm start found a lower state than the search, so the search may have missed it "
            "at other values too: raise --starts"
        )
    return points


def _was_continued(outcome: Outcome) -> bool:
    return isinstance(outcome, Found) and outcome.found_by == CONTINUATION


def _same(one: Outcome, other: Outcome) -> bool:
    return isinstance(one, Found) and isinstance(other, Found) and are_same(one.state, other.state)


def _one_branch(one: Outcome, other: Outcome) -> bool:
    return isinstance(one, Found) and isinstance(other, Found) and one.branch is other.branch


def _lower(one: Outcome, other: Outcome) -> Outcome:
    """Of two that are the same minimum, the one that a search has vouched for."""
    if not (isinstance(one, Found) and isinstance(other, Found)):
        return other if isinstance(other, Found) else one
    if are_same(one.state, other.state):
        return other if other.found_by == SEARCH else one
    return min(one, other, key=lambda found: found.state.figures["energy"])


def _beats_search(best: Outcome, *rivals: Outcome) -> bool:
    return isinstance(best, Found) and any(
        isinstance(rival, Found) and rival.found_by == SEARCH and is_lower(best.state, rival.state)
        for rival in rivals
    )
