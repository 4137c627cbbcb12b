"""`sweep`: from a user's words to stretches of values, shared out among the ranks."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from femshell.batch import shared_out
from femshell.errors import InputError, boolean, finite, whole
from femshell.io.results.report import json_value
from femshell.io.results.writing import PathLike
from femshell.model.parameters.registry import with_parameters
from femshell.parallel import Communicator, communicator, on_root
from femshell.state import State
from femshell.studies.sweep.family import Family, Shapes
from femshell.studies.sweep.folder import carried_out_in
from femshell.studies.sweep.measures import measures_of
from femshell.studies.sweep.point import (
    COLUMNS,
    CONTINUATION,
    LATER_COLUMNS,
    Point,
    require_any_accepted,
)
from femshell.studies.sweep.progress import Progress, described, settings_of, surface_digest
from femshell.studies.sweep.result import Sweep
from femshell.studies.sweep.walk import Found, as_point, lowest_along, step

log = logging.getLogger(__name__)

MOST_VALUES = 100_000
_LONGEST_STRETCH = 10


@with_parameters
def sweep(
    surface: Shapes,
    vary: str,
    values: Iterable[float],
    *,
    stretch: int | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    measure: Any = None,
    keep_fields: bool = False,
    comm: Communicator | None = None,
    **keywords: Any,
) -> Sweep:
    """Solve for each of the `values` of the parameter `vary`. A point that fails is recorded.

    With `start` or `defects` nothing is searched for: the sweep follows that state's branch
    through the values in their order, lowest or not.

    Args:
        surface: As for `solve`. To vary the shape, put the parameter's name in its spelling, as in
            "hemiellipsoid:eta" or "z=a*x*y", or give a function from the value to the surface.
        vary: That name, a name in the formula of `stiffness` or `pattern`, an argument of a term,
            or a setting such as k3, coupling, field, hz or pin_x. docs/sweeps.md lists them.
        values: The parameter's values. They are sorted, unless a branch is followed.
        stretch: The ground state is searched for at both ends of every stretch of so many values,
            with warm starts between. With 1, every value is searched and none is continued.
        out: A folder for the table, the picture, the report, and the progress so far.
        resume: Whether to go on from the progress in `out`.
        overwrite: Whether to replace an earlier sweep in `out`.
        measure: A function from a state to a number, which gets a column of its own, or a formula
            in x, y, z, nx, ny, nz and order, whose mean is taken. A dictionary names several.
        keep_fields: Whether to keep each value's state, for the result's `state(index)`.
        comm: The MPI communicator, by default all ranks. All of them must make the call.
    """
    comm = communicator(comm)
    plan = SweepPlan(surface, vary, values, stretch, keywords, comm, measure, keep_fields)
    if out is None and not resume:
        return plan.carry_out(Progress())
    return plan.carry_out_in(out, resume, overwrite)[0]


class SweepPlan:
    """A checked sweep. All ranks make it, and call its methods, together."""

    def __init__(
        self,
        surface: Shapes,
        vary: str,
        values: Iterable[float],
        stretch: int | None,
        keywords: dict[str, Any],
        comm: Communicator,
        measure: Any = None,
        keep_fields: bool = False,
    ) -> None:
        self.comm, self.keep_fields = comm, boolean("keep_fields", keep_fields)
        self.family = family = Family.of(surface, vary, keywords, comm)
        self.values = _checked(family, values)
        if stretch is None:
            stretch = min(math.ceil(len(self.values) / 4), _LONGEST_STRETCH)
        elif family.follows_branch:
            raise InputError("a sweep from a given state searches nowhere, so it takes no stretch")
        self.stretch = min(whole("the stretch", stretch, 1), len(self.values))
        if not family.can_continue:
            self.stretch = 1
        self.settings = settings_of(family, self.values, self.stretch)
        means = [f"mean_{each['name']}" for each in self.settings.get("unknowns", ())]
        self.measures = measures_of(measure, (family.name, *COLUMNS, *LATER_COLUMNS, *means))
        if self.measures:
            self.settings["measure"] = {each.name: described(each.given) for each in self.measures}
        if keep_fields:
            self.settings["keep_fields"] = True

    def carry_out_in(
        self, out: PathLike | None, resume: bool, overwrite: bool
    ) -> tuple[Sweep, Path]:
        comm, family = self.comm, self.family
        shape = on_root(comm, lambda: surface_digest(family, self.values))
        settings, label = self.settings | {"surface's shape": shape}, f"sweep-{family.label}"
        result, path = carried_out_in(
            out, label, settings, self.carry_out, resume=resume, overwrite=overwrite, comm=comm
        )
        return replace(result, folder=path), path

    def carry_out(self, progress: Progress) -> Sweep:
        if self.family.follows_branch:
            (points,) = shared_out(self._follow, [progress], self.comm)
        else:
            points = self._search(progress)
        require_any_accepted(points)
        name = self.family.name
        rows: list[Point] = [
            {name: value} | point for value, point in zip(self.values, points, strict=True)
        ]
        states = {index: row.pop("state") for index, row in enumerate(rows) if "state" in row}
        return Sweep(rows, self.settings, self.family.follows_branch, self.comm, states)

    def _extras(self, progress: Progress, first: int, offset: int, state: State) -> Point:
        """What the user has asked to be kept of the state at the value `first` + `offset`."""
        extras: Point = {}
        if self.measures:
            extras["measures"] = json_value({each.name: each(state) for each in self.measures})
        return extras | (progress.keep_field(first + offset, state) if self.keep_fields else {})

    def _search(self, progress: Progress) -> list[Point]:
        firsts = range(0, len(self.values), self.stretch)
        done = on_root(self.comm, lambda: {first: progress.points(first) for first in firsts})
        to_do = [first for first in firsts if not done[first]]
        if len(to_do) < len(firsts):
            log.info("%d of %d stretches were done before", len(firsts) - len(to_do), len(firsts))

        def walk(first: int) -> list[Point]:
            values = self.values[first : first + self.stretch]
            points = lowest_along(self.family, values, partial(self._extras, progress, first))
            progress.keep(first, points)
            if any(point["converged"] for point in points):
                log.info("stretch %d of %d done", firsts.index(first) + 1, len(firsts))
            return points

        done |= zip(to_do, shared_out(walk, to_do, self.comm), strict=True)
        return [point for first in firsts for point in done[first] or ()]

    def _follow(self, progress: Progress) -> list[Point]:
        """One chain of warm starts. After a failure it goes on from the last state found."""
        points = progress.points(0) or []
        origin = Found(progress.state(len(points)), CONTINUATION, object()) if points else None
        for value in self.values[len(points) :]:
            outcome = step(self.family, value, origin)
            points.append(as_point(outcome, partial(self._extras, progress, 0, len(points))))
            if isinstance(outcome, Found):
                origin = outcome
                progress.keep_chain(points, outcome.state)
        return points


def _checked(family: Family, values: Iterable[float]) -> Sequence[float]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"the values must be a list of numbers, not {values!r}")
    numbers = [finite(f"a value of {family.name}", value) for value in values]
    if not 1 <= len(numbers) <= MOST_VALUES:
        raise InputError(f"a sweep takes from 1 to {MOST_VALUES:,} values, not {len(numbers):,}")
    return numbers if family.follows_branch else sorted(set(numbers))
