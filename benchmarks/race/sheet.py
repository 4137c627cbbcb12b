"""The imprinted cone to 1% in energy, as whole commands: femshell against `regge_cone.py`."""

import json
from pathlib import Path

from measuring import Row, Run, run_femshell, run_python, say

TOLERANCE, REPEATS = 0.01, 3
# The actuation, the thickness, and the energy by the splines of tests/sheet_series.py.
CONES = {"sheet": (0.9, 0.02, 4.768902e-6), "sheet_thin": (0.8, 0.002, 1.8843e-8)}
# femshell's are mesh sizes. The peer's are its order, mesh size, tip size and curvature safety.
ENTRIES = {
    "sheet": {
        "femshell": [0.45, 0.6],
        "ngsolve": [(3, 0.8, 0.1, 1), (3, 1, 0.15, 1), (3, 0.8, 0.06, 1.2), (4, 1, 0.15, 1)],
    },
    "sheet_thin": {
        "femshell": [0.45, 0.7],
        "ngsolve": [(3, 0.5, 0.01, 1), (3, 0.4, 0.01, 1.2), (4, 0.8, 0.01, 1), (4, 0.6, 0.01, 1.2)],
    },
}

_OURS = """
import json, sys, femshell
state = femshell.solve("disc", pattern="phi+pi/2", starts=1, **json.loads(sys.argv[1]))
print(json.dumps({"energy": state.energy, "dofs": state.figures["dofs"]}))
"""


def _run(name: str, side: str, settings: object) -> Run:
    along, thickness, _ = CONES[name]
    if side == "ngsolve":
        return run_python(Path(__file__).with_name("regge_cone.py"), along, thickness, *settings)
    if settings is None:
        material = "--actuation", along, "--thickness", thickness
        return run_femshell("solve", "disc", "--pattern", "phi+pi/2", *material, "--json")
    keywords = {"actuation": along, "thickness": thickness, "mesh_size": settings}
    return run_python("-c", _OURS, json.dumps(keywords))


def _heat(name: str, side: str, settings: object) -> Row:
    say(f"{name}, {side}: {settings}")
    runs = [_run(name, side, settings) for _ in range(REPEATS)]
    error = abs(runs[0].report["energy"] / CONES[name][2] - 1)
    row = {"job": name, "side": side, "settings": settings or "default, with search and picture"}
    seconds = min(run.cpu_seconds for run in runs)
    return row | {"seconds": seconds, "error": min(1.0, error), "dofs": runs[0].report["dofs"]}


def sheet_jobs() -> dict[str, Row]:
    """For each cone, the quickest accurate entries' ratio, and all heats."""
    jobs = {}
    for name, sides in ENTRIES.items():
        heats = [_heat(name, side, each) for side, entries in sides.items() for each in entries]
        ours, theirs = (
            [row["seconds"] for row in heats if row["side"] == side and row["error"] <= TOLERANCE]
            for side in sides
        )
        speedup = min(theirs) / min(ours) if ours and theirs else None
        jobs[name] = {"speedup": speedup, "heats": [*heats, _heat(name, "femshell", None)]}
    return jobs
