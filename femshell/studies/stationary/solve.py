"""The course of a solve for a stationary state of a given index."""

import contextlib
from dataclasses import replace

from mpi4py import MPI  # noqa: F401  # isort: skip

from femshell.algorithms.continuation import narrowing
from femshell.algorithms.stationary.corrector import Corrected
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.saddles import nearest_stationary
from femshell.discretisation.petsc import petsc_errors
from femshell.model.problem import Problem
from femshell.parallel import Communicator
from femshell.progress import stage
from femshell.state import State
from femshell.studies.finite import solve_finite
from femshell.studies.flexible import solve_flexible
from femshell.studies.models import changed_amounts
from femshell.studies.sheet import solve_sheet
from femshell.studies.stationary.problems import ProblemSystems, from_result, systems_of
from femshell.studies.stationary.reporting import finer


@petsc_errors()
def solve_stationary(problem: Problem, comm: Communicator) -> State:
    """The stationary state of the problem's index that is nearest to its start."""
    index = problem.index
    assert index is not None
    systems = systems_of(lambda _: problem, comm)
    with contextlib.closing(Linearisation(systems)) as linear:
        coarse = first_stationary(linear, systems, problem, index)
    stage("estimating the error")
    fine, found = finer(systems, coarse.state)
    notes = changed_amounts(problem, systems.model)
    if found != index:
        notes.append(f"on finer cells the index is {found}, not {index}: an eigenvalue is near 0")
    return systems.result(coarse, fine, found, comm, notes)


def first_stationary(
    linear: Linearisation, systems: ProblemSystems, problem: Problem, index: int, u: float = 0.0
) -> Corrected:
    """The one of an `index` near a `problem`'s start or defects, or else near its ground state."""
    if problem.start is None and all(defect.pinned for defect in problem.defects or ()):
        problem = from_result(problem, minimum_of(problem, systems.comm))
    state, last = systems.started(problem, u), systems.core(u)
    cores = narrowing(state.system.core, last) if state.system.core > 1.001 * last else []
    for core in [*cores, None]:
        stage(f"seeking a stationary state of index {index}")
        solution = nearest_stationary(linear, state, index)
        state = systems.with_core(solution.state, core) if core else state
    return solution


def minimum_of(problem: Problem, comm: Communicator) -> State:
    """What `solve` finds, with finite cores and without regard to an index."""
    solver = solve_sheet if problem.sheet else solve_flexible if problem.membrane else solve_finite
    return solver(replace(problem, index=None, stability=False), comm)
