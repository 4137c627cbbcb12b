"""Equilibria on the search's grid, and their derivatives by the free parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from femshell.algorithms.continuation import follow, restart
from femshell.algorithms.minima import Minimum
from femshell.algorithms.piece import Piece, pieces_of
from femshell.algorithms.plan import Plan
from femshell.algorithms.search.guess import on_surface
from femshell.algorithms.sensitivity import Sensitivity
from femshell.arrays import Floats
from femshell.discretisation.adaptivity import require_searchable
from femshell.discretisation.fields import director_field
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import locate_defects
from femshell.discretisation.probing.symmetries import Symmetry
from femshell.discretisation.probing.well_posed import require_well_posed
from femshell.discretisation.snapshot import Snapshot, distributed, spread
from femshell.discretisation.system import System
from femshell.discretisation.values import Values
from femshell.errors import InputError
from femshell.field import Defect
from femshell.model.model import Model
from femshell.model.problem import Problem
from femshell.parallel import Communicator, on_root
from femshell.progress import stage
from femshell.state import State
from femshell.studies.models import finite_model, minimised_model

# Of a coordinate, for the derivative of the energy's gradient, in which it is nearly linear.
_DIFFERENCE = 1e-5
# A larger change of z moves a core out of its fine cells.
_LARGEST_PREDICTION = 0.5

type Problems = Callable[[Floats], Problem]


@dataclass(frozen=True)
class Equilibrium:
    """A minimum `x` for the parameters at `coordinates`, with its derivatives, on each rank."""

    coordinates: Floats
    grid: Grid
    x: Values
    core: float
    defects: tuple[Defect, ...]
    derivatives: Floats

    @property
    def state(self) -> State:
        model, field = self.grid.model, director_field(self.grid, self.x)
        figures = {"core": self.core * model.length}
        inputs = {"model": "finite", "unknowns": [each.record() for each in model.unknowns[1:]]}
        return State(field, self.defects, model.surface, inputs, figures)


@dataclass(frozen=True)
class Figures:
    """The energy of each of the `terms`, and the `defects`, for parameters at `coordinates`."""

    coordinates: Floats
    terms: dict[str, float]
    defects: tuple[Defect, ...]


class Equilibria:
    """Solves the problems that differ from a `first` only in their numbers. It counts `solves`.

    Each rank of `comm` assembles and factorises its own cells.
    """

    def __init__(self, first: Problem, comm: Communicator) -> None:
        self._comm = comm if isinstance(comm, MPI.Comm) else MPI.COMM_SELF
        surface, self._plan, self.solves = first.surface, Plan.of(first, self._comm), 0
        mesh = on_root(comm, lambda: surface.triangulate(self._plan.coarse_size * surface.size))
        require_searchable(len(mesh.triangles))
        self._pins = tuple(on_surface(pin, first, mesh) for pin in first.defects or ())
        self._mesh, model = mesh, minimised_model(first, mesh, self._pins)
        # Values mean the same in all the models only if the unknowns keep their amplitudes.
        self._unknowns, pieces = model.unknowns[1:], pieces_of(model, mesh, self._plan)
        if len(pieces) > 1:
            raise InputError(f"{surface.name} is in {len(pieces)} pieces: fit one at a time")
        self._base = pieces[0].base

    def model(self, problem: Problem) -> Model:
        return finite_model(problem, self._mesh, self._pins, self._unknowns)

    def symmetries(self, problem: Problem) -> list[Symmetry]:
        return self._piece(problem).symmetries

    def downhill_of(self, start: State, problems: Problems, coordinates: Floats) -> Equilibrium:
        piece = self._piece(problems(coordinates))
        self.solves += 1
        stage("relaxing to an equilibrium")
        return self._found(restart(piece, start, self._comm), piece, problems, coordinates)

    def continued(self, known: Equilibrium, problems: Problems, step: Floats) -> Equilibrium:
        """The equilibrium on the same branch, a `step` of the coordinates further on."""
        coordinates, change = known.coordinates + step, np.tensordot(step, known.derivatives, 1)
        if np.abs(change).max() > _LARGEST_PREDICTION:
            return self.downhill_of(known.state, problems, coordinates)
        piece, plan = self._piece(problems(coordinates)), self._plan
        self.solves += 1
        grid = distributed(known.grid, self._comm).with_model(piece.model)
        x = System(grid, plan.core).advanced(known.x[grid.source], change[grid.source])
        end = follow(piece, grid, x, plan.core, [plan.core], plan.degree)
        return self._found(end, piece, problems, coordinates)

    def beside(self, known: Equilibrium, problems: Problems) -> list[tuple[Figures, Figures]]:
        """For each parameter, the figures here and a little further on, by the linear response."""

        def figures(step: Floats) -> Figures:
            model = self.model(problems(known.coordinates + step))
            grid = known.grid.with_model(model)
            x = known.x + np.tensordot(step, known.derivatives, 1)
            shares = System(grid, known.core).shares(x)
            terms = {name: model.energy_unit * share for name, share in shares.items()}
            return Figures(known.coordinates + step, terms, locate_defects(grid, x, known.core))

        here = figures(np.zeros(len(known.coordinates)))
        return [(here, figures(step)) for step in _DIFFERENCE * np.eye(len(known.coordinates))]

    def _piece(self, problem: Problem) -> Piece:
        model = self.model(problem)
        require_well_posed(model, self._base.sites, self._plan.core * model.length, melts=True)
        return Piece(self._base.with_model(model), self._plan)

    def _found(
        self, minimum: Minimum[Snapshot], piece: Piece, problems: Problems, coordinates: Floats
    ) -> Equilibrium:
        whole, x = spread(piece.model, [minimum.field], MPI.COMM_SELF)
        core, derivatives = self._plan.core, np.zeros((len(coordinates), *x.shape))
        if len(coordinates):
            grid = distributed(whole, self._comm)
            with Sensitivity(System(grid, core), x[grid.source]) as sensitivity:
                for index, step in enumerate(_DIFFERENCE * np.eye(len(coordinates))):
                    nearby = grid.with_model(self.model(problems(coordinates + step)))
                    derivatives[index] = grid.gathered(sensitivity.change(nearby)[0]) / _DIFFERENCE
        return Equilibrium(coordinates, whole, x, core, tuple(minimum.defects), derivatives)

    def surface_changes(self, known: Equilibrium) -> list[Values]:
        """Those of the values on each surface that fits a measured one's samples as well."""
        if not (surfaces := known.grid.model.surface.alternatives()):
            return []
        grid = distributed(known.grid, self._comm)
        with Sensitivity(System(grid, known.core), known.x[grid.source]) as sensitivity:
            return [grid.gathered(sensitivity.change(sensitivity.on(s))[0]) for s in surfaces]
