"""The course of `barrier`: solve both ends anew, join them, and refine the highest saddle."""

import contextlib
from dataclasses import replace

import numpy as np

from femshell.algorithms.stationary.alignment import Alignment, distance
from femshell.algorithms.stationary.corrector import Corrected
from femshell.algorithms.stationary.events import SAFETY
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.paths import SAME_STATE, Passage, PathSearch
from femshell.algorithms.stationary.systems import Configuration
from femshell.discretisation.objective import Point
from femshell.discretisation.petsc import petsc_errors
from femshell.errors import ConvergenceError, InputError
from femshell.model.problem import Problem
from femshell.parallel import Communicator
from femshell.progress import stage
from femshell.state import State
from femshell.studies.barrier.result import Saddle
from femshell.studies.stationary.problems import ProblemSystems, from_result, systems_of
from femshell.studies.stationary.reporting import finer, surface_error
from femshell.studies.stationary.solve import first_stationary

# Of the energy's scale, beside a result's own error: by how much solving it anew may change it.
_SAME_ENERGY = 1e-3
# The same with pins, whose firmness is chosen otherwise here.
_SAME_WITH_PINS = 1e-2
_RIGID = "A and B are images of each other under a rigid motion, which costs nothing"


@petsc_errors()
def highest_saddle(problem: Problem, a: State, b: State, comm: Communicator) -> Saddle:
    """That on the path between two minima of a `problem`."""
    with_start = from_result(problem, a)
    systems = systems_of(lambda _: with_start, comm)
    with contextlib.closing(Linearisation(systems)) as linear:
        first, last = (_solved(linear, systems, problem, *end) for end in (("A", a), ("B", b)))
        scales = np.maximum(first.state.scales, last.state.scales)
        ends = [replace(each.state, reached=scales) for each in (first, last)]
        passages, notes = _joined(linear, *ends)
    saddle = max((each.saddle for each in passages), key=lambda found: found.state.energy)
    unit = systems.model.energy_unit
    stage("estimating the error")
    (fine, index), (bottom, _) = (finer(systems, each.state) for each in (saddle, first))
    if index != 1:
        notes.append(f"on finer cells the saddle's index is {index}: an eigenvalue is near 0")
    between = [unit * each.frames[0].energy for each in passages[1:]]
    if between:
        listed = ", ".join(f"{energy:.6g}" for energy in between)
        notes.append(
            f"the path goes through {'a third minimum' if len(between) == 1 else 'other minima'}, "
            f"of energy {listed}: this is the highest of its {len(passages)} saddles"
        )
    notes.append("no path near this one is lower, but one far from it may be")
    state = systems.result(saddle, fine, index, comm, notes)
    error = unit * SAFETY * (abs(bottom.state.energy - first.state.energy) + bottom.residual)
    if of_surface := surface_error(systems, first.state):
        error += of_surface.energy
    frames = passages[0].frames[:1] + [frame for each in passages for frame in each.frames[1:]]
    lengths = np.cumsum([frame.length for frame in frames])
    # The barrier's own two energies are those of the finer cells.
    energies = [bottom.state.energy, *(frame.energy for frame in frames[1:])]
    energies[int(np.argmax(energies))] = fine.state.energy
    figures = state.figures | {
        "barrier": unit * (fine.state.energy - bottom.state.energy),
        "barrier_error": state.figures["energy_error"] + error,
        "path": [unit * energy for energy in energies],
        "path_lengths": (lengths / lengths[-1]).tolist(),
        "path_minima": between,
    }
    path = tuple(systems.plain_state(frame.state) for frame in frames)
    return Saddle(state.field, state.defects, state.surface, state.inputs, figures, comm, path)


def _solved(
    linear: Linearisation, systems: ProblemSystems, problem: Problem, name: str, given: State
) -> Corrected:
    """A result on the cells of the path. Its energy shows whether it is of this problem."""
    solution = first_stationary(linear, systems, from_result(problem, given), 0)
    state, unit, figures = solution.state, systems.model.energy_unit, given.figures
    scale = unit * state.system.scale(Point(state.x, state.energy))
    slack = (_SAME_WITH_PINS if systems.model.pins else _SAME_ENERGY) * scale
    if abs(unit * state.energy - figures["energy"]) > 3 * figures.get("energy_error", 0) + slack:
        raise InputError(
            f"{name} has the energy {figures['energy']:.6g}, but relaxes to "
            f"{unit * state.energy:.6g}: it is no minimum, or its terms or their numbers differ"
        )
    return solution


def _joined(
    linear: Linearisation, first: Configuration, last: Configuration
) -> tuple[list[Passage], list[str]]:
    """The passages from a `first` minimum to the nearest image of the `last`, and notes on that."""
    systems = linear.systems
    turned = Alignment(systems, in_place=True).image(last, first)
    if (as_given := distance(systems, first, turned)) < SAME_STATE / 4:
        raise InputError("A and B are the same state, so there is no barrier between them")
    image = Alignment(systems).image(last, first)
    if (span := distance(systems, first, image)) > min(SAME_STATE, as_given / 4):
        notes = ["the path ends at the image of B under a rigid motion that is nearest to A"]
        return PathSearch(linear, span).joined(first, image), notes * (span < 0.9 * as_given)
    try:
        passages = PathSearch(linear, as_given).joined(first, turned, in_place=True)
    except ConvergenceError:
        raise InputError(f"{_RIGID}, and no other path between them was found") from None
    return passages, [f"{_RIGID}: this is the barrier of a path that does without it"]
