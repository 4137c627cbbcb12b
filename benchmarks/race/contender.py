"""A contender's process, as the referee sees it."""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

from measuring import ONE_THREAD, Row

from race.problem import THETA_DEG, Settings, guess

# No run repeats another, so that no cache of meshes or answers can serve it.
TURNS = (0.3, 0.7, 1.1, 1.6, 2.0, 2.6)
_FIRST_TURN = 0.1


class Contender:
    """Runs `module` on one thread, with an empty `cache` of compiled code."""

    def __init__(self, module: str, cache: str) -> None:
        self._module = module
        self._process = subprocess.Popen(
            [sys.executable, "-m", module],
            cwd=Path(__file__).parents[1],
            env=os.environ | ONE_THREAD | {"XDG_CACHE_HOME": cache},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.import_seconds = self._answer()["seconds"]

    def close(self) -> None:
        self._process.communicate()

    def solve(self, shell: str, settings: Settings, turn: float = _FIRST_TURN) -> Row:
        print(json.dumps([shell, turn, settings]), file=self._process.stdin, flush=True)
        return self._answer()

    def heat(self, shell: str, settings: Settings) -> Row:
        """The median time and the worst error, after a first run that compiles."""
        first = self.solve(shell, settings)
        runs = [self.solve(shell, settings, turn) for turn in TURNS]
        seconds = statistics.median(run["seconds"] for run in runs)
        return {
            "settings": settings,
            "dofs": max(run["dofs"] for run in runs),
            "seconds": seconds,
            "error_deg": worst_error(shell, runs),
            "first_run_extra_seconds": max(first["seconds"] - seconds, 0.0),
        }

    def _answer(self) -> Row:
        line = self._process.stdout.readline()
        if not line:
            sys.exit(f"{self._module} stopped with status {self._process.wait()}")
        return json.loads(line)


def worst_error(shell: str, runs: list[Row]) -> float | None:
    """That of any defect, since errors cancel in their mean. None if a run lost a defect."""
    if any(len(run["theta_deg"]) != len(guess(shell, 0)) for run in runs):
        return None
    return max(abs(theta - THETA_DEG[shell]) for run in runs for theta in run["theta_deg"])
