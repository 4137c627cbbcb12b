"""What a sweep keeps of each solve: a row of plain JSON values."""

from typing import Any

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

_GROUPS = "terms", "means", "other_defects"

SEARCH, CONTINUATION = "search", "continuation"


def solved_point(state: State, found_by: str) -> Point:
    report = state.report()
    rim = state.inputs["rim"]
    return json_value(
        {column: report.get(column) for column in COLUMNS}
        | {"found_by": found_by, "rim_deg": None if rim == "free" else rim}
        | {"core_size": report["core"], "notes": report["notes"]}
        | {key: report[key] for key in (*LATER_COLUMNS, *SHAPE_COLUMNS, *_GROUPS) if key in report}
    )


def failed_point(error: Exception) -> Point:
    failure = " ".join(str(error).split()) or type(error).__name__
    return dict.fromkeys(COLUMNS) | {"converged": False, "failure": failure, "notes": []}
