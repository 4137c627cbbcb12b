"""The result of a phase diagram."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from femshell.arrays import Floats
from femshell.io.results.report import PICTURE, REPORT, stamped, write_report
from femshell.io.results.writing import PathLike, write_csv
from femshell.parallel import Communicator, on_root
from femshell.plot.charts import chart_file
from femshell.plot.phases import draw_phases
from femshell.plot.style import one_line, optional_picture
from femshell.studies.phases.boundaries import Contours, Edge
from femshell.studies.phases.kinds import ASYMMETRY, KIND, SHAPE
from femshell.studies.phases.mirror import MIRROR_TOLERANCE_DEG
from femshell.studies.phases.quadtree import Axis
from femshell.studies.phases.shape import ROUND
from femshell.studies.sweep.point import Point, cell, remarks, result_columns

TABLE = "phases.csv"
_MOST_LINES = 12


@dataclass(frozen=True, repr=False, eq=False)
class PhaseDiagram:
    """A dictionary for each solve in `points`. `diagram["kind"]` is a column of phases.csv."""

    points: list[Point]
    inputs: dict[str, Any]
    axes: tuple[Axis, Axis]
    contours: Contours
    comm: Communicator

    @property
    def columns(self) -> list[str]:
        """The names of the table's columns."""
        solved = result_columns(self.points, self.inputs["measure"])
        solved.remove("found_by")
        asymmetry = [ASYMMETRY] * any(ASYMMETRY in point for point in self.points)
        return [*self._names, KIND, *solved, *asymmetry]

    @property
    def converged(self) -> bool:
        return all(point["converged"] for point in self.points)

    @property
    def kinds(self) -> dict[str, int]:
        """The kinds that were found, each with its number of points."""
        return dict(sorted(Counter(p[KIND] for p in self.points if p["converged"]).items()))

    @cached_property
    def boundaries(self) -> list[dict[str, Any]]:
        """The curves between two `kinds`.

        Each of a curve's `points` lies between the two solved points of its entry in `brackets`,
        which have the `kinds` in order. `resolution` is each parameter's largest step there.
        """
        return [self._boundary(chain) for chain in self.contours.chains]

    def __getitem__(self, column: str) -> np.ndarray:
        """Numbers are NaN where they are missing, and texts None."""
        if column not in self.columns:
            raise KeyError(f"{column!r} is not one of the columns {', '.join(self.columns)}")
        cells = [cell(point, column) for point in self.points]
        return np.array(cells, dtype=object if column in (KIND, "failure") else float)

    @property
    def notes(self) -> list[str]:
        """How the map was made, and what a reader must know about it."""
        own = remarks(self.points, f"({', '.join(self._names)})", self._place)
        return [*self._limits(), *self._thresholds(), *self._changing_defaults(), *own]

    def report(self) -> dict[str, Any]:
        """The content of report.json."""
        figures = {"converged": self.converged, "kinds": self.kinds, "boundaries": self.boundaries}
        return stamped(
            figures | {"points": self.points, "notes": self.notes, "inputs": self.inputs}
        )

    def plot(self, path: PathLike | None = None) -> None:
        """Draw the map to a .png, .pdf or .svg file, or in a notebook. Collective."""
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
        count, kinds = len(self.points), self.kinds
        ranges = " and ".join(f"{a.name} from {a.first:g} to {a.last:g}" for a in self.axes)
        lines = [f"{self.inputs['surface']}: {count} points, with {ranges}", "points  kind"]
        lines += _shortened([f"{n:6}  {one_line(kind)}" for kind, n in kinds.items()], "kinds")
        if failed := count - sum(kinds.values()):
            lines.append(f"{failed} of {count} points failed")
        lines += _shortened([_boundary_line(each) for each in self.boundaries], "boundaries")
        return "\n".join(lines + _shortened([f"note: {note}" for note in self.notes], "notes"))

    @property
    def _names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    def _place(self, point: Point) -> str:
        return _pair([point[name] for name in self._names])

    def _values(self, coordinates: Any) -> Floats:
        """The parameters' values at lattice `coordinates`, (..., 2)."""
        columns = zip(self.axes, np.reshape(coordinates, (-1, 2)).T, strict=True)
        values = [[axis.value(each) for each in column] for axis, column in columns]
        return np.reshape(np.transpose(values), np.shape(coordinates))

    def _boundary(self, chain: list[Edge]) -> dict[str, Any]:
        kind_at = self.contours.kinds
        ordered = [sorted(edge, key=lambda node: kind_at[node] or "") for edge in chain]
        lower, side = np.array(chain)[:, 0], np.ptp(chain[0], axis=0).max()
        # A crossing on the last line of the lattice has its cell before it.
        lower = np.minimum(lower, [axis.end - side for axis in self.axes])
        steps = (self._values(lower + side) - self._values(lower)).max(axis=0)
        return {
            "kinds": [kind_at[node] for node in ordered[0]],
            "points": self._values([self.contours.point(edge) for edge in chain]).tolist(),
            "brackets": self._values(ordered).tolist(),
            "resolution": {n: float(f"{s:.6g}") for n, s in zip(self._names, steps, strict=True)},
        }

    def _limits(self) -> list[str]:
        notes = [
            "the ground state was searched for at every point. A phase that holds no point of the "
            "first grid and touches no boundary is missed: a larger --grid finds smaller ones"
        ]
        if self.boundaries:
            notes.append(
                "a boundary's resolution is the distance between the solved points on its two "
                "sides. The errors of the mesh and of the search come on top: check them with "
                "--mesh-size and --starts"
            )
        if lone := [_pair(self._values(node)) for node in self.contours.isolated()]:
            notes.append(
                f"the kind at {', '.join(lone[:4])}{', …' * (len(lone) > 4)} differs from that of "
                "all its neighbours: either a phase is narrower than the cells, or the search has "
                "missed the ground state and needs more --starts"
            )
        return notes

    def _thresholds(self) -> list[str]:
        """Where a label rests on a number that may pass its limit without any transition."""
        notes, angles = [], np.array([p[ASYMMETRY] for p in self.points if ASYMMETRY in p])
        if np.any(angles > MIRROR_TOLERANCE_DEG / 2):
            close = np.sum(np.abs(np.log2(angles.clip(1e-9) / MIRROR_TOLERANCE_DEG)) < 1)
            notes.append(
                f"a state is mirror-symmetric if {ASYMMETRY} is at most {MIRROR_TOLERANCE_DEG:g}, "
                f"and {close} of {len(angles)} are within a factor of 2 of that. If many are, or "
                "if the problem itself has no mirror, that boundary marks no transition"
            )
        if SHAPE in self.inputs["kind"] and any("reduced_volume" in p for p in self.points):
            notes.append(
                f"a shell is round if its principal radii differ by under {ROUND:.0%}, and the "
                "middle one says whether it is prolate, triaxial or oblate: a shape may pass "
                "these limits smoothly, with no transition"
            )
        return notes

    def _changing_defaults(self) -> list[str]:
        solved, notes = [point for point in self.points if point["converged"]], []
        for column, keyword in (("rim_deg", "rim"), ("core_size", "core")):
            is_default = keyword not in self.inputs and keyword not in self._names
            if is_default and len({str(point[column]) for point in solved}) > 1:
                notes.append(
                    f"the default {keyword} changes over the diagram (see {column}), which may "
                    f"move or make a boundary: --{keyword} holds it fixed"
                )
        return notes

    def _draw(self, path: PathLike | None) -> None:
        regions = {kind: self._values(each) for kind, each in self.contours.regions().items()}
        with chart_file(path) as file:
            draw_phases(
                file,
                self.inputs["surface"],
                {axis.name: axis.log for axis in self.axes},
                {kind: regions[kind] for kind in [*self.kinds, None] if kind in regions},
                self._values(self.contours.segments()),
                np.column_stack([self[name] for name in self._names]),
                solved=self["converged"] == 1,
            )


def _pair(values: Any) -> str:
    return "({:.6g}, {:.6g})".format(*values)


def _boundary_line(boundary: dict[str, Any]) -> str:
    first, last = ("({:.4g}, {:.4g})".format(*boundary["points"][end]) for end in (0, -1))
    where = f"through {first}" if first == last else f"from {first} to {last}"
    steps = " and ".join(f"{step:.2g} in {name}" for name, step in boundary["resolution"].items())
    return f"boundary {' | '.join(map(one_line, boundary['kinds']))}: {where}, resolved to {steps}"


def _shortened(lines: list[str], what: str) -> list[str]:
    more = len(lines) - _MOST_LINES
    return lines[:_MOST_LINES] + [f"the report has {more} more {what}"] * (more > 0)
