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
from femshell.arrays import Complexes
from femshell.discretisation.fields import (
    director_field,
    energy_density,
    excess_notes,
    greatest_order,
    melting_notes,
)
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import locate_defects, require_held
from femshell.discretisation.petsc import petsc_errors
from femshell.discretisation.probing.well_posed import require_well_posed
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.system import FiniteEnergy
from femshell.errors import ConvergenceError, InputError
from femshell.field import Defect, DirectorField, mean_theta_deg
from femshell.frames import to_vectors
from femshell.io.results.history import SERIES, TRACKS, History
from femshell.io.results.vtu import write_field
from femshell.model.terms.pinning import Pins
from femshell.parallel import Communicator, SingleProcess, on_root
from femshell.progress import stage
from femshell.sampling.thinning import thinned_copy
from femshell.state import State
from femshell.studies.evolve import meshing, starts
from femshell.studies.evolve.equations import Equations
from femshell.studies.evolve.options import monitors_only
from femshell.studies.evolve.plan import DEFAULT_FRAMES, Plan
from femshell.studies.evolve.resuming import has_nodes_of
from femshell.studies.evolve.stepping import Progress, Stepper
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
def run(plan: Plan, history: History | None, resume: bool, comm: Communicator) -> State:
    """The state at the `plan`'s time. With a `history`, the way there is written to it."""
    ranks = _ranks(comm)
    checkpoint = on_root(ranks, history.checkpoint) if history and resume else None
    with contextlib.ExitStack() as stack:
        course = _Run(plan, history, checkpoint, ranks, stack)
        course.finish()
        return course.state(comm)


def resolved_inputs(plan: Plan, comm: Communicator) -> dict[str, Any]:
    """The `plan`'s inputs, with the core, the mesh size and the degree filled in. Collective."""
    problem = plan.problem
    core = problem.core or DEFAULT_CORE * problem.surface.size
    degree = problem.degree or DEFAULT_DEGREE
    size = meshing.mesh_size(problem, core, degree, plan.fluid, _ranks(comm))
    return plan.inputs(core=core, mesh_size=size, degree=degree)


def _ranks(comm: Communicator) -> MPI.Comm:
    return comm if isinstance(comm, MPI.Comm) else MPI.COMM_SELF


class _Run:
    def __init__(
        self,
        plan: Plan,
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
        k = self.grid.model.energy_unit * self.grid.model.symmetry**2
        self.energy, self.time_unit = FiniteEnergy(self.grid, self.core), length**2 / k
        self.equations = Equations(self.energy, plan.fluid and plan.fluid.scaled(length, k))
        stack.push(lambda error, *_: None if error else self.equations.close())
        self.tracks, self.times = Tracks(_REACH * core), [0.0]
        self.jump, self.greatest_order = 0.0, (0.0, [0.0] * 3)
        if checkpoint:
            fields = {name: checkpoint[name][self.source] for name in ("z", "factorised_z")}
            earlier_unit = checkpoint.get("time_unit", length**2 / problem.material.stiffness)
            self.now = Progress(**fields, **checkpoint["progress"])
            self.now.rescale(earlier_unit / self.time_unit)
            self.tracks, self.times = Tracks(**checkpoint["tracks"]), checkpoint["times"]
            self.jump = checkpoint["jump"]
            self.greatest_order = tuple(checkpoint.get("greatest_order", self.greatest_order))
        else:
            z = self.energy.rims.imposed(self.whole.z[self.source])
            self.now = Progress(z, 0.0, _FIRST_STEP * self.core**2, z)
        self.stepper = Stepper(self.equations, self.now, plan.tolerance)
        stack.push(lambda error, *_: None if error else self.stepper.close())
        log.info("%s unknowns, on cells of size %.3g", f"{self.equations.dofs:,}", size)
        if history and checkpoint:
            on_root(comm, lambda: history.rewind(checkpoint))
        elif history:
            on_root(comm, history.begin)
            self._record(0.0)
            self._store_frame()

    def _discretise(self, size: float, degree: int, checkpoint: dict[str, Any] | None) -> None:
        """Rank 0 makes the `whole` grid and its start. `source` finds a rank's nodes in it."""
        problem, comm = self.plan.problem, self.comm
        mesh = on_root(comm, lambda: problem.surface.triangulate(size))
        given = [on_surface(defect, problem, mesh) for defect in problem.defects or ()]
        model = finite_model(problem, mesh, [each for each in given if each.pinned])
        start = problem.start
        if start is not None and start.comm.size > 1:
            field = thinned_copy(start.field, start.comm, most=2**62)
            start = replace(start, field=field, comm=SingleProcess())

        def build() -> tuple[Snapshot, np.ndarray, Pins | None]:
            grid = meshing.whole_grid(model, mesh, degree)
            require_well_posed(model, grid.sites, self.core * model.length, melts=True)
            # A checkpoint may be of the even mesh, from a release that resolved no features.
            if not (model.energy.is_uniform or checkpoint and has_nodes_of(checkpoint, grid)):
                grid = meshing.whole_grid(model, mesh, degree, self.core)
            if checkpoint is None:
                z = self._start(grid, start, given)
            elif has_nodes_of(checkpoint, grid):
                z = checkpoint["z"]
            else:
                raise InputError("cannot resume: the surface or its mesh is not the earlier run's")
            pins = loose_where_uneven(model, grid.sites, self.core)
            return Snapshot.of(grid, z, self.core), grid.cells.piece, pins

        self.whole, piece, pins = on_root(comm, build)
        model = model if pins is None else model.with_pins(pins)
        numbered = replace(self.whole, z=np.arange(len(self.whole.z), dtype=complex))
        self.grid, numbers = spread(model, [numbered], comm)
        self.source = numbers.real.astype(np.int64)
        self.grid.cells.piece[:] = piece[self.grid.cells.mesh.topology.original_cell_index]

    def _start(self, grid: Grid, start: State | None, defects: list[Defect]) -> Complexes:
        if self.plan.initial is not None:
            return starts.Initial(self.plan.initial.name, self.plan.initial).on(grid)
        if start is not None:
            return starts.from_state(grid, start, self.core)
        if not all(defect.pinned for defect in defects):
            return starts.from_defects(grid, defects, self.core)
        return starts.random_field(grid, self.plan.problem.seed, self.core)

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
        self.greatest_order = max(self.greatest_order, greatest_order(self.grid, self.now.z))
        self.jump = max(self.jump, meshing.largest_jump(self.grid, self.now.z))
        if self.jump > meshing.MOST_JUMP:
            finer = f"choose a mesh size below {self.inputs['mesh_size'] / 2:.3g}"
            remedy = [*excess_notes(*self.greatest_order), finer][0]
            raise ConvergenceError(
                f"at time {time:.4g} the order changes by {self.jump:.2g} from one node to the "
                f"next, which the mesh cannot resolve: {remedy}"
            )

    def _require_held(self, time: float) -> None:
        if (pins := self.grid.model.pins) and self.now.time > _CAPTURE * self.core**2:
            defects = locate_defects(self.grid, self.now.z, self.core)
            require_held(pins, defects, f"at time {time:.4g} ")

    def _notes(self, defects: tuple[Defect, ...]) -> list[str]:
        grid, z = self.grid, self.now.z
        notes = excess_notes(*max(self.greatest_order, greatest_order(grid, z)))
        if self.now.time > _CAPTURE * self.core**2:  # a random start has little order
            notes += melting_notes(grid, z)
        if sum(defect.pinned for defect in defects) < len(grid.model.pins):
            notes.append("the run is too short for every pin to have caught its defect")
        return notes

    def _measures(self) -> dict[str, float]:
        """In the user's units."""
        model, equations = self.grid.model, self.equations
        instant, power = equations.at(self.now.z), model.energy_unit / self.time_unit
        dissipation, active = equations.powers(instant)
        return {
            "energy": model.energy_unit * self.energy.value(instant.z),
            "rms_speed": equations.rms_speed(instant) * model.length / self.time_unit,
            "dissipation": power * dissipation,
            "active_power": power * active,
        }

    def _record(self, time: float) -> None:
        if (history := self.history) is None:
            return
        defects = locate_defects(self.grid, self.now.z, self.core)
        rows = self.tracks.rows(time, defects, orientations(self.grid, self.now.z, defects))
        series = [time, *self._measures().values(), len(defects)]
        on_root(self.comm, lambda: history.append(SERIES, [series]))
        on_root(self.comm, lambda: history.append(TRACKS, rows))

    def _field(self) -> DirectorField:
        z = self.now.z
        values = {"energy_density": energy_density(self.energy, z)}
        if (u := self.equations.at(z).u) is not None:
            unit = self.grid.model.length / self.time_unit
            values["velocity"] = unit * to_vectors(u, self.grid.normals)
        return director_field(self.grid, z, **values)

    def _store_frame(self) -> None:
        if (history := self.history) is None:
            return
        write_field(history.frame(len(self.times) - 1), self._field(), self.comm)
        numbers = vars(self.now).copy()
        arrays = {name: self._gathered(numbers.pop(name)) for name in ("z", "factorised_z")}
        record = {"inputs": self.inputs, "progress": numbers, "tracks": vars(self.tracks)}
        record |= {name: getattr(self, name) for name in ("jump", "greatest_order", "time_unit")}
        on_root(
            self.comm,
            lambda: history.commit(self.times, record, points=self.whole.points, **arrays),
        )

    def _gathered(self, z: Complexes) -> Complexes:
        """On rank 0, the field at the nodes of the whole grid, which any number of ranks share."""
        whole, owned = np.empty_like(self.whole.z), self.grid.owned
        for numbers, values in self.comm.gather((self.source[:owned], z[:owned])) or ():
            whole[numbers] = values
        return whole

    def state(self, comm: Communicator) -> State:
        defects = locate_defects(self.grid, self.now.z, self.core)
        unit = self.grid.model.energy_unit
        figures = {
            "converged": self.times[-1] == self.plan.time,
            "time": self.times[-1],
            **self._measures(),
            "terms": {name: unit * share for name, share in self.energy.shares(self.now.z).items()},
            "core": self.inputs["core"],
            "theta_deg": mean_theta_deg(defects),
            "steps": self.now.steps,
            "dofs": self.equations.dofs,
            "notes": self._notes(defects),
            "largest_jump": max(self.jump, meshing.largest_jump(self.grid, self.now.z)),
        }
        surface = self.plan.problem.surface
        return State(self._field(), defects, surface, self.inputs, figures, comm)
