"""Following one branch after another, each once, until a diagram is complete."""

import itertools
import logging
from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from femshell.algorithms.stationary.corrector import Direction
from femshell.algorithms.stationary.events import Event
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.points import BranchPoint
from femshell.algorithms.stationary.switching import departures
from femshell.algorithms.stationary.systems import Configuration
from femshell.algorithms.stationary.walk import Pace, Walk
from femshell.batch import quiet_solvers
from femshell.discretisation.objective import Point
from femshell.errors import ConvergenceError
from femshell.progress import stage
from femshell.studies.follow.crossings import add_crossings
from femshell.studies.follow.record import Branch, FoundEvent, Row
from femshell.studies.follow.rows import Rows
from femshell.studies.stationary.problems import from_result
from femshell.studies.stationary.solve import first_stationary, minimum_of

log = logging.getLogger(__name__)

# A branch with more is going round in circles.
_MOST_POINTS = 2000
# In u, and of the energy's scale: what two meshes can make of one state.
_SAME_U, _SAME_ENERGY = 2e-4, 2e-5


class Exploration:
    """Of at most so many `branches`. `where` names the parameter's value at a share u."""

    def __init__(
        self, linear: Linearisation, rows: Rows, branches: int, where: Callable[[float], str]
    ) -> None:
        self._linear, self._rows, self._most, self._where = linear, rows, branches, where
        self._systems, self._journal, self._record = rows.systems, rows.journal, rows.journal.record
        self._noise = 0.0

    def run(self) -> None:
        """Go on from what the journal has, and commit after every step."""
        record, problem = self._record, self._systems.problem_at(0.0)
        is_given = problem.start is not None or any(not d.pinned for d in problem.defects or ())
        searches = not (is_given or problem.index) and self._most > 1
        while not record.is_finished:
            is_due = searches and not record.has_searched_last
            if not record.branches:
                self._begin()
            elif record.branches[-1].is_open:
                self._walk(record.branches[-1])
            elif record.pending and len(record.branches) + is_due < self._most:
                lowest = min(record.pending, key=lambda branch: branch.rows[-1].index)
                record.pending.remove(lowest)
                record.branches.append(lowest)
            elif is_due:
                self._search_at_last()
            else:
                add_crossings(record, self._rows, self._where)
                record.is_finished = True
            self._journal.commit()

    def _begin(self) -> None:
        systems, problem = self._systems, self._systems.problem_at(0.0)
        of_start = problem.start.figures.get("index") if problem.start else None
        index = (of_start if problem.index is None else problem.index) or 0
        if not index:
            problem = from_result(problem, minimum_of(problem, systems.comm))
        self._add_from_end(first_stationary(self._linear, systems, problem, index).state)

    def _search_at_last(self) -> None:
        """A stable state that no known branch leads to may yet cross one."""
        record, systems, problem = self._record, self._systems, self._systems.problem_at(1.0)
        record.has_searched_last = True
        ends = [row.energy for each in record.branches for row in each.rows if row.u == 1]
        lowest = min(ends, default=np.inf) - self._noise
        stage(f"searching for the ground state at {self._where(1.0)}")
        try:
            with quiet_solvers():
                found = minimum_of(problem, systems.comm)
                doubt = found.figures["energy"] - found.figures["energy_error"]
                if doubt > lowest * systems.model.energy_unit:
                    return
                problem = from_result(problem, found)
                state = first_stationary(self._linear, systems, problem, 0, 1.0).state
            if state.energy < lowest - self._noise_of(state):
                self._add_from_end(state)
        except ConvergenceError as error:
            record.leave_out(f"the search at {self._where(1.0)} failed: {error}")

    def _add_from_end(self, state: Configuration) -> None:
        inwards = Direction(0 * state.x, 1 - 2 * state.u)
        self._record.branches.append(Branch([self._rows.of(BranchPoint.of(self._linear, inwards))]))

    def _walk(self, branch: Branch) -> None:
        record, number = self._record, len(self._record.branches) - 1
        state, along = self._rows.restored(branch.rows[-1])
        try:
            self._linear.at(state)
            point = replace(BranchPoint.of(self._linear, along), index=branch.rows[-1].index)
        except ConvergenceError as error:
            branch.failure, branch.is_open, record.pace = str(error), False, {}
            return
        walk, self._noise = Walk(self._linear, point, Pace(**record.pace)), self._noise_of(state)
        while branch.is_open:
            stage(f"following branch {number}, at {self._where(u := walk.point.state.u)}", u, 1.0)
            try:
                if len(branch.rows) == _MOST_POINTS:
                    raise ConvergenceError(f"it has {_MOST_POINTS} points")
                if (event := walk.advance()) is not None:
                    self._meet(branch, event)
            except ConvergenceError as error:
                self._give_up(branch, str(error))
            if branch.joins is None and branch.failure is None:
                branch.rows.append(self._rows.of(walk.point))
            branch.is_open = not (branch.failure or branch.joins is not None or walk.has_left)
            record.pace = asdict(walk.pace) if branch.is_open else {}
            if branch.is_open:
                self._journal.commit()
        record.notes += [_IMPERFECT.format(self._where(u)) for u in walk.pace.imperfect[:1]]
        for u in walk.pace.unconfirmed:
            record.leave_out(_UNCONFIRMED.format(number, self._where(u)))
        has_events = any(event.branch == number for event in record.events)
        if not has_events and any(self._are_same(branch, each) for each in record.branches[:-1]):
            record.branches.pop()

    def _meet(self, branch: Branch, event: Event) -> None:
        """Record an `event` on a `branch`, which ends there if the rest of it is known."""
        record, state = self._record, event.coarse.solution.state
        energy = state.energy + event.slope * (event.u - state.u)
        number = next((n for n, e in enumerate(record.events) if self._is(e, event, energy)), None)
        ends = number is not None or bool(event.sides)
        if number is None:
            number, row = len(record.events), Row(event.u, energy, event.slope, event.modes[0], {})
            log.info("a %s at %s", event.kind, self._where(event.u))
            row.figures, row.event = self._rows.figures(state), number
            found = len(record.branches) - 1, len(branch.rows), len(event.modes)
            names = [self._rows.keep_result(event.coarse.solution, event.fine, row.index, True)]
            record.events.append(FoundEvent(event.kind, event.error, row, *found, names))
            if event.coarse.shapes:
                self._branch_off(event, row)
        if ends:
            self._join(branch, number)
        else:
            branch.rows.insert(_place_of(row, branch), row)

    def _give_up(self, branch: Branch, cause: str) -> None:
        """A branch that fails where several meet has merely arrived there."""
        last = branch.rows[-1]
        for number, known in enumerate(self._record.events):
            is_multiple = known.modes > 1 and number != branch.origin
            if is_multiple and self._is_at(known, last.u, last.energy):
                self._join(branch, number)
                return
        branch.failure = cause

    def _join(self, branch: Branch, number: int) -> None:
        """End a `branch` at an event, and drop its twin among those that are to leave there."""
        record, came_from, row = self._record, branch.rows[-1], self._record.events[number].row
        branch.joins = number
        branch.rows.append(row)
        for other in record.pending:
            first = other.rows[-1]
            is_beside = (first.u - row.u) * (came_from.u - row.u) > 0
            if other.origin == number and is_beside and first.index == came_from.index:
                record.pending.remove(other)
                return

    def _branch_off(self, event: Event, row: Row) -> None:
        record, where, points = self._record, self._where(event.u), [*event.sides]
        ahead = sum(each.rows[-1].index <= row.index for each in record.pending)
        if self._systems.has_more_symmetry(event.u):
            record.notes.append(_MORE_SYMMETRY.format(where))
        elif len(record.branches) + ahead >= self._most:
            record.leave_out(f"the branches that leave at {where} were not followed")
            return
        else:
            stage(f"finding the branches that leave at {where}")
            if (found := departures(self._linear, event)) is None:
                record.leave_out(f"no branch could be found that leaves at {where}")
            points += found or []
        inside = (point for point in points if 0 < point.state.u < 1)
        record.pending += [Branch([row, self._rows.of(point)], row.event) for point in inside]

    def _is(self, known: FoundEvent, event: Event, energy: float) -> bool:
        is_alike = (known.kind, known.row.index) == (event.kind, event.modes[0])
        return is_alike and self._is_at(known, event.u, energy, event.error)

    def _is_at(self, known: FoundEvent, u: float, energy: float, error: float = 0.0) -> bool:
        row, shift = known.row, u - known.row.u
        is_near = abs(shift) < 2 * (known.error + error) + _SAME_U
        return is_near and abs(energy - row.energy - row.slope * shift) < self._noise

    def _are_same(self, one: Branch, other: Branch) -> bool:
        """Whether two branches leave one event, and end alike: then they are images."""
        a, b = one.rows[-1], other.rows[-1]
        if one.origin is None or one.origin != other.origin or (a.u, a.index) != (b.u, b.index):
            return False
        is_beside = (one.rows[1].u - one.rows[0].u) * (other.rows[1].u - one.rows[0].u) > 0
        is_alike = is_beside and one.rows[1].index == other.rows[1].index
        return is_alike and abs(a.energy - b.energy) < self._noise

    def _noise_of(self, state: Configuration) -> float:
        scale = state.system.scale(Point(state.x, state.energy))
        return _SAME_ENERGY * (scale + abs(state.energy))


def _place_of(row: Row, branch: Branch) -> int:
    """A soft mode may show only some points later that it has changed its sign."""
    for place, (before, after) in [*enumerate(itertools.pairwise(branch.rows), start=1)][::-1]:
        if not after.is_soft:
            break
        if (before.u - row.u) * (after.u - row.u) < 0:
            return place
    return len(branch.rows)


_IMPERFECT = (
    "near {} the problem's own asymmetry avoids a bifurcation: other branches pass close by, and "
    "are not joined to this one"
)
_UNCONFIRMED = (
    "on branch {} the index changes near {}, but the cells cannot resolve how, so no event is "
    "listed and the index there is in doubt: try a smaller mesh size or a larger core"
)
_MORE_SYMMETRY = (
    "at {} the problem has a further continuous symmetry: the states that leave there are images "
    "of one, and make no branch"
)
