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
from femshell.studies.report import Report, Solution

# Of the core. Each takes a solve, and makes the defects less mobile.
_MOST_HALVINGS = 3
# A halving adds π ln 2 = 2.18 k/p² to each defect. The series ends once it does so within the
# first figure, and shows that the energy has no such limit if it ends further off than the second.
_SETTLED, _UNSETTLED = 0.01, 0.1


def small_core_limit(solve: Callable[[Problem], Solution], problem: Problem) -> Solution:
    """That with the narrowest core tried, whose errors also cover the way to the limit.

    The effect of a core falls about as ξ², so the change in the last halving is three times what
    is left of it.
    """
    first = last = solve(problem)
    pins = tuple(defect for defect in problem.defects or () if defect.pinned) or None
    for halvings in range(1, _MOST_HALVINGS + 1):
        before, core = last.report, first.report.core / 2**halvings
        stage(f"halving the core to {core:.3g}")
        last = solve(replace(problem, core=core, start=last.state(), starts=None, defects=pins))
        report = last.report
        change = _renormalized(report, problem) - _renormalized(before, problem)
        relative = abs(change) / (_stiffness(report, problem) or abs(report.energy) or 1)
        if relative < _SETTLED:
            break
    notes, theta, position = [*first.report.notes, *report.notes], None, None
    if charges(before.defects) != charges(report.defects):
        notes.append("the defects changed in the last halving of the core: this is not its limit")
    else:
        if report.theta_error_deg is not None:
            theta = report.theta_error_deg + theta_shift(before.defects, report.defects)
        if report.position_error is not None:
            moved = np.abs(spacings(report.defects) - spacings(before.defects)).max(initial=0)
            position = report.position_error + float(moved)
    if relative < _UNSETTLED and _has_round_cores(problem):
        limit, error = (
            _renormalized(report, problem) + change / 3,
            report.energy_error + abs(change),
        )
        report = replace(report, renormalized_energy=limit, energy_error=error)
    else:
        notes.append(
            "there is no renormalized energy: it needs k1 = k3, single charges, and cores far "
            "narrower than the surface's features"
        )
    if len({defect.charge > 0 for defect in report.defects}) > 1:
        notes.append(
            "this is the limit of the state found, whose defects have both signs: with small "
            "enough cores, a state with fewer defects is lower"
        )
    report = replace(
        report,
        theta_error_deg=theta,
        position_error=position,
        minima=[replace(report.minima[0], starts=first.report.minima[0].starts)],
        notes=list(dict.fromkeys(notes)),
    )
    inputs = first.inputs | {"core": 0.0, "mesh_size": last.inputs["mesh_size"]}
    return replace(last, report=report, inputs=inputs)


def _has_round_cores(problem: Problem) -> bool:
    return problem.material.k1 == problem.material.k3 or problem.material.symmetry > 2


def _stiffness(report: Report, problem: Problem) -> float:
    """The sum of k/p² over the defects."""
    material, places = problem.material, positions(report.defects)
    is_even = problem.stiffness is None or not len(places)
    count = len(places) if is_even else np.sum(problem.stiffness(places))  # type: ignore[misc]
    return float(count) * material.stiffness / material.symmetry**2


def _renormalized(report: Report, problem: Problem) -> float:
    per_defect = math.pi * math.log(1 / report.core) + CORE_ENERGY
    return report.energy - _stiffness(report, problem) * per_defect
