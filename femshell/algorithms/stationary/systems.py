"""What the algorithms for stationary states need of a problem, on a fixed or a flexible shell."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from femshell.algorithms.plan import Plan
from femshell.arrays import Floats
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import locate_defects
from femshell.discretisation.probing.symmetries import Symmetry
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.system import System
from femshell.discretisation.transfer import Transfer, interpolation
from femshell.discretisation.values import Values, by_column, split
from femshell.field import Defect
from femshell.model.model import Model

DEGREE = 4
"""That of the cells. Cubic ones pull on a core enough to fake folds. One more gives the errors."""
LARGEST_CHANGE = 0.7
"""Of any value in one step. With it a defect moves by about the radius of its core."""


@dataclass(frozen=True, eq=False)
class Configuration:
    """Values `x` of a `system`, where the parameter has gone the share `u` of its range."""

    system: System
    x: Values
    u: float = 0.0
    multipliers: Floats = field(default_factory=lambda: np.zeros(0))
    """Those of the model's constraints."""
    deformation: float = 0.0
    """How far the cells have been distorted since they were made. At 1 they are made anew."""
    neutral: tuple[tuple[Values, Grid], ...] = ()
    """Modes that are too soft for the cells to resolve, each with its grid. They are held."""
    reached: Floats | float = 1.0
    """The `scales` of the states that led to this one."""
    overshoot: Floats | float = 0.0
    """For a sum of squares: by how much the last step missed the residuals that it predicted."""

    @property
    def grid(self) -> Grid:
        return self.system.grid

    @functools.cached_property
    def lagrangian(self) -> tuple[float, Values, Floats]:
        """Its value and its gradient, and the violations of the constraints."""
        value, gradient = self.system.energy_and_forces(self.x)
        if (constraints := self.system.constraints) is None:
            return value, gradient, np.zeros(0)
        violations, rows = constraints.violations(self.x), constraints.jacobian(self.x)
        gradient = gradient - np.tensordot(self.multipliers, rows[: len(violations)], 1)
        return value - float(self.multipliers @ violations), gradient, violations

    @property
    def energy(self) -> float:
        return self.lagrangian[0]

    @functools.cached_property
    def weights(self) -> Floats:
        """Those of the mean over the surface, by which arc lengths are measured."""
        areas = self.grid.lumped_areas
        return areas[:, None] / self.grid.inner(areas, np.ones(len(areas))) / self.scales**2

    @functools.cached_property
    def scales(self) -> Floats:
        """A large change of each column: its amplitude, or more if the values have exceeded it."""
        system = self.system
        parts = split(self.x - system.rest, system.unknowns)
        return np.maximum(by_column(system.unknowns, map(system.largest, parts)), self.reached)

    @property
    def neutral_modes(self) -> list[Values]:
        return [transferred(shape, grid, self.grid) for shape, grid in self.neutral]

    def product(self, a: Values, b: Values) -> float:
        """The mean of a·b over the surface."""
        return self.system.inner(a, self.weights * b)

    def slid(self, shifts: Floats) -> "Configuration":
        """The same values on nodes that have moved along a fixed surface."""
        grid = self.grid.moved_to(self.grid.points + shifts)
        system = System(grid, self.system.core)
        return replace(self, system=system, x=system.imposed(self.grid.carried(self.x, grid)))

    def longest(self, step: Values) -> float:
        """The greatest multiple of a `step` that is worth trying on these nodes."""
        largest = self.system.largest(step / self.scales) + 1e-300
        return min(LARGEST_CHANGE / largest, self.system.longest(step))


@dataclass(frozen=True, eq=False)
class Stored:
    """A configuration and some vectors on its cells, as arrays that every rank holds whole."""

    pieces: list[Snapshot]
    """Their values are the configuration's, with the vectors beside them."""
    u: float
    multipliers: Floats
    deformation: float

    @classmethod
    def of(cls, state: Configuration, *vectors: Values) -> "Stored":
        pieces = Snapshot.gathered(state.grid, np.hstack([state.x, *vectors]), state.system.core)
        return cls(pieces, state.u, state.multipliers, state.deformation)


class Systems(ABC):
    """The systems of one problem for every value of a parameter, on the ranks of `comm`.

    The `model` is the first, and all share its units. Every method is collective.
    """

    model: Model
    plan: Plan
    comm: MPI.Comm
    highest_degree = DEGREE + 2
    keeps_factors = True
    """Whether those of one state serve for others nearby."""

    @abstractmethod
    def system(self, near: System, u: float) -> System:
        """On the cells of a system `near` by."""

    @abstractmethod
    def spread(self, pieces: Sequence[Snapshot], u: float, comm: MPI.Comm) -> tuple[System, Values]:
        """The system on the cells of some `pieces`, and their values."""

    @abstractmethod
    def configuration(self, pieces: Sequence[Snapshot], u: float = 0.0) -> Configuration:
        """From snapshots of what `placed` gives."""

    @abstractmethod
    def symmetries(self, u: float) -> list[list[Symmetry]]:
        """The continuous symmetries of each piece, as far as other values of u have as many."""

    @abstractmethod
    def has_more_symmetry(self, u: float) -> bool:
        """Whether this value of the parameter has a continuous symmetry that others lack."""

    @abstractmethod
    def gauge(self, state: Configuration) -> Sequence[Values]:
        """Rows that hold the symmetries, unless the system's own constraints do."""

    @abstractmethod
    def noise(self, state: Configuration) -> float:
        """The largest eigenvalue that the cells can give to a mode which costs nothing."""

    @abstractmethod
    def deformation(self, before: Configuration, after: Configuration) -> float:
        """How much a step between two states on the same cells distorts them."""

    @abstractmethod
    def renewed(self, state: Configuration, always: bool = False) -> Configuration:
        """The `state` on cells that suit it, or itself if its own do.

        With `always`, any gauge of the system's own is made anew too.
        """

    @abstractmethod
    def with_degree(self, state: Configuration, degree: int) -> Configuration:
        """On the same cells."""

    def hessian(self, state: Configuration, matrix: PETSc.Mat) -> None:
        state.system.hessian(state.x, matrix)

    def plausible(self) -> Sequence["Systems"]:
        """The same on other surfaces that fit a measured one equally well."""
        return ()

    def fault(self, state: Configuration) -> str | None:
        """Why a `state` has left what the model can describe, if it has."""
        return None

    def placed(self, state: Configuration) -> tuple[Grid, Values]:
        """A grid on the shape that the `state` has, and the values there."""
        return state.grid, state.x

    def offset(self, state: Configuration, depths: Floats) -> Values:
        """The change of values that moves each node out by its depth, if the shape can move."""
        return np.zeros_like(state.x)

    def defects(self, state: Configuration) -> tuple[Defect, ...]:
        return locate_defects(*self.placed(state), state.system.core)

    def longest(self, state: Configuration, step: Values) -> float:
        """The greatest multiple of a `step` that `moved` can make."""
        return state.longest(step)

    def moved(self, state: Configuration, step: Values, du: float = 0.0) -> Configuration:
        """After a `step` of the values and a change `du`, without regard to constraints."""
        return self.at(self._accumulated(state, self._stepped(state, step)), state.u + du)

    def at(self, state: Configuration, u: float) -> Configuration:
        """The same values where the parameter is another."""
        if u == state.u:
            return state
        return self._accumulated(state, self.adopted(replace(state, u=u)))

    def _stepped(self, state: Configuration, step: Values) -> Configuration:
        return replace(state, x=state.system.advanced(state.x, step))

    def _accumulated(self, before: Configuration, after: Configuration) -> Configuration:
        deformation = before.deformation + self.deformation(before, after)
        return replace(after, deformation=deformation, reached=before.scales)

    def adopted(self, state: Configuration) -> Configuration:
        """The same values and cells under this problem, from those of a similar one."""
        system = self.system(state.system, state.u)
        x = system.imposed(transferred(state.x, state.grid, system.grid))
        return replace(state, system=system, x=x)

    def restored(
        self, stored: Stored, comm: MPI.Comm | None = None
    ) -> tuple[Configuration, list[Values]]:
        """The configuration and its vectors, on the ranks of `comm` or else on all."""
        system, values = self.spread(stored.pieces, stored.u, comm or self.comm)
        x, *vectors = map(np.array, np.hsplit(values, values.shape[1] // system.space.width))
        return Configuration(system, x, stored.u, stored.multipliers, stored.deformation), vectors


def transferred(vector: Values, given: Grid, wanted: Grid) -> Values:
    """Values on a `given` grid, on any other of about the same surface."""
    if given.cells is not wanted.cells:
        whole, vector = gathered(given, vector)
        return Transfer.between(whole, wanted)(vector)
    if given.element.degree != wanted.element.degree:
        return interpolation(given, wanted)(vector)
    return vector if given.normals is wanted.normals else given.carried(vector, wanted)


def gathered(grid: Grid, x: Values) -> tuple[Grid, Values]:
    """The whole of a `grid` and its values, on every rank."""
    if grid.comm.size == 1:
        return grid, x
    return spread(grid.model, Snapshot.gathered(grid, x, 0.0), MPI.COMM_SELF)
