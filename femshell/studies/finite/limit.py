"""The limit of small cores on any surface, from a series of ever narrower ones."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from femshell.algorithms.minima import charges, spacings
from femshell.algorithms.search.traps import CORE_ENERGY
from femshell.field import positions, theta_shift
from femshell.model.problem import Problem
from femshell.progress import stage
from femshell.state import State

_MOST_HALVINGS = 3
# A halving adds π ln 2 = 2.18 k/p² to each defect. The series ends once it does so within the
# first figure, and shows that the energy has no such limit if it ends further off than the second.
_SETTLED, _UNSETTLED = 0.01, 0.1


def small_core_limit(solve: Callable[[Problem], State], problem: Problem) -> State:
    """The state with the narrowest core tried, whose errors also cover the way to the limit.

    The effect of a core falls about as ξ², so the change in the last halving is three times what
    is left of it.
    """
    first = before = solve(problem)
    pins = tuple(defect for defect in problem.defects or () if defect.pinned)
    for halvings in range(1, _MOST_HALVINGS + 1):
        core = first.figures["core"] / 2**halvings
        stage(f"halving the core to {core:.3g}")
        after = solve(replace(problem, core=core, start=before, starts=None, defects=pins or None))
        change = _renormalized(after, problem) - _renormalized(before, problem)
        relative = abs(change) / (_stiffness(after, problem) or abs(after.figures["energy"]) or 1)
        if relative < _SETTLED or halvings == _MOST_HALVINGS:
            break
        before = after
    figures, notes = dict(after.figures), [*first.figures["notes"], *after.figures["notes"]]
    figures["minima"] = [figures["minima"][0] | {"starts": first.figures["minima"][0]["starts"]}]
    if charges(before.defects) != charges(after.defects):
        figures |= {"theta_error_deg": None, "position_error": None}
        notes.append("the defects changed in the last halving of the core: this is not its limit")
    elif after.defects:
        moved = np.abs(spacings(after.defects) - spacings(before.defects)).max(initial=0)
        effects = {"theta_error_deg": theta_shift(before.defects, after.defects)}
        for key, effect in (effects | {"position_error": float(moved)}).items():
            figures[key] = None if figures[key] is None else figures[key] + effect
    if relative < _UNSETTLED and _has_round_cores(problem):
        figures["renormalized_energy"] = _renormalized(after, problem) + change / 3
        figures["energy_error"] += abs(change)
    else:
        notes.append(
            "there is no renormalized energy: it needs k1 = k3, single charges, and cores far "
            "narrower than the surface's features"
        )
    if len({defect.charge > 0 for defect in after.defects}) > 1:
        notes.append(
            "this is the limit of the state found, whose defects have both signs: with small "
            "enough cores, a state with fewer defects is lower"
        )
    figures["notes"] = list(dict.fromkeys(notes))
    inputs = first.inputs | {"core": 0.0, "mesh_size": after.inputs["mesh_size"]}
    return replace(after, inputs=inputs, figures=figures)


def _has_round_cores(problem: Problem) -> bool:
    return problem.material.k1 == problem.material.k3 or problem.material.symmetry > 2


def _stiffness(state: State, problem: Problem) -> float:
    """The sum of k/p² over the defects."""
    material, places = problem.material, positions(state.defects)
    is_even = problem.stiffness is None or not len(places)
    count = len(places) if is_even else np.sum(problem.stiffness(places))  # type: ignore[misc]
    return float(count) * material.stiffness / material.symmetry**2


def _renormalized(state: State, problem: Problem) -> float:
    per_defect = math.pi * math.log(1 / state.figures["core"]) + CORE_ENERGY
    return state.figures["energy"] - _stiffness(state, problem) * per_defect
