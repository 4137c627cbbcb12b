"""What a report's `inputs` say about how to read its field."""

from typing import Any

# Flexible shells go up to this.
_HIGHEST_DEGREE = 5


def cell_degree(inputs: dict[str, Any]) -> int:
    """The degree of the solver's cells, or 1 if the result has none."""
    degree = inputs.get("degree")
    return degree if isinstance(degree, int) and 1 <= degree <= _HIGHEST_DEGREE else 1


def unknown_symmetries(inputs: dict[str, Any]) -> dict[str, int]:
    """For each of the user's unknowns: 0 for a scalar, 1 for a vector and p for an order."""
    return {record["name"]: record["symmetry"] for record in inputs.get("unknowns") or ()}
