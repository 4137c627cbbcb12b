"""Stationary states of a flexible shell, each as a graph over a reference shape nearby."""

import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from femshell.algorithms.modes import Mode
from femshell.algorithms.relaxation import Relaxed
from femshell.algorithms.stationary.corrector import Corrected
from femshell.algorithms.stationary.systems import DEGREE, Configuration, transferred
from femshell.arrays import Floats
from femshell.discretisation.grid import Grid
from femshell.discretisation.probing.symmetries import shape_symmetries
from femshell.discretisation.profiles import with_narrower_cores
from femshell.discretisation.shell import Shell
from femshell.discretisation.shell_faults import fault
from femshell.discretisation.shell_system import ShellSystem
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.system import System
from femshell.discretisation.values import Values
from femshell.errors import InputError
from femshell.model.problem import Problem
from femshell.parallel import on_root, together
from femshell.studies.flexible.descent import MOST_ACCUMULATED, SETTLED, ShellEnd
from femshell.studies.flexible.refinement import as_relaxed, shell_modes
from femshell.studies.flexible.search import start_piece
from femshell.studies.flexible.setting import Setting
from femshell.studies.flexible.solve import shape_report
from femshell.studies.report import Report
from femshell.studies.stationary.problems import Symmetries, first_fields
from femshell.studies.stationary.reporting import OrderSystems
from femshell.surfaces.surface import Surface


class FlexibleSystems(OrderSystems):
    highest_degree = DEGREE + 1

    def __init__(self, problem_at: Callable[[float], Problem], comm: MPI.Comm, varies: bool):
        super().__init__(problem_at, comm, varies)
        problem = self.problem_at(0.0)
        if self.problem_at(float(varies)).surface is not problem.surface:
            raise InputError("a flexible shell finds its own shape: vary its volume or a constant")
        self._first = first = Setting.of(problem, comm)
        self.model, self.plan = first.model, first.plan
        self._sizing = first.sizing * 0.5**first.halvings
        self.mesh_size = self._sizing.edge * self.model.length
        self._setting = functools.lru_cache(8)(lambda u: first.similar(self.problem_at(u)))
        self._placed = functools.lru_cache(4)(_shell_of)

    def started(self, problem: Problem, u: float) -> Configuration:
        setting = self._setting(u)
        piece = together(self.comm, lambda: start_piece(problem, setting))
        shell = setting.restored(first_fields(problem, [piece])[0], self.comm).normalised()
        return self._on(shell.remeshed(self._sizing), u)

    def configuration(self, pieces: Sequence[Snapshot], u: float = 0.0) -> Configuration:
        return self._on(self._setting(u).restored(pieces[0], self.comm), u)

    def system(self, near: System, u: float) -> System:
        assert isinstance(near, ShellSystem)
        shell = copy.copy(near.shell)
        shell.core = self.core(u)
        return self._system(shell, u)

    def spread(self, pieces: Sequence[Snapshot], u: float, comm: MPI.Comm) -> tuple[System, Values]:
        grid, values = spread(self._setting(u).model, pieces, comm)
        width = sum(each.parts for each in self.model.unknowns)
        return self._system(Shell(grid, values[:, :width].copy(), pieces[0].core), u), values

    def gauge(self, state: Configuration) -> Sequence[Values]:
        return ()

    def noise(self, state: Configuration) -> float:
        return 2 * state.system.least_shift

    def deformation(self, before: Configuration, after: Configuration) -> float:
        system = before.system
        assert isinstance(system, ShellSystem)
        return system.deformation(after.x - before.x) / MOST_ACCUMULATED

    def renewed(self, state: Configuration, always: bool = False) -> Configuration:
        system = state.system
        assert isinstance(system, ShellSystem)
        shell, deformation = self._placed(state), state.deformation
        if deformation >= 1 or not shell.suits(self._sizing):
            shell, deformation = shell.remeshed(self._sizing), 0.0
        elif not always and max(system.deformation(state.x), _moved_order(state)) < SETTLED:
            return state
        system = self._system(shell, state.u)
        return replace(state, system=system, x=system.start, deformation=deformation)

    def with_core(self, state: Configuration, core: float) -> Configuration:
        shell = self._placed(state).remeshed(self._sizing, core)
        shell = Shell(shell.grid, with_narrower_cores(shell.x, shell.core / core), core)
        return replace(self._on(shell, state.u), multipliers=state.multipliers)

    def with_degree(self, state: Configuration, degree: int) -> Configuration:
        system = state.system
        assert isinstance(system, ShellSystem)
        other = self._system(system.shell.with_degree(degree), state.u)
        return replace(state, system=other, x=transferred(state.x, state.grid, other.grid))

    def fault(self, state: Configuration) -> str | None:
        return fault(self._placed(state))

    def placed(self, state: Configuration) -> tuple[Grid, Values]:
        shell = self._placed(state)
        return shell.grid, shell.x

    def offset(self, state: Configuration, depths: Floats) -> Values:
        change = np.zeros_like(state.x)
        change[:, -3] = depths
        return change

    def relaxed(self, solution: Corrected) -> Relaxed:
        state = solution.state
        ended = state.energy, solution.residual, state.multipliers
        return as_relaxed(ShellEnd(self._placed(state), *ended, None, True), self._setting(state.u))

    def modes(self, state: Relaxed, u: float, count: int) -> list[Mode]:
        return shell_modes(state)

    def completed(self, report: Report, state: Relaxed, u: float) -> tuple[Report, Surface]:
        return shape_report(report, state, self.problem_at(u))

    def _symmetries_at(self, u: float) -> Symmetries:
        if not u:
            return [self._first.symmetries]
        surface = self.model.surface
        mesh = on_root(self.comm, lambda: surface.triangulate(self._sizing.edge * surface.size))
        return [shape_symmetries(self._setting(u).model, mesh)]

    def _system(self, shell: Shell, u: float) -> ShellSystem:
        setting = replace(self._setting(u), symmetries=self.symmetries(u)[0])
        if shell.model.energy is not setting.model.energy:
            shell = copy.copy(shell)
            shell.model = shell.owning(setting.model)
            shell.grid = shell.grid.with_model(shell.model)
        return setting.system(shell)

    def _on(self, shell: Shell, u: float) -> Configuration:
        system = self._system(shell, u)
        return Configuration(system, system.start, u, np.zeros(len(system.constraints.targets)))


def _shell_of(state: Configuration) -> Shell:
    system = state.system
    assert isinstance(system, ShellSystem)
    return system.shell_at(state.x)


def _moved_order(state: Configuration) -> float:
    """The gauge is that of the fields on the reference, so it must be renewed as they change."""
    system = state.system
    assert isinstance(system, ShellSystem)
    change = state.x - system.start
    change[:, -3:] = 0
    return state.product(change, change) ** 0.5
