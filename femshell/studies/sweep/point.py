"""What a sweep keeps of each solve: a row of plain JSON values."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from femshell.errors import InputError
from femshell.io.results.report import json_value
from femshell.state import State

type Point = dict[str, Any]

COLUMNS = (
    *("converged", "theta_deg", "theta_error_deg", "energy", "renormalized_energy", "defects"),
    *("found_by", "rim_deg", "core_size", "dofs", "stable", "failure"),
)
LATER_COLUMNS = ("energy_error", "flat_valley")
"""Points that an earlier release has stored lack these, and `terms`."""

SHAPE_COLUMNS = ("reduced_volume",)
"""Only flexible shells have these."""

_GROUPS = "terms", "means", "other_defects", "extents", "positions"

KEYS = (*COLUMNS, *LATER_COLUMNS, *SHAPE_COLUMNS, *_GROUPS, "notes", "measures", "refused")
"""All that a point may hold beside the parameters."""

SEARCH, CONTINUATION = "search", "continuation"


def solved_point(state: State, found_by: str) -> Point:
    report = state.report()
    rim = state.inputs["rim"]
    return json_value(
        {column: report.get(column) for column in COLUMNS}
        | {"found_by": found_by, "rim_deg": None if rim == "free" or "extents" in report else rim}
        | {"core_size": report.get("core"), "notes": report["notes"]}
        | {key: report[key] for key in (*LATER_COLUMNS, *SHAPE_COLUMNS, *_GROUPS) if key in report}
    )


def failed_point(error: Exception) -> Point:
    failure = " ".join(str(error).split()) or type(error).__name__
    return dict.fromkeys(COLUMNS) | {"converged": False, "failure": failure, "notes": []}


def require_any_accepted(points: Sequence[Point]) -> None:
    """Raise if every point was refused as bad input. This removes their key `refused`."""
    refused = [point.pop("refused", False) for point in points]
    if all(refused):
        raise InputError(points[0]["failure"])


def result_columns(points: Sequence[Point], measures: Iterable[str]) -> list[str]:
    """The names of a table's columns, after those of the parameters."""
    shares = {name: 0 for point in points for name in _shares_and_means(point)}
    shape = [key for key in SHAPE_COLUMNS if any(key in point for point in points)]
    return [*COLUMNS, *LATER_COLUMNS, *shape, *shares, *measures]


def cell(point: Point, column: str) -> Any:
    """A point's entry in a column of the table."""
    value = (point | _shares_and_means(point) | point.get("measures", {})).get(column)
    return len(value) if column == "defects" and value is not None else value


def _shares_and_means(point: Point) -> dict[str, float]:
    shares = {f"energy_{name}": value for name, value in point.get("terms", {}).items()}
    means = {f"mean_{name}": value for name, value in point.get("means", {}).items()}
    return shares | means | sheet_cells(point)


def sheet_cells(point: Point) -> dict[str, float]:
    """The columns of an imprinted sheet: its least extent, and where its marked points are."""
    cells = {"depth": point["extents"][-1]} if "extents" in point else {}
    for number, position in enumerate(point.get("positions", ()), start=1):
        cells |= {f"at{number}_{axis}": value for axis, value in zip("xyz", position, strict=True)}
    return cells


def remarks(points: Sequence[Point], name: str, place: Callable[[Point], str]) -> list[str]:
    """The points' own notes and failures, each said once with the `place`s where it holds."""
    places = defaultdict(list)
    for point in points:
        for remark in [f"failed: {point['failure']}"] if point["failure"] else point["notes"]:
            places[remark].append(place(point))
    return [
        remark
        if len(values) == len(points)
        else f"at {name} = {', '.join(values[:4])}{', …' * (len(values) > 4)}: {remark}"
        for remark, values in places.items()
    ]
