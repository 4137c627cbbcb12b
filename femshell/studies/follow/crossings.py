"""Adding the crossings of stable branches to a record."""

import itertools
from collections.abc import Callable

import numpy as np

from femshell.algorithms.stationary.crossings import Stretch, candidates, located_crossing
from femshell.algorithms.stationary.events import CROSSING
from femshell.errors import ConvergenceError, InputError
from femshell.progress import stage
from femshell.studies.follow.record import FoundEvent, Record, Row
from femshell.studies.follow.rows import Rows


def add_crossings(record: Record, rows: Rows, where: Callable[[float], str]) -> None:
    """`where` names the parameter's value at a share u."""
    steps = [
        (number, place, ends)
        for number, branch in enumerate(record.branches)
        for place, ends in enumerate(itertools.pairwise(branch.rows))
        if not any(row.index for row in ends) and any(row.stored for row in ends)
    ]
    stretches = [
        Stretch([a.u, b.u], [a.energy, b.energy], [a.slope, b.slope]) for _, _, (a, b) in steps
    ]
    for earlier, later, u in candidates(stretches):
        stage(f"locating the crossing near {where(u)}")
        # It is met when the second of the two comes by.
        (branch, place, ends), (other, _, other_ends) = steps[later], steps[earlier]
        starts = [rows.restored(_nearest(each, u)) for each in (ends, other_ends)]
        try:
            found = located_crossing(rows.systems, starts, u)
            solutions = zip(found.coarse, found.fine, strict=True)
            names = [rows.keep_result(*each, index=0, is_singular=False) for each in solutions]
        except (ConvergenceError, InputError) as error:
            record.leave_out(
                f"branches {other} and {branch} seem to cross near {where(u)}: {error}"
            )
            continue
        state = found.coarse[0].state
        row = Row(found.u, state.energy, 0.0, 0, {})
        event = FoundEvent(CROSSING, found.error, row, branch, place + 0.5, 0, names, other)
        record.events.append(event)


def _nearest(ends: tuple[Row, Row], u: float) -> Row:
    return min(ends, key=lambda row: abs(row.u - u) if row.stored else np.inf)
