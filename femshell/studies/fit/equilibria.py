"""Equilibria on the search's grid, and their derivatives by the free parameters."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from femshell.algorithms.continuation import follow
from femshell.algorithms.minima import Minimum
from femshell.algorithms.minimise.linear import ShiftedHessian
from femshell.algorithms.piece import Piece, pieces_of
from femshell.algorithms.plan import Plan
from femshell.algorithms.restart import restart
from femshell.algorithms.search.guess import on_surface
from femshell.arrays import Complexes, Floats
from femshell.discretisation.adaptivity import require_searchable
from femshell.discretisation.fields import director_field
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import locate_defects
from femshell.discretisation.objective import Point
from femshell.discretisation.probing.symmetries import Symmetry
from femshell.discretisation.probing.well_posed import require_well_posed
from femshell.discretisation.profiles import moved
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.system import System
from femshell.errors import InputError
from femshell.field import Defect
from femshell.frames import transport
from femshell.model.model import Model
from femshell.model.problem import Problem
from femshell.progress import stage
from femshell.state import State
from femshell.studies.models import finite_model

# Of a coordinate, for the derivative of the energy's gradient, in which it is nearly linear.
_DIFFERENCE = 1e-5
# A larger change of z moves a core out of its fine cells.
_LARGEST_PREDICTION = 0.5

type Problems = Callable[[Floats], Problem]


@dataclass(frozen=True)
class Equilibrium:
    """A minimum `z` for the parameters at `coordinates`, with its derivative by each of them."""

    coordinates: Floats
    grid: Grid
    z: Complexes
    core: float
    defects: tuple[Defect, ...]
    derivatives: Complexes

    @property
    def state(self) -> State:
        model, field = self.grid.model, director_field(self.grid, self.z)
        figures = {"core": self.core * model.length}
        return State(field, self.defects, model.surface, {"model": "finite"}, figures)


@dataclass(frozen=True)
class Figures:
    """The energy of each of the `terms`, and the `defects`, for parameters at `coordinates`."""

    coordinates: Floats
    terms: dict[str, float]
    defects: tuple[Defect, ...]


class Equilibria:
    """Solves the problems that differ from a `first` only in their numbers. It counts `solves`."""

    def __init__(self, first: Problem) -> None:
        surface, self._plan, self.solves = first.surface, Plan.of(first, MPI.COMM_SELF), 0
        mesh = surface.triangulate(self._plan.coarse_size * surface.size)
        require_searchable(len(mesh.triangles))
        self._pins = tuple(on_surface(pin, first, mesh) for pin in first.defects or ())
        self._mesh = mesh
        pieces = pieces_of(self.model(first), mesh, self._plan)
        if len(pieces) > 1:
            raise InputError(f"{surface.name} is in {len(pieces)} pieces: fit one at a time")
        self._base = pieces[0].base

    def model(self, problem: Problem) -> Model:
        return finite_model(problem, self._mesh, self._pins)

    def symmetries(self, problem: Problem) -> list[Symmetry]:
        return self._piece(problem).symmetries

    def downhill_of(self, start: State, problems: Problems, coordinates: Floats) -> Equilibrium:
        piece = self._piece(problems(coordinates))
        self.solves += 1
        stage("relaxing to an equilibrium")
        return self._found(restart(piece, start, MPI.COMM_SELF), piece, problems, coordinates)

    def continued(self, known: Equilibrium, problems: Problems, step: Floats) -> Equilibrium:
        """The equilibrium on the same branch, a `step` of the coordinates further on."""
        coordinates, change = known.coordinates + step, step @ known.derivatives
        if np.abs(change).max() > _LARGEST_PREDICTION:
            return self.downhill_of(known.state, problems, coordinates)
        piece, plan = self._piece(problems(coordinates)), self._plan
        self.solves += 1
        grid, z = known.grid.with_model(piece.model), moved(known.z, change)
        end = follow(piece, grid, z, plan.core, [plan.core], plan.degree)
        return self._found(end, piece, problems, coordinates)

    def beside(self, known: Equilibrium, problems: Problems) -> list[tuple[Figures, Figures]]:
        """For each parameter, the figures here and a little further on, by the linear response."""

        def figures(step: Floats) -> Figures:
            model = self.model(problems(known.coordinates + step))
            grid, z = known.grid.with_model(model), known.z + step @ known.derivatives
            shares = System(grid, known.core).shares(z)
            terms = {name: model.energy_unit * share for name, share in shares.items()}
            return Figures(known.coordinates + step, terms, locate_defects(grid, z, known.core))

        here = figures(np.zeros(len(known.coordinates)))
        return [(here, figures(step)) for step in _DIFFERENCE * np.eye(len(known.coordinates))]

    def _piece(self, problem: Problem) -> Piece:
        model = self.model(problem)
        require_well_posed(model, self._base.sites, self._plan.core * model.length, melts=True)
        return Piece(self._base.with_model(model), self._plan)

    def _found(
        self, minimum: Minimum[Snapshot], piece: Piece, problems: Problems, coordinates: Floats
    ) -> Equilibrium:
        """The gradient g stays 0 along the branch, so H dz = −dg: one factorisation serves all."""
        grid, z = spread(piece.model, [minimum.field], MPI.COMM_SELF)
        core, derivatives = self._plan.core, np.zeros((len(coordinates), len(z)), dtype=complex)
        if len(coordinates):
            energy = System(grid, core)
            gradient, hessian = energy.gradient(z), _hessian(energy, z)
            for index, step in enumerate(_DIFFERENCE * np.eye(len(coordinates))):
                nearby = grid.with_model(self.model(problems(coordinates + step)))
                force = (gradient - System(nearby, core).gradient(z)) / _DIFFERENCE
                derivatives[index] = hessian.solve(force)
            hessian.close()
        return Equilibrium(coordinates, grid, z, core, tuple(minimum.defects), derivatives)


def surface_changes(known: Equilibrium) -> list[Complexes]:
    """How z changes, to first order, on each surface that fits a measured one's samples as well."""
    grid, z, changes = known.grid, known.z, []
    if not (surfaces := grid.model.surface.alternatives()):
        return []
    energy = System(grid, known.core)
    with contextlib.closing(_hessian(energy, z)) as hessian:
        for surface in surfaces:
            there, carried = grid.moved_to(grid.points, z, replace(grid.model, surface=surface))
            back = transport(there.normals, grid.normals) ** grid.model.symmetry
            other = System(there, known.core)
            held = other.imposed(carried)
            force = energy.gradient(z) - other.gradient(held) * back
            changes.append(held * back - z + hessian.solve(force))
    return changes


def _hessian(energy: System, z: Complexes) -> ShiftedHessian:
    hessian = ShiftedHessian(energy)
    hessian.assemble(z, energy.resting_shift(energy.scale(Point(z, energy.value(z)))))
    return hessian
