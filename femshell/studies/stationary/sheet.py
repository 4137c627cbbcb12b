"""Stationary states of an imprinted sheet, on cells that suit both ends of a range."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from femshell.algorithms.relaxation import Relaxed
from femshell.algorithms.stationary.corrector import Corrected
from femshell.algorithms.stationary.events import SAFETY
from femshell.algorithms.stationary.systems import Configuration, Stored, gathered, transferred
from femshell.arrays import Floats, norm
from femshell.discretisation.grid import Grid
from femshell.discretisation.rigid import orthonormal
from femshell.discretisation.sheet_fields import deformed_sheet, pattern_defects
from femshell.discretisation.sheet_system import SheetSystem
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.system import System
from femshell.discretisation.transfer import to_degree
from femshell.discretisation.values import Values
from femshell.errors import InputError
from femshell.field import Defect
from femshell.model.problem import Problem
from femshell.model.sheet import SHEAR, SheetModel
from femshell.parallel import Communicator, SingleProcess
from femshell.state import State
from femshell.studies.report import Stability
from femshell.studies.sheet import reporting
from femshell.studies.sheet.refinement import SheetRefinement, sheet_modes
from femshell.studies.sheet.setting import Setting, is_round, similar_sheet, typical_slope
from femshell.studies.sheet.solve import minima
from femshell.studies.sheet.starts import from_result
from femshell.studies.stationary.problems import GENERIC, ProblemSystems, Symmetries
from femshell.surfaces.analytic.developable import Annulus
from femshell.surfaces.flat.outline import Rectangle
from femshell.surfaces.surface import Surface

# In the model's unit, in which a free disc's lowest eigenvalue is about 30.
_NOISE = 0.02


class SheetSystems(ProblemSystems):
    model: SheetModel
    keeps_factors = False

    def __init__(self, problem_at: Callable[[float], Problem], comm: MPI.Comm, varies: bool):
        super().__init__(problem_at, comm, varies)
        first, last = self.problem_at(0.0), self.problem_at(float(varies))
        assert first.sheet is not None and last.sheet is not None
        _mapped(np.zeros((0, 3)), first.surface, last.surface)
        radius = 2 * first.surface.size
        slope = max(typical_slope(each, radius) for each in (first.sheet, last.sheet))
        self._setting = Setting.of(first, comm, slope)
        self.model, self.mesh_size = self._setting.model, self._setting.mesh_size
        self._model = functools.lru_cache(8)(self._model_at)
        self._is_round = is_round(self._at(self._setting.base, GENERIC[0] * varies))

    @functools.cached_property
    def _cells(self) -> Grid:
        """Those of the lowest minimum at the last value, refined for that at the first."""
        grid = self._setting.base
        for u in [1.0] * self.varies + [0.0]:
            base = self._at(gathered(grid, grid.points)[0], u)
            setting = replace(self._setting, model=self._model(u), base=base)
            level = minima(replace(self.problem_at(u), starts=1), setting, self.comm)[0][0].level
            assert level.coarser is not None
            grid = level.coarser.system.grid
        return grid

    def started(self, problem: Problem, u: float) -> Configuration:
        assert problem.start is not None
        system = SheetSystem(self._at(self._cells, u))
        x = from_result(system, problem.start)
        if not problem.start.figures.get("index"):
            x = SheetRefinement(self._setting, self.comm, 1e-6).relaxed(system, x).x
        return Configuration(system, x, u)

    def configuration(self, pieces: Sequence[Snapshot], u: float = 0.0) -> Configuration:
        return Configuration(*self.spread(pieces, u, self.comm), u)

    def system(self, near: System, u: float) -> System:
        return SheetSystem(self._at(near.grid, u))

    def spread(self, pieces: Sequence[Snapshot], u: float, comm: MPI.Comm) -> tuple[System, Values]:
        grid, values = spread(self._model(u), pieces, comm)
        return SheetSystem(grid), values

    def core(self, u: float) -> float:
        return 1.0

    def with_core(self, state: Configuration, core: float) -> Configuration:
        return state

    def gauge(self, state: Configuration) -> Sequence[Values]:
        system = _system(state)
        modes = system.symmetries(state.x, self._is_round)
        return list(orthonormal(system, modes, [system.mass * mode for mode in modes]))

    def noise(self, state: Configuration) -> float:
        return _NOISE

    def deformation(self, before: Configuration, after: Configuration) -> float:
        return 0.0

    def renewed(self, state: Configuration, always: bool = False) -> Configuration:
        return state

    def with_degree(self, state: Configuration, degree: int) -> Configuration:
        grid = to_degree(state.grid, degree).fine
        x = transferred(state.x, state.grid, grid)
        return replace(state, system=SheetSystem(grid), x=x, overshoot=0.0)

    def hessian(self, state: Configuration, matrix: PETSc.Mat) -> None:
        system = _system(state)
        residuals = system.strains(state.x) - system.natural - state.overshoot
        system.hessian_with(residuals, state.x, matrix)

    def _stepped(self, state: Configuration, step: Values) -> Configuration:
        system, x = _system(state), state.x + step
        overshoot = system.strains(x) - system.natural - system.predicted(state.x, step)
        return replace(state, x=x, overshoot=overshoot)

    def fault(self, state: Configuration) -> str | None:
        return (
            "the sheet folds over in its own plane" if _system(state).is_folded(state.x) else None
        )

    def defects(self, state: Configuration) -> tuple[Defect, ...]:
        system = _system(state)
        return pattern_defects(
            system, deformed_sheet(system, reporting.posed(system, state.x, False))
        )

    def figures(self, state: Configuration) -> dict[str, Any]:
        system = _system(state)
        parts = reporting.energy_parts(system, state.x)
        figures = {"energy": state.energy * self.model.energy_unit, "theta_deg": None}
        figures |= {f"{name}_energy": part for name, part in parts.items()}
        return figures | reporting.shape_figures(system, reporting.posed(system, state.x, False))

    def plain_state(self, stored: Stored) -> State:
        state = self.restored(stored, MPI.COMM_SELF)[0]
        return self._state(state, self.figures(state), SingleProcess())

    def result(
        self,
        coarse: Corrected,
        fine: Corrected,
        index: int,
        comm: Communicator | None = None,
        notes: Sequence[str] = (),
        is_singular: bool = False,
    ) -> State:
        before, end = _relaxed(coarse), _relaxed(fine)
        # At an event the two may belong to slightly different values of the parameter.
        there = self.at(coarse.state, fine.state.u)
        error = SAFETY * abs(end.value - there.energy) + end.system.total(end.x, [SHEAR])
        stability = Stability(index, [])
        if self.problem_at(fine.state.u).stability:
            modes = sheet_modes(before, self._is_round, index + 6)
            stability = replace(reporting.stability_of(_system(fine.state), modes), index=index)
        report = reporting.SheetReport(end, before, error + end.residual, stability, [], [*notes])
        state = fine.state if comm else self.restored(Stored.of(fine.state), MPI.COMM_SELF)[0]
        return self._state(state, report.figures(), comm or SingleProcess())

    def _state(self, state: Configuration, figures: dict[str, Any], comm: Communicator) -> State:
        x = reporting.posed(system := _system(state), state.x, may_flip=False)
        problem, chosen = self.problem_at(state.u), {"mesh_size": self.mesh_size, "starts": 0}
        return reporting.sheet_state(system, x, problem, figures, comm, **chosen)

    def _symmetries_at(self, u: float) -> Symmetries:
        """Its own are in the `gauge`, and move no order over a surface."""
        return [[]]

    def _model_at(self, u: float) -> SheetModel:
        problem = self.problem_at(u)
        assert problem.sheet is not None
        return similar_sheet(self.model, problem.sheet, problem.surface)

    def _at(self, grid: Grid, u: float) -> Grid:
        model = self._model(u)
        if model.surface.name != grid.model.surface.name:
            points = _mapped(model.unscaled(grid.points), grid.model.surface, model.surface)
            grid = grid.with_nodes(model.scaled(points), grid.normals)
        return grid.with_model(model)


def _mapped(points: Floats, before: Surface, after: Surface) -> Floats:
    """Where `points` of one sheet lie on another of its kind."""
    if isinstance(before, Rectangle) and isinstance(after, Rectangle):
        return points * [after.length / before.length, after.width / before.width, 1]
    if isinstance(before, Annulus) and isinstance(after, Annulus):
        radii, ratio = norm(points)[:, None], (1 - after.inner_radius) / (1 - before.inner_radius)
        return points / radii * (1 - ratio * (1 - radii))
    if before is not after and before.record()["kind"] == "outline":
        raise InputError(
            "follow can vary the shape of a rectangle or an annulus: for others use sweep"
        )
    return points


def _system(state: Configuration) -> SheetSystem:
    assert isinstance(state.system, SheetSystem)
    return state.system


def _relaxed(solution: Corrected) -> Relaxed:
    state = solution.state
    return Relaxed(state.system, state.x, state.energy, (), True, solution.residual, 0.0)
