"""The result of a sweep."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from femshell.errors import InputError
from femshell.io.results.report import PICTURE, REPORT, stamped, write_report
from femshell.io.results.writing import PathLike, write_csv
from femshell.parallel import Communicator, on_root
from femshell.plot.charts import chart_file
from femshell.plot.style import optional_picture
from femshell.plot.sweep import draw_sweep
from femshell.state import State, load
from femshell.studies.sweep.point import SEARCH, Point, cell, remarks, result_columns

TABLE = "sweep.csv"
_MOST_ROWS, _MOST_NOTES = 25, 12


@dataclass(frozen=True, repr=False, eq=False)
class Sweep:
    """A dictionary for each value in `points`. `sweep["theta_deg"]` is a column of sweep.csv."""

    points: list[Point]
    inputs: dict[str, Any]
    follows_branch: bool
    comm: Communicator
    states: dict[int, State] = field(default_factory=dict)
    folder: Path | None = None

    @property
    def columns(self) -> list[str]:
        """The names of the table's columns."""
        return [self._name, *result_columns(self.points, self.inputs.get("measure", ()))]

    def state(self, index: int) -> State:
        """The state in row `index`, if the sweep was made with `keep_fields`."""
        point = self.points[index]
        if self.folder is not None and "result" in point:
            return load(self.folder / point["result"])
        if index % len(self.points) not in self.states:
            raise InputError(point["failure"] or "no states were kept: pass keep_fields=True")
        return self.states[index % len(self.points)]

    @property
    def converged(self) -> bool:
        return all(point["converged"] for point in self.points)

    def __getitem__(self, column: str) -> np.ndarray:
        """Numbers are NaN where they are missing."""
        if column not in self.columns:
            raise KeyError(f"{column!r} is not one of the columns {', '.join(self.columns)}")
        cells = [cell(point, column) for point in self.points]
        is_text = column in ("found_by", "failure")
        return np.array(cells, dtype=object if is_text else float)

    @property
    def notes(self) -> list[str]:
        """How the states were found, and what a reader must know about them."""
        own = remarks(self.points, self._name, lambda point: f"{point[self._name]:.6g}")
        return [self._method(), *self._changes().values(), *own]

    def report(self) -> dict[str, Any]:
        """The content of report.json."""
        figures = {"converged": self.converged, "follows_branch": self.follows_branch}
        return stamped(
            figures | {"points": self.points, "notes": self.notes, "inputs": self.inputs}
        )

    def plot(self, path: PathLike | None = None) -> None:
        """Draw Θ and the energy to a .png, .pdf or .svg file, or in a notebook. Collective."""
        on_root(self.comm, lambda: self._draw(path))

    def write(self, directory: Path) -> None:
        """Write the result's files into an existing `directory`, from this rank."""
        header = self.columns
        rows = ([cell(point, column) for column in header] for point in self.points)
        write_csv(directory / TABLE, header, rows)
        with optional_picture():
            self._draw(directory / PICTURE)
        write_report(directory / REPORT, self.report())

    def __repr__(self) -> str:
        count = len(self.points)
        shown = np.unique(np.linspace(0, count - 1, min(count, _MOST_ROWS)).round().astype(int))
        lines = [
            f"{self.inputs['surface']}: {count} values of {self._name}"
            + f", of which {len(shown)} are shown" * (len(shown) < count),
            f"{self._name:>12}  defects        Θ°        energy  found by"
            + "".join(f"{name:>18}" for name in self.inputs.get("measure", ())),
            *(self._line(self.points[index]) for index in shown),
        ]
        notes = self.notes
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [f"the report has {len(notes) - _MOST_NOTES} more notes"]
        if failed := sum(not point["converged"] for point in self.points):
            lines.append(f"{failed} of {count} points failed")
        return "\n".join([*lines, *(f"note: {note}" for note in notes)])

    @property
    def _name(self) -> str:
        return self.inputs["vary"]

    def _line(self, point: Point) -> str:
        value = f"{point[self._name]:12.6g}"
        if not point["converged"]:
            return f"{value}  failed"
        theta = "-" if point["theta_deg"] is None else f"{point['theta_deg']:.3f}"
        count, energy = len(point["defects"]), point["energy"]
        own = "".join(
            f"{'-' if each is None else format(each, '.6g'):>{14 if index == 0 else 18}}"
            for index, each in enumerate(point.get("measures", {}).values())
        )
        return (
            f"{value}  {count:7}  {theta:>8}  {energy:12.7g}  {point['found_by']:12}{own}".rstrip()
        )

    def _method(self) -> str:
        if self.follows_branch:
            return "this follows the branch of the given start, which need not be the ground state"
        if {"start", "defects", "pinned"} & self.inputs.keys():
            return "every value was solved from the given start or defects"
        searched = sum(point["found_by"] == SEARCH for point in self.points)
        continued = sum(point["converged"] for point in self.points) - searched
        if not continued:
            return "the ground state was searched for at every value"
        return (
            f"the ground state was searched for at {searched} values and followed through the "
            f"other {continued}. A state that is lowest only between two searches would be missed: "
            "--stretch 1 searches at every value"
        )

    def _changes(self) -> dict[int, str]:
        """What breaks the curves, by the index of the first point after the break."""
        solved = [item for item in enumerate(self.points) if item[1]["converged"]]
        changes = {}
        for (_, before), (index, after) in itertools.pairwise(solved):
            where = f"between {self._name} = {before[self._name]:.6g} and {after[self._name]:.6g}"
            counts = len(before["defects"]), len(after["defects"])
            if before["rim_deg"] != after["rim_deg"] and self._name != "rim":
                changes[index] = (
                    f"{where} the default rim turns from {before['rim_deg']:g}° to "
                    f"{after['rim_deg']:g}°, as in the paper: --rim holds it fixed"
                )
            elif counts[0] != counts[1]:
                changes[index] = "{} the number of defects goes from {} to {}".format(
                    where, *counts
                )
        return changes

    def _draw(self, path: PathLike | None) -> None:
        columns = {column: self[column] for column in self.columns}
        with chart_file(path) as file:
            draw_sweep(
                file,
                self.inputs["surface"] + ": one branch" * self.follows_branch,
                self._name,
                columns,
                searched=columns["found_by"] == SEARCH,
                breaks=list(self._changes()),
                measures=list(self.inputs.get("measure", ())),
            )
