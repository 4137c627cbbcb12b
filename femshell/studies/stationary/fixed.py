"""Stationary states on a surface whose shape is given, though it may depend on the parameter."""

import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.spatial.distance import cdist

from femshell.algorithms.defect_motion.displacement import Advection, Displacement
from femshell.algorithms.defect_motion.held import Zeros
from femshell.algorithms.modes import Mode, lowest_modes
from femshell.algorithms.piece import Piece, pieces_of
from femshell.algorithms.plan import DEFAULT_CORE, Plan
from femshell.algorithms.regrading import regraded
from femshell.algorithms.relaxation import Relaxed
from femshell.algorithms.search.guess import on_surface
from femshell.algorithms.stationary.corrector import Corrected
from femshell.algorithms.stationary.systems import DEGREE, Configuration, Systems
from femshell.arrays import norm
from femshell.discretisation.adaptivity import adapt, require_searchable
from femshell.discretisation.element import element
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import require_held
from femshell.discretisation.probing.well_posed import require_well_posed
from femshell.discretisation.rigid import orthonormal, piece_symmetries, rigid_modes
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.system import System
from femshell.discretisation.transfer import with_degree
from femshell.discretisation.values import Values
from femshell.errors import ConvergenceError
from femshell.field import Defect
from femshell.model.model import Model
from femshell.model.problem import Problem
from femshell.parallel import on_root, together
from femshell.studies.finite.loose_pins import loose_where_uneven
from femshell.studies.models import minimised_model, similar_model
from femshell.studies.report import Report
from femshell.studies.stationary.problems import Symmetries, first_fields
from femshell.studies.stationary.reporting import OrderSystems
from femshell.surfaces.surface import Surface, TriangleMesh

# Edges may exceed the jump by this before the mesh is made anew, or it would be at every step.
_SLACK = 1.5
# Cells are made anew once their edges' stretch and their normals' turn add up to the first, or
# once the parameter of an uneven material has gone the second share of its range.
_MOST_DISTORTION, _MOST_UNEVEN = 0.6, 0.2
# The mesh stays where a step changes no value by the first, or cores are wider than the second.
_LEAST_FOLLOWED, _WIDEST_FOLLOWED = 0.1, 0.08
# The cells change the softest eigenvalue of a long spheroid by up to 0.003 at the default core.
_NOISE, _LEAST_NOISE = 0.01, 2e-5


class FixedSystems(OrderSystems):
    def __init__(self, problem_at: Callable[[float], Problem], comm: MPI.Comm, varies: bool):
        super().__init__(problem_at, comm, varies)
        problem = self.problem_at(0.0)
        plan = Plan.of(replace(problem, degree=None), comm)
        self.plan = replace(plan, coarseness=plan.coarseness / 2**plan.halvings, halvings=0)
        self.mesh_size = self.plan.coarse_size * problem.surface.size
        self._following = functools.lru_cache(2)(_following_cores)
        self._forget()
        self._first_mesh = mesh = self._mesh(problem.surface)
        self.model = minimised_model(problem, mesh, self._pins(problem))
        bases = [piece.base for piece in self._pieces(0.0)]
        for base in bases:
            require_well_posed(self.model, base.sites, self.plan.core * self.model.length, True)
        if self.model.pinning is not None:
            whole = spread(
                self.model, [Snapshot.of(b, b.points, 0.0) for b in bases], MPI.COMM_SELF
            )
            pins = loose_where_uneven(self.model, whole[0].sites, self.plan.core)
            self.model = self.model.with_pins(pins or self.model.pinning)
            self._forget()
        cells = sum(len(base.nodes) for base in bases)
        self.plan.require_room(cells * (DEGREE + 1) ** 2 * plan.bulk, comm, factorised=True)

    def started(self, problem: Problem, u: float) -> Configuration:
        return self.configuration(first_fields(problem, self._pieces(u)), u)

    def configuration(self, pieces: Sequence[Snapshot], u: float = 0.0) -> Configuration:
        grid, x = spread(self._model_at(u), pieces, self.comm)
        projected = grid.moved_to(grid.points)
        return self._on(projected, grid.carried(x, projected), pieces[0].core, u)

    def system(self, near: System, u: float) -> System:
        grid, model = near.grid, self._model_at(u)
        if model.surface is grid.model.surface:
            return System(grid.with_model(model), self.core(u))
        return System(grid.moved_to(_following_rims(grid, model), model), self.core(u))

    def spread(self, pieces: Sequence[Snapshot], u: float, comm: MPI.Comm) -> tuple[System, Values]:
        grid, values = spread(self._model_at(u), pieces, comm)
        return System(grid, pieces[0].core), values

    def gauge(self, state: Configuration) -> Sequence[Values]:
        modes = self._rigid(state.system, state.x, state.u)
        return list(orthonormal(state.system, modes, [state.system.mass * m for m in modes]))

    def longest(self, state: Configuration, step: Values) -> float:
        if (following := self._following(state)) is None:
            return state.longest(step)
        displacement, advection = following
        moves = displacement.moves(state.x, step)
        rest = step + advection(displacement.of_nodes(moves))
        return min(state.longest(rest), displacement.longest(moves))

    def _stepped(self, state: Configuration, step: Values) -> Configuration:
        """Where narrow cores move far, the mesh moves with them and keeps their shape."""
        if state.system.largest(step) < _LEAST_FOLLOWED or not (
            following := self._following(state)
        ):
            return super()._stepped(state, step)
        displacement, advection = following
        shifts = displacement.of_nodes(displacement.moves(state.x, step))
        return super()._stepped(state, step + advection(shifts)).slid(shifts)

    def noise(self, state: Configuration) -> float:
        """The cells pull on cores and on walls, the more the narrower those are."""
        widths = [each.healing_length for each in self.model.unknowns[1:]]
        widths += [state.system.core] * bool(self.defects(state))
        narrowness = min(DEFAULT_CORE / min(widths, default=np.inf), 1)
        return max(_NOISE * narrowness**2 * self.plan.coarseness**6, _LEAST_NOISE)

    def deformation(self, before: Configuration, after: Configuration) -> float:
        a, b = before.grid, after.grid
        deformation = 0.0 if a.model.energy.is_uniform else abs(after.u - before.u) / _MOST_UNEVEN
        if a.points is b.points:
            return deformation
        stretch = before.system.largest(np.log(b.edge_lengths / a.edge_lengths))
        turn = before.system.largest(norm(b.normals - a.normals))
        return max(deformation, (stretch + turn) / _MOST_DISTORTION)

    def renewed(self, state: Configuration, always: bool = False) -> Configuration:
        grid, core = state.grid, state.system.core
        pieces = self._pieces(state.u, core) if state.deformation >= 1 else None
        if (
            not pieces
            and adapt(grid, state.x, core, self._plan(core).jump, slack=_SLACK)[0] is grid
        ):
            return state
        fresh = regraded(pieces or self._pieces(state.u, core), grid, state.x, core)
        new = self._on(*fresh, core, state.u)
        return replace(state, system=new.system, x=new.x, deformation=0.0)

    def with_core(self, state: Configuration, core: float) -> Configuration:
        grid, x = adapt(state.grid, state.x, core, self._plan(core).jump, state.system.core / core)
        return replace(state, system=System(grid, core), x=x)

    def with_degree(self, state: Configuration, degree: int) -> Configuration:
        grid, x = with_degree(state.grid, state.x, degree)
        system = System(grid, state.system.core)
        return replace(state, system=system, x=system.imposed(x))

    def plausible(self) -> Sequence[Systems]:
        @functools.lru_cache(4)
        def alternatives(surface: Surface) -> Sequence[Surface]:
            return together(self.comm, surface.alternatives)

        def on(number: int) -> Systems:
            def problem_at(u: float) -> Problem:
                problem = self.problem_at(u)
                core = self.core(u) * self.model.length
                return replace(problem, surface=alternatives(problem.surface)[number], core=core)

            other = copy.copy(self)
            other.problem_at = functools.lru_cache(8)(problem_at)
            other._forget()
            return other

        return [on(number) for number in range(len(alternatives(self.problem_at(0.0).surface)))]

    def fault(self, state: Configuration) -> str | None:
        try:
            if pins := state.grid.model.pins:
                require_held(pins, self.defects(state))
        except ConvergenceError as error:
            return str(error)
        return None

    def relaxed(self, solution: Corrected) -> Relaxed:
        state = solution.state
        found = state.energy, self.defects(state), True, solution.residual
        return Relaxed(state.system, state.x, *found, shift=0)

    def modes(self, state: Relaxed, u: float, count: int) -> list[Mode]:
        return lowest_modes(state.system, state.x, self._rigid(state.system, state.x, u), count)

    def completed(self, report: Report, state: Relaxed, u: float) -> tuple[Report, Surface]:
        return report, self.problem_at(u).surface

    def _forget(self) -> None:
        self._model_at = functools.lru_cache(8)(self._similar)
        self._bases = functools.lru_cache(2)(self._new_bases)

    def _similar(self, u: float) -> Model:
        problem = self.problem_at(u)
        is_first = problem.surface is self.model.surface and not u
        return self.model if is_first else similar_model(self.model, problem, self._pins(problem))

    def _plan(self, core: float) -> Plan:
        """The cells' pull fakes a second derivative that grows as jump⁶/ξ², and is held level."""
        return replace(self.plan, core=core, grading=min(core / DEFAULT_CORE, 1) ** (1 / 3))

    def _pieces(self, u: float, core: float | None = None) -> list[Piece]:
        model, plan = self._model_at(u), self._plan(core or self.core(u))
        is_same = model.surface is self.model.surface and model.energy.is_uniform
        return [Piece(base.with_model(model), plan) for base in self._bases(0.0 if is_same else u)]

    def _new_bases(self, u: float) -> list[Grid]:
        model, plan = self._model_at(u), self._plan(self.core(u))
        is_first = model.surface is self.model.surface
        mesh = self._first_mesh if is_first else self._mesh(model.surface)
        return [piece.base for piece in together(self.comm, lambda: pieces_of(model, mesh, plan))]

    def _mesh(self, surface: Surface) -> TriangleMesh:
        mesh = on_root(self.comm, lambda: surface.triangulate(self.plan.coarse_size * surface.size))
        require_searchable(len(mesh.triangles))
        return mesh

    def _pins(self, problem: Problem) -> list[Defect]:
        pins = (defect for defect in problem.defects or () if defect.pinned)
        return [on_surface(pin, problem, self._first_mesh) for pin in pins]

    def _symmetries_at(self, u: float) -> Symmetries:
        return [piece_symmetries(piece.base) for piece in self._pieces(u)]

    def _rigid(self, system: System, x: Values, u: float) -> list[Values]:
        return [mode * system.free for mode in rigid_modes(system.grid, x, self.symmetries(u))]

    def _on(self, grid: Grid, x: Values, core: float, u: float) -> Configuration:
        system = System(grid, core)
        count = 0 if system.constraints is None else len(system.constraints.targets)
        return Configuration(system, system.imposed(x), u, np.zeros(count))


def _following_cores(state: Configuration) -> tuple[Displacement, Advection] | None:
    if (core := state.system.core) > _WIDEST_FOLLOWED:
        return None
    zeros = Zeros.free_to_move(state.grid, state.x, core)
    return (
        (Displacement(state.grid, zeros), Advection(state.grid, state.x)) if zeros.count else None
    )


def _following_rims(grid: Grid, model: Model) -> np.ndarray:
    """The nodes, carried along as the rims move to those of another `model`.

    The motion is linear within each cell, which therefore keeps its nodes evenly spaced.
    """
    if not model.surface.has_rim:
        return grid.points
    corners = np.unique(grid.nodes[:, :3])
    rim = grid.points[corners[grid.on_rim[corners]]]
    rim = np.unique(np.vstack(grid.comm.allgather(rim)), axis=0)
    moves = model.scaled(model.surface.project_to_rim(model.unscaled(rim))[0]) - rim
    shifts = np.zeros_like(grid.points)
    for part in np.array_split(corners, len(corners) * len(rim) // 10**7 + 1):
        weights = 1 / (cdist(grid.points[part], rim, "sqeuclidean") + 1e-30)
        shifts[part] = weights @ moves / weights.sum(axis=1, keepdims=True)
    cells, places = grid.home
    linear = element(1).values(grid.element.nodes)[places]
    return grid.points + np.einsum("nc,nci->ni", linear, shifts[grid.nodes[cells, :3]])
