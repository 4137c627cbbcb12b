"""The report on a stationary state, whose errors come from cells of one degree more."""

import contextlib
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mpi4py import MPI

from femshell.algorithms.modes import Mode
from femshell.algorithms.refinement import DefectErrors, Level
from femshell.algorithms.relaxation import Relaxed
from femshell.algorithms.stationary.corrector import Corrected, corrected
from femshell.algorithms.stationary.events import SAFETY
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.systems import DEGREE, Configuration, Stored, Systems
from femshell.discretisation.fields import director_field, energy_density, means, other_defects
from femshell.discretisation.shell_system import ShellSystem
from femshell.field import DirectorField, theta_shift
from femshell.parallel import Communicator, SingleProcess
from femshell.progress import stage
from femshell.state import State
from femshell.studies.measuring import report_on, stability_of
from femshell.studies.report import Report, Solution, Stability, SurfaceError, unknowns_figures
from femshell.studies.stationary.problems import ProblemSystems
from femshell.surfaces.curved import CurvedMesh
from femshell.surfaces.surface import Surface

# So many stable modes are reported beside the unstable ones.
_STABLE_MODES = 6
_NEUTRAL = (
    "some change of the state costs too little for the cells to resolve: it was held, and does "
    "not count in the index, and no error covers where along it the state should lie"
)


def finer(systems: Systems, state: Configuration) -> tuple[Corrected, int]:
    """The same stationary state on cells of one degree more, and its index there."""
    with contextlib.closing(Linearisation(systems)) as linear:
        return corrected(linear, systems.with_degree(state, DEGREE + 1)), linear.index


def surface_error(
    systems: Systems, state: Configuration, is_singular: bool = False
) -> SurfaceError | None:
    """The largest changes of a stationary `state` on the equally plausible measured surfaces.

    One whose Hessian `is_singular` cannot be solved there, and is taken as it is.
    """
    energies, thetas = [], []
    for other in systems.plausible():
        stage("estimating the error that comes from the surface")
        there = other.adopted(state)
        if not is_singular:
            with contextlib.closing(Linearisation(other)) as linear:
                there = corrected(linear, there).state
        energies.append(abs(there.energy - state.energy) * systems.model.energy_unit)
        thetas.append(theta_shift(systems.defects(state), other.defects(there)))
    return SurfaceError(max(energies), min(max(thetas), 90.0)) if energies else None


class OrderSystems(ProblemSystems):
    """Those of an order that moves over a shell, fixed or flexible."""

    @abstractmethod
    def relaxed(self, solution: Corrected) -> Relaxed:
        """A `solution` as the refinement loop takes it."""

    @abstractmethod
    def modes(self, state: Relaxed, u: float, count: int) -> list[Mode]:
        """The lowest, as `--stability` reports them."""

    @abstractmethod
    def completed(self, report: Report, state: Relaxed, u: float) -> tuple[Report, Surface]:
        """A `report` with the figures of this kind of shell, and the `state`'s surface."""

    def result(
        self,
        coarse: Corrected,
        fine: Corrected,
        index: int,
        comm: Communicator | None = None,
        notes: Sequence[str] = (),
        is_singular: bool = False,
    ) -> State:
        u, problem = fine.state.u, self.problem_at(fine.state.u)
        before, end = self.relaxed(coarse), self.relaxed(fine)
        level, errors = (
            Level(end, 0, before.reading),
            DefectErrors(self.model, self.symmetries(u)),
        )
        modes = self.modes(before, u, index + _STABLE_MODES) if problem.stability else None
        report = report_on(level, errors, None, [], notes)
        rows = [] if modes is None else stability_of(before.system, modes).modes
        report = replace(
            report, energy_error=SAFETY * report.energy_error, stability=Stability(index, rows)
        )
        report = replace(report, surface_error=surface_error(self, coarse.state, is_singular))
        # The defects of such a state can move at no cost.
        if fine.state.neutral or is_singular:
            report = replace(report, position_error=None, theta_error_deg=None)
        report.notes.extend([_NEUTRAL] * bool(fine.state.neutral))
        report, surface = self.completed(report, end, u)
        core = problem.core or report.core
        inputs = problem.inputs(
            "finite",
            core=core,
            mesh_size=problem.mesh_size or self.mesh_size,
            degree=level.degree,
            starts=0,
            **(vars(problem.membrane) if problem.membrane else {}),
        )
        field = _field(self, fine.state if comm else _whole(self, fine.state))
        return Solution(
            replace(report, core=core), field, surface, inputs, comm or SingleProcess()
        ).state()

    def figures(self, state: Configuration) -> dict[str, Any]:
        (grid, x), core, model = self.placed(state), state.system.core, self.model
        figures = {"energy": state.energy * model.energy_unit, "core": core * model.length}
        if isinstance(state.system, ShellSystem) and isinstance(grid.model.surface, CurvedMesh):
            figures["reduced_volume"] = grid.model.surface.reduced_volume
        return figures | unknowns_figures(means(grid, x), other_defects(grid, x, core))

    def plain_state(self, stored: Stored) -> State:
        state = self.restored(stored, MPI.COMM_SELF)[0]
        problem, figures = self.problem_at(state.u), self.figures(state)
        membrane = vars(problem.membrane) if problem.membrane else {}
        inputs = problem.inputs("finite", core=figures["core"], degree=DEGREE, **membrane)
        surface = self.placed(state)[0].model.surface
        return State(_field(self, state), self.defects(state), surface, inputs, figures)


def _whole(systems: Systems, state: Configuration) -> Configuration:
    return systems.restored(Stored.of(state), MPI.COMM_SELF)[0]


def _field(systems: OrderSystems, state: Configuration) -> DirectorField:
    end = systems.relaxed(Corrected(state, state.multipliers[:0], 0.0, 0))
    return director_field(end.system.grid, end.x, energy_density=energy_density(end.system, end.x))
