"""Between the solver's states and what the record and the journal keep of them."""

from collections.abc import Sequence
from typing import Any

from femshell.algorithms.stationary.corrector import Corrected, Direction
from femshell.algorithms.stationary.points import BranchPoint
from femshell.algorithms.stationary.systems import Configuration, Stored
from femshell.io.results.report import json_value
from femshell.studies.follow.journal import Journal
from femshell.studies.follow.record import Row
from femshell.studies.stationary.problems import ProblemSystems
from femshell.studies.sweep.measures import Measure


class Rows:
    """Those of some `systems`, with a user's `measures`, whose states go to a `journal`."""

    def __init__(self, systems: ProblemSystems, journal: Journal, measures: Sequence[Measure]):
        self.systems, self.journal, self._measures = systems, journal, measures

    def of(self, point: BranchPoint) -> Row:
        state = point.state
        name = self.journal.keep_point(Stored.of(state, point.tangent.dx), point.tangent.du)
        found = state.u, state.energy, point.slope, point.index, self.figures(state)
        return Row(*found, stored=name, is_soft=bool(state.neutral))

    def figures(self, state: Configuration) -> dict[str, Any]:
        figures = self.systems.figures(state) | {"defects": self.systems.defects(state)}
        if self._measures:
            whole = self.systems.plain_state(Stored.of(state))
            figures["measures"] = {each.name: each(whole) for each in self._measures}
        return json_value(figures)

    def restored(self, row: Row) -> tuple[Configuration, Direction]:
        """Its state and its tangent."""
        assert row.stored is not None
        stored, du = self.journal.point(row.stored)
        state, (dx,) = self.systems.restored(stored)
        return state, Direction(dx, du)

    def keep_result(self, coarse: Corrected, fine: Corrected, index: int, is_singular: bool) -> str:
        """Store the state at an event, and name it."""
        state = self.systems.result(coarse, fine, index, is_singular=is_singular)
        return self.journal.keep_state(state)
