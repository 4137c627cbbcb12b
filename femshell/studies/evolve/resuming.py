"""Whether a run in time can go on from a checkpoint."""

import json
from typing import Any

import numpy as np

from femshell.discretisation.grid import Grid
from femshell.errors import InputError
from femshell.studies.evolve.plan import RunPlan


def require_same_run(plan: RunPlan, inputs: dict[str, Any], checkpoint: dict[str, Any]) -> None:
    """Refuse a `checkpoint` from which the `plan`, with these `inputs`, cannot go on."""
    earlier, reached = checkpoint["inputs"], checkpoint["times"][-1]
    # Earlier releases chose the mesh size from k alone, and their runs keep it.
    chosen = [] if plan.problem.mesh_size or "time_unit" in checkpoint else ["mesh_size"]
    for name, value in json.loads(json.dumps({"bending": None} | inputs)).items():
        if name not in ("time", "interval", "check", *chosen) and earlier.get(name, value) != value:
            raise InputError(
                f"cannot resume: {name} was {earlier[name]} in the earlier run, and is now {value}"
            )
    if inputs["time"] < reached:
        raise InputError(f"cannot resume up to time {inputs['time']:g}: the run is at {reached:g}")


def has_nodes_of(checkpoint: dict[str, Any], grid: Grid) -> bool:
    points = checkpoint["points"]
    return points.shape == grid.points.shape and np.allclose(points, grid.points, rtol=0, atol=1e-9)
