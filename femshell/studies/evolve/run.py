"""The course of a run: mesh, start or resume, step, and record."""

import contextlib
import logging
import math
from dataclasses import replace
from typing import Any

from mpi4py import MPI  # isort: skip

import numpy as np

from femshell.algorithms.plan import DEFAULT_CORE, DEFAULT_DEGREE
from femshell.algorithms.search.guess import on_surface
from femshell.algorithms.stepping import Stepper, StepState
from femshell.discretisation.equations import Equations
from femshell.discretisation.fields import (
    director_field,
    energy_density,
    excess_notes,
    greatest_order,
    means,
    melting_notes,
    other_defects,
)
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import locate_defects, require_held
from femshell.discretisation.petsc import petsc_errors
from femshell.discretisation.probing.symmetries import Symmetry, sliding_motions
from femshell.discretisation.probing.well_posed import require_well_posed
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.system import System
from femshell.discretisation.values import (
    Values,
    by_column,
    joined,
    order_of,
    split,
    to_cartesian,
)
from femshell.errors import ConvergenceError, InputError
from femshell.field import Defect, DirectorField
from femshell.io.results.history import SERIES, TRACKS, History
from femshell.io.results.vtu import write_field
from femshell.model.dissipation import Dissipation
from femshell.model.model import Model
from femshell.model.terms.pinning import Pins
from femshell.model.unknowns import ORDER
from femshell.parallel import Communicator, on_root
from femshell.progress import stage
from femshell.state import State
from femshell.studies.evolve import meshing
from femshell.studies.evolve.options import monitors_only
from femshell.studies.evolve.plan import DEFAULT_FRAMES, RunPlan
from femshell.studies.evolve.report import Measures, RunReport
from femshell.studies.evolve.resuming import has_nodes_of
from femshell.studies.evolve.starting import first_values, with_whole_start
from femshell.studies.evolve.tracks import Tracks, orientations
from femshell.studies.finite.loose_pins import loose_where_uneven
from femshell.studies.models import finite_model

log = logging.getLogger(__name__)

# In units of ξ²/k, and of ξ.
_FIRST_STEP, _REACH = 0.02, 4.0
# In ξ²/k: by then a rough start has smoothed itself.
_SETTLING = 2.0
# In ξ²/k: by then order has grown from a random start, and pins have drawn their defects in.
_CAPTURE = 20.0


@petsc_errors()
@monitors_only()
def run(plan: RunPlan, history: History | None, resume: bool, comm: Communicator) -> State:
    """The state at the `plan`'s time. With a `history`, the way there is written to it."""
    ranks = _ranks(comm)
    checkpoint = on_root(ranks, history.checkpoint) if history and resume else None
    with contextlib.ExitStack() as stack:
        course = _Run(with_whole_start(plan), history, checkpoint, ranks, stack)
        course.finish()
        return course.state(comm)


def resolved_inputs(plan: RunPlan, comm: Communicator) -> dict[str, Any]:
    """The `plan`'s inputs, with the core, the mesh size and the degree filled in. Collective."""
    problem = with_whole_start(plan).problem
    core = problem.core or DEFAULT_CORE * problem.surface.size
    degree = problem.degree or DEFAULT_DEGREE
    size = meshing.mesh_size(problem, core, degree, plan.fluid, _ranks(comm))
    return plan.inputs(core=core, mesh_size=size, degree=degree)


def _require_moving(model: Model, plan: RunPlan) -> None:
    """An unknown needs no energy here, if a flow or a source moves it."""
    for unknown, jet in zip(model.unknowns[1:], model.energy.density.jets[1:], strict=True):
        if not (model.energy.terms_with(*jet) or plan.fluid or unknown.source):
            raise InputError(f"no term uses the unknown {unknown.name}, and nothing else moves it")


def _ranks(comm: Communicator) -> MPI.Comm:
    return comm if isinstance(comm, MPI.Comm) else MPI.COMM_SELF


class _Run:
    def __init__(
        self,
        plan: RunPlan,
        history: History | None,
        checkpoint: dict[str, Any] | None,
        comm: MPI.Comm,
        stack: contextlib.ExitStack,
    ) -> None:
        self.plan, self.history, self.comm, problem = plan, history, comm, plan.problem
        length, inputs = problem.surface.size, resolved_inputs(plan, comm)
        if checkpoint:
            inputs["mesh_size"] = checkpoint["inputs"]["mesh_size"]
        core, size, degree = inputs["core"], inputs["mesh_size"], inputs["degree"]
        self.core = core / length
        earlier = checkpoint["inputs"]["interval"] if checkpoint else None
        self.interval = plan.interval or earlier or plan.time / DEFAULT_FRAMES
        self.inputs = inputs | {"interval": self.interval}
        self._discretise(size, degree, checkpoint)
        dissipation = Dissipation(self.grid.model, plan.fluid, plan.temperature)
        self.system, self.time_unit = System(self.grid, self.core), dissipation.time_unit
        self.equations = Equations(self.system, dissipation, self.sliding)
        stack.push(lambda error, *_: None if error else self.equations.close())
        self.tracks, self.times = Tracks(_REACH * core), [0.0]
        self.jump, self.greatest_order = 0.0, (0.0, [0.0] * 3)
        x = self.whole.x[self.grid.source]
        if checkpoint:
            factorised = self._stored(checkpoint, "factorised_z")[self.grid.source]
            earlier_unit = checkpoint.get("time_unit", length**2 / problem.material.stiffness)
            self.now = StepState(x, factorised_x=factorised, **checkpoint["progress"])
            self.now.rescale(earlier_unit / self.time_unit)
            self.tracks, self.times = Tracks(**checkpoint["tracks"]), checkpoint["times"]
            self.jump = checkpoint["jump"]
            self.greatest_order = tuple(checkpoint.get("greatest_order", self.greatest_order))
        else:
            x = self.system.imposed(x)
            self.now = StepState(x, 0.0, _FIRST_STEP * self.core**2, x)
        between_frames = self.interval / self.time_unit
        self.stepper = Stepper(
            self.equations, self.now, plan.tolerance, problem.seed, between_frames
        )
        stack.push(lambda error, *_: None if error else self.stepper.close())
        log.info("%s unknowns, on cells of size %.3g", f"{self.equations.dofs:,}", size)
        if history and checkpoint:
            on_root(comm, lambda: history.rewind(checkpoint))
        elif history:
            on_root(comm, history.begin)
            self._record(0.0)
            self._store_frame()

    def _discretise(self, size: float, degree: int, checkpoint: dict[str, Any] | None) -> None:
        """Rank 0 makes the `whole` grid and its start, and each rank takes its share."""
        problem, comm = self.plan.problem, self.comm
        mesh = on_root(comm, lambda: problem.surface.triangulate(size))
        given = [on_surface(defect, problem, mesh) for defect in problem.defects or ()]
        model = finite_model(problem, mesh, [each for each in given if each.pinned])
        # The equations of motion conserve by themselves.
        model = replace(model, constraints=None)
        self.amplitudes = by_column(model.unknowns, (each.amplitude for each in model.unknowns))
        _require_moving(model, self.plan)

        def build() -> tuple[Snapshot, np.ndarray, Pins | None, list[list[Symmetry]], list[str]]:
            grid = meshing.whole_grid(model, mesh, degree)
            require_well_posed(model, grid.sites, self.core * model.length, melts=True)
            # A checkpoint may be of the even mesh, from a release that resolved no features.
            if not (model.energy.is_uniform or checkpoint and has_nodes_of(checkpoint, grid)):
                grid = meshing.whole_grid(model, mesh, degree, self.core)
            if checkpoint is None:
                x = first_values(self.plan, grid, self.core, given)
            elif has_nodes_of(checkpoint, grid):
                x = self._stored(checkpoint, "z")
            else:
                raise InputError("cannot resume: the surface or its mesh is not the earlier run's")
            pins = loose_where_uneven(model, grid.sites, self.core)
            notes = meshing.narrow_drives(grid, self.core, self.plan.fluid)
            whole = Snapshot.of(grid, x, self.core)
            return whole, grid.cells.piece, pins, self._sliding(grid), notes

        self.whole, piece, pins, self.sliding, self.mesh_notes = on_root(comm, build)
        self.grid, _ = spread(model if pins is None else model.with_pins(pins), [self.whole], comm)
        self.grid.cells.piece[:] = piece[self.grid.cells.mesh.topology.original_cell_index]

    def _sliding(self, grid: Grid) -> list[list[Symmetry]]:
        """The rigid flows of each piece that nothing resists."""
        if self.plan.fluid is None or self.plan.fluid.friction:
            return []
        pieces = (grid.cells.piece == label for label in range(grid.cells.piece.max() + 1))
        return [
            []
            if grid.on_rim[grid.nodes[cells]].any()
            else sliding_motions(grid.model, grid.sites[cells])
            for cells in pieces
        ]

    def _stored(self, checkpoint: dict[str, Any], name: str) -> Values:
        """A checkpoint holds z as complex numbers, and any other unknowns in their units."""
        others = checkpoint.get(f"{name}_others", np.empty((len(checkpoint[name]), 0)))
        return np.hstack([joined([checkpoint[name]]), others]) / self.amplitudes

    def finish(self) -> None:
        """Step from frame to frame, up to the plan's time."""
        end, now = self.plan.time, self.now
        while self.times[-1] < end:
            # Rounding keeps the times short in the files.
            count = math.floor(self.times[-1] / self.interval + 1e-6) + 1
            target = float(f"{count * self.interval:.14g}")
            target = end if target > end - 1e-6 * self.interval else target
            while now.time < (until := target / self.time_unit):
                self.stepper.advance(until)
                time = target if now.time == until else now.time * self.time_unit
                self._require_resolved(time)
                self._record(time)
                stage("time", time, end)
            self.times.append(target)
            self._require_held(target)
            self._store_frame()

    def _require_resolved(self, time: float) -> None:
        if self.now.time < _SETTLING * self.core**2:
            return
        self.greatest_order = max(self.greatest_order, self._greatest_order())
        jump, name = meshing.largest_jump(self.grid, self.now.x)
        self.jump = max(self.jump, jump)
        if self.jump > meshing.MOST_JUMP:
            finer = f"choose a mesh size below {self.inputs['mesh_size'] / 2:.3g}"
            if self.plan.temperature:
                finer = "the noise or the motion is too strong for this model on this mesh"
            remedy = [*excess_notes(*self.greatest_order), finer][0]
            what = "the order" if name == ORDER else f"{name}, in half its range,"
            raise ConvergenceError(
                f"at time {time:.4g} {what} changes by {self.jump:.2g} from one node to the "
                f"next, which the mesh cannot resolve: {remedy}"
            )

    def _greatest_order(self) -> tuple[float, list[float]]:
        """Less what thermal fluctuations add to it."""
        order, place = greatest_order(self.grid, order_of(self.now.x))
        return order - 3 * math.sqrt(self.plan.temperature / self.grid.model.energy_unit), place

    def _require_held(self, time: float) -> None:
        if (pins := self.grid.model.pins) and self.now.time > _CAPTURE * self.core**2:
            defects = locate_defects(self.grid, self.now.x, self.core)
            require_held(pins, defects, f"at time {time:.4g} ")

    def _notes(self, defects: tuple[Defect, ...]) -> list[str]:
        grid, notes = self.grid, excess_notes(*max(self.greatest_order, self._greatest_order()))
        if self.now.time > _CAPTURE * self.core**2:  # a random start has little order
            notes += melting_notes(grid, order_of(self.now.x))
        if sum(defect.pinned for defect in defects) < len(grid.model.pins):
            notes.append("the run is too short for every pin to have caught its defect")
        return notes + self.mesh_notes

    def _measures(self) -> Measures:
        model, equations = self.grid.model, self.equations
        instant, power = equations.without_noise(self.now.x), model.energy_unit / self.time_unit
        dissipation, active = equations.powers(instant)
        return Measures(
            energy=model.energy_unit * self.system.value(instant.x),
            rms_speed=equations.rms_speed(instant) * model.length / self.time_unit,
            dissipation=power * dissipation,
            active_power=power * active,
        )

    def _record(self, time: float) -> None:
        if (history := self.history) is None:
            return
        defects = locate_defects(self.grid, self.now.x, self.core)
        rows = self.tracks.rows(time, defects, orientations(self.grid, self.now.x, defects))
        series = [time, *self._measures(), len(defects)]
        on_root(self.comm, lambda: history.append(SERIES, [series]))
        on_root(self.comm, lambda: history.append(TRACKS, rows))

    def _field(self) -> DirectorField:
        x = self.now.x
        values = {"energy_density": energy_density(self.system, x)}
        if (u := self.equations.without_noise(x).u) is not None:
            velocity = self.equations.dissipation.velocity
            values["velocity"] = to_cartesian(velocity, split(u, [velocity])[0], self.grid.normals)
        return director_field(self.grid, x, **values)

    def _store_frame(self) -> None:
        if (history := self.history) is None:
            return
        write_field(history.frame(len(self.times) - 1), self._field(), self.comm)
        numbers = vars(self.now).copy()
        arrays = self._to_store("z", numbers.pop("x"))
        arrays |= self._to_store("factorised_z", numbers.pop("factorised_x"))
        record = {"inputs": self.inputs, "progress": numbers, "tracks": vars(self.tracks)}
        record |= {name: getattr(self, name) for name in ("jump", "greatest_order", "time_unit")}
        on_root(
            self.comm,
            lambda: history.commit(self.times, record, points=self.whole.points, **arrays),
        )

    def _to_store(self, name: str, x: Values) -> dict[str, np.ndarray]:
        """At the nodes of the whole grid, which any number of ranks share."""
        whole = self.grid.gathered(x) * self.amplitudes
        others = {f"{name}_others": whole[:, 2:]} if self.plan.problem.unknowns else {}
        return {name: order_of(whole)} | others

    def state(self, comm: Communicator) -> State:
        x, unit = self.now.x, self.grid.model.energy_unit
        defects = locate_defects(self.grid, x, self.core)
        report = RunReport(
            converged=self.times[-1] == self.plan.time,
            time=self.times[-1],
            measures=self._measures(),
            terms={name: unit * share for name, share in self.system.shares(x).items()},
            core=self.inputs["core"],
            defects=defects,
            steps=self.now.steps,
            dofs=self.equations.dofs,
            notes=self._notes(defects),
            largest_jump=max(self.jump, meshing.largest_jump(self.grid, x)[0]),
            means=means(self.grid, x),
            other_defects=other_defects(self.grid, x, self.core),
        )
        surface = self.plan.problem.surface
        return State(self._field(), defects, surface, self.inputs, report.figures(), comm)
