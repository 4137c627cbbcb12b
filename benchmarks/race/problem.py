"""The problem that both contenders get, and how a contender's process answers."""

import json
import math
import os
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

ETA = 0.75
# The limit of small cores, from a Fourier series on the Mercator map; good to about 0.002°.
THETA_DEG = {"half": 52.713, "closed": 60.301}
_SPHERE_THETA = {"half": math.pi / 4, "closed": math.atan(math.sqrt(2))}

type Point = tuple[float, float, float]
type Settings = dict[str, Any]
type Solver = Callable[..., tuple[Sequence[Point], int]]


def guess(shell: str, turn: float) -> list[Point]:
    """+1/2 defects at the sphere's angles, turned by `turn` radians about the axis."""
    theta = _SPHERE_THETA[shell]
    radius = 1 / math.hypot(math.sin(theta), math.cos(theta) / ETA)
    rho, height = radius * math.sin(theta), radius * math.cos(theta)
    places = [(0, 1), (2, 1)] + [(1, -1), (3, -1)] * (shell == "closed")
    azimuths = [(turn + quarter * math.pi / 2, side) for quarter, side in places]
    return [(rho * math.cos(phi), rho * math.sin(phi), side * height) for phi, side in azimuths]


def error_deg(shell: str, defects: Sequence[Point]) -> float | None:
    """The error of the worst defect, which unlike that of their mean cannot cancel."""
    if len(defects) != len(guess(shell, 0)):
        return None
    angles = [math.degrees(math.atan2(math.hypot(x, y), abs(z))) for x, y, z in defects]
    return max(abs(angle - THETA_DEG[shell]) for angle in angles)


def serve(solve: Solver, failure: type[Exception]) -> None:
    """Answer each line of JSON on standard input with one on standard output.

    `solve(shell, guess, **settings)` gives the defects' positions and the number of unknowns.
    """
    print(json.dumps({"seconds": time.process_time()}), flush=True)
    for line in sys.stdin:
        shell, turn, settings = json.loads(line)
        start = _cpu_seconds()
        try:
            defects, dofs = solve(shell, guess(shell, turn), **settings)
        except failure:
            defects, dofs = [], 0
        seconds = _cpu_seconds() - start
        answer = {"seconds": seconds, "error_deg": error_deg(shell, defects), "dofs": dofs}
        print(json.dumps(answer), flush=True)


def _cpu_seconds() -> float:
    """This process's and its compilers'."""
    children = os.times()
    return time.process_time() + children.children_user + children.children_system
