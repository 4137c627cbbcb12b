"""The result of `follow`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from femshell.errors import InputError, one_of, whole
from femshell.field import mean_theta_deg
from femshell.io.results.report import PICTURE, REPORT, read_defect, stamped, write_report
from femshell.io.results.stored import write_result
from femshell.io.results.writing import PathLike, write_csv
from femshell.parallel import Communicator, SingleProcess, on_root
from femshell.plot.branches import draw_branches
from femshell.plot.charts import chart_file
from femshell.plot.style import optional_picture
from femshell.state import State
from femshell.studies.follow.record import Branch, Record, Row
from femshell.studies.sweep.point import sheet_cells

TABLE = "branches.csv"
COLUMNS = ("branch", "energy", "energy_slope", "index", "defects", "theta_deg", "event")
_SOFT = (
    "on branch {}, for {} from {:.4g} to {:.4g}, some change of the state costs too little for "
    "the cells to resolve: it was held, and does not count in the index"
)


@dataclass(frozen=True, repr=False, eq=False)
class Diagram:
    """`events` and `branches` are as in the report. `diagram["energy"]` is a column of the CSV."""

    events: list[dict[str, Any]]
    branches: list[dict[str, Any]]
    notes: list[str]
    inputs: dict[str, Any]
    complete: bool
    """Whether every branch that was found was followed to the range's end or to another."""
    comm: Communicator
    _states: dict[str, State]

    @property
    def columns(self) -> list[str]:
        return list(self._rows[0])

    def __getitem__(self, column: str) -> np.ndarray:
        """Numbers are NaN where they are missing."""
        if column not in self.columns:
            raise KeyError(f"{column!r} is not one of the columns {', '.join(self.columns)}")
        return np.array([row[column] for row in self._rows], dtype=float)

    def state(self, event: int, other: bool = False) -> State:
        """The state at an `event`. At a crossing, `other` gives that of the other branch."""
        if not self.events:
            raise InputError("no event was found, so no state was kept")
        found = self.events[whole("the event", event, -len(self.events), len(self.events) - 1)]
        if other and "other_result" not in found:
            raise InputError(f"a {found['kind']} has only one state")
        return self._states[found["other_result" if other else "result"]]

    def report(self) -> dict[str, Any]:
        """The content of report.json."""
        keys = "complete", "events", "branches", "notes", "inputs"
        return stamped({key: getattr(self, key) for key in keys})

    def plot(self, path: PathLike | None = None, *, of: str | None = None) -> None:
        """Draw the diagram to a .png, .pdf or .svg file, or in a notebook. Collective.

        `of` names the one column to draw. By default they are the energy and the measures.
        """
        if of is not None:
            one_of("the column to draw", of, self.columns)
        on_root(self.comm, lambda: self._draw(path, of))

    def write(self, directory: Path) -> None:
        """Write the result's files into an existing `directory`, from this rank."""
        write_csv(directory / TABLE, self.columns, (row.values() for row in self._rows))
        for name, state in self._states.items():
            (directory / name).mkdir(parents=True)
            write_result(
                directory / name, state.report(), state.field, state.surface, SingleProcess()
            )
        with optional_picture():
            self._draw(directory / PICTURE, None)
        write_report(directory / REPORT, self.report())

    def __repr__(self) -> str:
        name, lines = self.inputs["vary"], []
        for number, event in enumerate(self.events):
            on = f"branch {event['branch']}"
            if event.get("other_branch", event["branch"]) != event["branch"]:
                on = f"branches {event['other_branch']} and {event['branch']}"
            on += f", {event['modes']} modes" * (event["modes"] > 1)
            value = _with_error(event["value"], event["error"])
            lines.append(f"event {number}: {event['kind']} at {name} = {value}, on {on}")
        lines = lines or ["no fold, bifurcation or crossing was found"]
        for number, branch in enumerate(self.branches):
            points = branch["points"]
            first, last = (
                f"{name} = {p['value']:.6g}" if p["event"] is None else f"event {p['event']}"
                for p in (points[0], points[-1])
            )
            indices = [point["index"] for point in points if point["event"] is None]
            runs = [
                str(i) for i, before in zip(indices, [None, *indices], strict=False) if i != before
            ]
            lines.append(f"branch {number}: from {first} to {last}, index {', then '.join(runs)}")
        return "\n".join([self.inputs["surface"], *lines, *(f"note: {n}" for n in self.notes)])

    @property
    def _rows(self) -> list[dict[str, Any]]:
        rows = []
        for number, branch in enumerate(self.branches):
            for point in branch["points"]:
                cells = point | {"branch": number, "defects": len(point["defects"])}
                row = {self.inputs["vary"]: point["value"]} | {key: cells[key] for key in COLUMNS}
                row |= {key: point[key] for key in ["reduced_volume"] if key in point}
                row |= {f"mean_{name}": mean for name, mean in point.get("means", {}).items()}
                rows.append(row | sheet_cells(point) | point.get("measures", {}))
        return rows

    def _draw(self, path: PathLike | None, of: str | None) -> None:
        columns, name = {column: self[column] for column in self.columns}, self.inputs["vary"]
        panels = (
            [of] if of else ["energy", *{"depth"} & columns.keys(), *self.inputs.get("measure", ())]
        )
        with chart_file(path) as file:
            draw_branches(file, self.inputs["surface"], name, columns, self.events, panels)


def diagram_of(
    record: Record,
    state: Callable[[str], State],
    value: Callable[[float], float],
    unit: float,
    inputs: dict[str, Any],
    notes: list[str],
    comm: Communicator,
) -> Diagram:
    """From a finished `record`, whose states, values of the parameter and energies are so given."""
    span, name = value(1.0) - value(0.0), inputs["vary"]
    order = sorted(enumerate(record.events), key=lambda each: (each[1].branch, each[1].place))
    numbers = {None: None} | {old: new for new, (old, _) in enumerate(order)}

    def point(row: Row) -> dict[str, Any]:
        theta = mean_theta_deg([read_defect(each) for each in row.figures["defects"]])
        energies = {"energy": row.energy * unit, "energy_slope": row.slope * unit / span}
        rest = {"index": row.index, "theta_deg": theta, "event": numbers[row.event]}
        return {"value": value(row.u)} | rest | row.figures | energies

    def branch(each: Branch) -> dict[str, Any]:
        ends = {"leaves": numbers[each.origin], "joins": numbers[each.joins]}
        return ends | {"failure": each.failure, "points": list(map(point, each.rows))}

    events, states = [], {}
    for number, (_, found) in enumerate(order):
        event = {
            "kind": found.kind,
            "value": value(found.row.u),
            "error": float(found.error * abs(span)),
        }
        event |= {"branch": found.branch, "modes": found.modes, "energy": found.row.energy * unit}
        if found.other_branch is not None:
            event["other_branch"] = found.other_branch
        keys = zip(("result", "other_result"), ("", "-other"), found.states, strict=False)
        for key, suffix, stored in keys:
            event[key] = folder = f"events/{number}{suffix}"
            states[folder] = replace(state(stored), comm=SingleProcess())
        events.append(event)
    notes = notes + record.notes
    for number, each in enumerate(record.branches):
        if soft := [value(row.u) for row in each.rows if row.is_soft]:
            notes.append(_SOFT.format(number, name, min(soft), max(soft)))
        if each.failure:
            where = f"{name} = {value(each.rows[-1].u):.6g}"
            notes.append(f"branch {number} ends at {where}: {each.failure}")
    if record.pending:
        notes.append(f"{len(record.pending)} more branches were not followed: raise --branches")
    is_complete = not (record.pending or record.has_gaps or any(b.failure for b in record.branches))
    branches, notes = list(map(branch, record.branches)), list(dict.fromkeys(notes))
    return Diagram(events, branches, notes, inputs, is_complete, comm, states)


def _with_error(value: float, error: float) -> str:
    digits = math.floor(math.log10(abs(value) + error)) - math.floor(math.log10(error)) + 1
    return f"{value:.{min(max(digits, 2), 9)}g} ± {error:.1g}"
