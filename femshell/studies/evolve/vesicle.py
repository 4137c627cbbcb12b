"""A closed shell that deforms as its order moves.

The shape is a height over a reference, which is renewed after each small deformation. The cells
are renewed too when they cease to suit it.
"""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from femshell.algorithms.stepping import StepState
from femshell.arrays import Floats
from femshell.discretisation.fields import energy_density
from femshell.discretisation.geometry.normal_graph import NormalGraph
from femshell.discretisation.grid import Grid
from femshell.discretisation.probing.symmetries import Symmetry
from femshell.discretisation.shell import Shell, Sizing
from femshell.discretisation.shell_equations import FlowFactors, ShellEquations
from femshell.discretisation.shell_faults import fault
from femshell.discretisation.shell_flow import Motion
from femshell.discretisation.shell_moments import Moments, restored
from femshell.discretisation.shell_system import GraphSystem
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.values import Values, by_column
from femshell.errors import InputError
from femshell.model.membrane import BENDING, flexible
from femshell.model.viscous_membrane import ViscousMembrane
from femshell.studies.evolve.film import FIRST_STEP, Checkpoint, Film
from femshell.studies.evolve.meshing import turn_per_edge
from femshell.studies.evolve.remeshing import Remeshing
from femshell.studies.evolve.report import ShapeMeasures
from femshell.studies.flexible.setting import require_one_piece, rigidity
from femshell.surfaces.surface import Surface

# The deformation after which the reference is renewed, and which one step may add. More takes more
# iterations for the flow, and less more factorisations.
_REACH = 0.12
# The tilt follows the height, so a weak penalty on shear serves: it only keeps the cells smooth.
_PENALTY = 0.03
# With a greater reduced volume, the cells' error is as large as the area that is left to move.
_ROUNDEST = 1 - 1e-5


class Vesicle(Film):
    """Terms and formulae see the surface's own coordinates. Results are about the centroid."""

    equations: ShellEquations
    _reach: float
    _means: Floats

    @property
    def present(self) -> tuple[Grid, Values]:
        return self._centred.grid, self._centred.x

    @property
    def surface(self) -> Surface:
        surface = self._centred.surface
        surface.name = f"flexible {self.plan.problem.surface.name.removeprefix('flexible ')}"
        return surface

    def advance(self, until: float) -> None:
        if self._is_spent:
            self._renew()
        now, equations, grid = self.now, self.equations, self._moved[0]
        reached, x, time = Moments.of(grid, grid.points), now.x, now.time
        lack = 0 if self._volume is None else self._volume - reached.volume
        equations.growth = (self._area / reached.area - 1) / now.step, lack / now.step
        super().advance(until)
        moved = equations.system.deformation(now.x - x) + 1e-300
        now.step = min(now.step, (now.time - time) * self._reach / moved)
        equations.end_step(forget=now.time == until)  # for a checkpoint to be all that counts
        self._forget()
        if self._is_conserved.any():
            means = _means(*self._moved)
            self._means = np.where(self._has_source, means, self._means)
            now.x = now.x + np.pad(self._is_conserved * (self._means - means), (0, 3))
            self._forget()

    def fault(self, thorough: bool) -> str | None:
        return fault(self._centred) if thorough or self._is_spent else None

    def shape_measures(self) -> ShapeMeasures:
        moments, model = self._moments, self.model
        bending = model.energy_unit * self.equations.system.total(self.now.x, [BENDING])
        centroid = model.unscaled(moments.centroid).tolist()
        return ShapeMeasures(moments.reduced_volume, bending, centroid, self._remeshing.count)

    def checkpoint(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        (record, arrays), equations = super().checkpoint(), self.equations
        grid, factors = equations.system.grid, equations.factors
        assert factors is not None
        at_nodes = {"reference_points": grid.points, "reference_normals": grid.normals}
        at_nodes |= {"flow": equations.motion.values, "flow_factorised": factors.motion.values}
        arrays |= {name: grid.gathered(values) for name, values in at_nodes.items()}
        arrays |= self._to_store("flow_factorised_z", factors.x)
        arrays |= {"cells": self._cells.nodes, "orientation": self._cells.orientation}
        arrays["multipliers"] = np.array([equations.motion.multipliers, factors.motion.multipliers])
        record |= {"area": self._area, "volume": self._volume, "means": self._means.tolist()}
        remeshing = {"fresh": self._remeshing.fresh, "count": self._remeshing.count}
        return record | {"flow_length": factors.length, "remeshing": remeshing}, arrays

    def _begin(self, checkpoint: Checkpoint | None) -> None:
        plan, model, membrane = self.plan, self.model, self.plan.problem.membrane
        assert membrane is not None and plan.fluid is not None
        require_one_piece(model.surface, self._pieces.max() + 1)
        free = flexible(model, membrane, rigidity(model, membrane, self._mesh), _PENALTY)
        free = replace(free, constraints=None)
        self._membrane = ViscousMembrane(model, free, plan.fluid, plan.keep_volume)
        edge, turn = self.inputs["mesh_size"] / model.length, turn_per_edge(self.inputs, model)
        self._remeshing = Remeshing(Sizing(edge, turn, math.inf) * (0.5 if self._halved else 1), [])
        unknowns = model.unknowns
        self._is_conserved = by_column(unknowns, (each.conserved for each in unknowns)) > 0
        self._has_source = by_column(unknowns, (each.source is not None for each in unknowns)) > 0
        if checkpoint is not None:
            self._resume(checkpoint)
            return
        grid, x = spread(model, [self._first], self.comm)
        first = Moments.of(grid, grid.points)
        if plan.keep_volume and first.reduced_volume > _ROUNDEST:
            raise InputError(
                "a sphere that keeps both its area and its volume cannot change its shape: start "
                "from a spheroid, or leave the volume free"
            )
        self._area, self._volume = first.area, first.volume if plan.keep_volume else None
        self._means, self.now = _means(grid, x), StepState(x, 0, FIRST_STEP * self.core**2, x)
        self._take_cells(self._first)

    def _resume(self, stored: Checkpoint) -> None:
        points, normals = stored["reference_points"], stored["reference_normals"]
        cells = stored["cells"], stored["orientation"], self._first.degree
        self._cells = Snapshot(self.core, points, normals, stored["z"][:, :-3], *cells)
        shell = Shell(*spread(self.model, [self._cells], self.comm), self.core)
        self.equations = equations = ShellEquations(shell, self._membrane, self.plan.tolerance)
        self.now, mine = self._stored_progress(stored), shell.grid.source
        equations.motion = Motion(stored["flow"][mine], stored["multipliers"][0])
        motion = Motion(stored["flow_factorised"][mine], stored["multipliers"][1])
        x = self._stored(stored, "flow_factorised_z")
        equations.factorise_flow(FlowFactors(x, motion, stored["flow_length"]))
        self._area, self._volume = stored["area"], stored["volume"]
        self._means, self._reach = np.array(stored["means"]), self._trusted_reach()
        self._remeshing = replace(self._remeshing, **stored["remeshing"])

    def _renew(self) -> None:
        """Make the present shape the reference."""
        if self._remeshing.is_due(self._shell):
            cells = self._remeshing.remeshed(self._shell)
            self.close()
            self._take_cells(cells)
            self._stepper = self._new_stepper()
        else:
            self.equations.move(self._shell)
            self._restart()

    def _take_cells(self, cells: Snapshot) -> None:
        self._cells, shell = cells, self._conserving(*spread(self.model, [cells], self.comm))
        self._remeshing.fresh = self._remeshing.distortions(shell).tolist()
        self.equations = ShellEquations(shell, self._membrane, self.plan.tolerance)
        self._restart()
        with np.errstate(all="ignore"):
            if self.equations.is_finite(self.now.x):  # or else the stepper refuses it
                self.equations.settle(self.now.x)

    def _restart(self) -> None:
        now = self.now
        now.x = now.factorised_x = self.equations.start()
        now.factorised_step, self._reach = 0.0, self._trusted_reach()
        self._forget()

    def _trusted_reach(self) -> float:
        """Less than the usual one, if a formula varies too narrowly along the normal."""
        system, reach = self.equations.system, _REACH / (1 + self._halved)
        heights = reach / system.curvatures[system.grid.nodes].mean(axis=1)
        energies = self._membrane.free.energy, self._membrane.powers
        miss = max(NormalGraph.miss(system.grid, each, heights) for each in energies)
        return reach / min(max(1, miss / self.plan.tolerance) ** (1 / 3), 50)

    def _forget(self) -> None:
        for name in ("_moved", "_moments", "_shell", "_centred"):
            vars(self).pop(name, None)

    @functools.cached_property
    def _moved(self) -> tuple[Grid, Values]:
        """The cells and the values that the steps have reached."""
        system = self.equations.system
        grid = system.shell.grid.with_nodes(*system.nodes_at(self.now.x))
        return grid, system.shell.grid.carried(self.now.x[:, :-3], grid)

    @functools.cached_property
    def _shell(self) -> Shell:
        """The same, without the last step's error in what is conserved."""
        return self._conserving(*self._moved)

    @functools.cached_property
    def _moments(self) -> Moments:
        return Moments.of(self._shell.grid, self._shell.grid.points)

    @functools.cached_property
    def _centred(self) -> Shell:
        model = replace(self.model, origin=-self.model.length * self._moments.centroid)
        return Shell(self._shell.grid.with_model(model), self._shell.x, self.core)

    def _conserving(self, grid: Grid, x: Values) -> Shell:
        grid = restored(grid, self._area, self._volume)
        if self._is_conserved.any():
            x = x + self._is_conserved * (self._means - _means(grid, x))
        return Shell(grid, x, self.core)

    @property
    def _is_spent(self) -> bool:
        """Whether the reference must be renewed."""
        return self.equations.system.deformation(self.now.x) > self._reach and self._has_stepped

    @property
    def _has_stepped(self) -> bool:
        """Whether a step has been taken from this reference."""
        return bool(self.now.factorised_step)

    def _energy_density(self) -> np.ndarray:
        system = GraphSystem(self._shell, self._membrane.free)
        return energy_density(system, system.start)

    def _sliding_motions(self, grid: Grid) -> list[list[Symmetry]]:
        return []

    def _to_store(self, name: str, x: Values) -> dict[str, np.ndarray]:
        return {name: self.equations.system.grid.gathered(x)}

    def _stored(self, checkpoint: Checkpoint, name: str) -> Values:
        return checkpoint[name][self.equations.system.grid.source]


def _means(grid: Grid, x: Values) -> Floats:
    """That of each column of `x`, which means something for a scalar's."""
    weights = Moments.of(grid, grid.points).weights
    return grid.comm.allreduce(weights[: grid.owned] @ x[: grid.owned])
