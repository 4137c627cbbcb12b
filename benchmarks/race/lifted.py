"""femshell's side of the race, through its public interface."""

import importlib
from typing import Any

import femshell
from race.problem import ETA, Point, serve


def solve(shell: str, guess: list[Point], **settings: Any) -> tuple[list[Point], int]:
    surface = femshell.Hemiellipsoid(ETA) if shell == "half" else femshell.Ellipsoid(ETA)
    state = femshell.solve(surface, defects=[(0.5, *point) for point in guess], **settings)
    return [defect.position for defect in state.defects], state.figures["dofs"]


if __name__ == "__main__":
    # femshell would load these at the first solve, where they would count as compilation.
    for module in ("studies.solve", "studies.sharp", "studies.finite"):
        importlib.import_module(f"femshell.{module}")
    serve(solve, femshell.ConvergenceError)
