"""What the minimiser needs to know about a discretised energy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from femshell.arrays import Floats
from femshell.discretisation.petsc import PREFIX

# Its rows are this rank's own first, and then copies of other ranks'.
type Vector = Floats


@dataclass(frozen=True)
class Point:
    """Unknowns `x`, and the energy there."""

    x: Vector
    value: float


class Objective(ABC):
    """An energy of unknowns that are spread over the ranks of `comm`, `owned` rows on this."""

    comm: MPI.Comm
    owned: int
    mass: Floats
    """A positive weight for each unknown. The Hessian is shifted by multiples of it."""
    free: np.ndarray
    """False where an unknown is held. There the gradient is 0 and the Hessian is diagonal."""
    least_shift: float
    """Symmetries cost nothing and the mesh tilts them, so even a minimum needs some shift."""
    prefix = PREFIX
    constraints: Any = None
    """Its `DiscreteConstraints`, if it has any."""

    @abstractmethod
    def value(self, x: Vector) -> float: ...

    @abstractmethod
    def gradient(self, x: Vector) -> Vector: ...

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        return self.value(x), self.gradient(x)

    @abstractmethod
    def create_matrix(self) -> PETSc.Mat:
        """An empty matrix with room for the Hessian."""

    @abstractmethod
    def hessian(self, x: Vector, matrix: PETSc.Mat) -> None: ...

    def shift_matrix(self) -> PETSc.Mat | None:
        """That by which a descent shifts the Hessian, if it is not the `mass`."""
        return None

    def mass_matrix(self, matrix: PETSc.Mat) -> None:
        """The norm by which modes are measured."""
        matrix.zeroEntries()
        self.add_diagonal(matrix, self.mass * self.free)

    def shared(self, owned: Vector) -> Vector:
        """All of this rank's values, from those that it owns."""
        return owned

    def moved(self, x: Vector, step: Vector) -> Vector:
        """x + step to first order, bent to follow what the unknowns describe."""
        return x + step

    def longest(self, step: Vector) -> float:
        """The greatest multiple of a `step` that is worth trying."""
        return np.inf

    def admits(self, x: Vector, step: Vector) -> bool:
        """Whether the mesh can follow a `step`."""
        return True

    def scale(self, point: Point) -> float:
        """The energy of which tolerances are fractions."""
        return 1.0

    def regularisation(self, scale: float) -> float:
        """The shift at a minimum whose energy has this `scale`."""
        return self.least_shift

    def trust_region_shift(self, x: Vector, gradient: Vector) -> float | None:
        """The shift that keeps a Newton step within reach, if that is cheap to find."""
        return None

    def probe(self) -> Vector:
        """A vector with something of every mode in it."""
        return self.shared(np.random.default_rng(0).normal(size=self.owned))

    def inner(self, a: Vector, b: Vector) -> float:
        return self.comm.allreduce(float(np.vdot(a[: self.owned], b[: self.owned])))

    def largest(self, x: Vector) -> float:
        return self.comm.allreduce(float(np.abs(x).max(initial=0)), MPI.MAX)

    def packed(self, x: Vector) -> Floats:
        """The owned part of `x`, as PETSc holds it."""
        return x[: self.owned].ravel()

    def unpacked(self, values: Floats) -> Vector:
        return self.shared(values.reshape(self.owned, *self.free.shape[1:]).copy())

    def add_diagonal(self, matrix: PETSc.Mat, values: Floats) -> None:
        diagonal = matrix.createVecLeft()
        diagonal.array[:] = self.packed(values)
        matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
        diagonal.destroy()


class LeastSquares(Objective):
    """A sum of squares of residuals, some of which are so stiff that its valleys are narrow.

    A straight step leaves the valley, and the residuals there would make the Hessian fake a
    saddle. So steps are corrected, and the Hessian takes the residuals that the steps predicted.
    """

    @abstractmethod
    def predicted(self, x: Vector, step: Vector) -> Floats:
        """The residuals after a `step`, to first order."""

    @abstractmethod
    def hessian_with(self, residuals: Floats | float, x: Vector, matrix: PETSc.Mat) -> None:
        """With other `residuals` on the second derivatives. With 0 it is Gauss–Newton's."""

    @abstractmethod
    def corrections(
        self, x: Vector, step: Vector, solve: Callable[[Vector], Vector]
    ) -> Iterator[Vector]:
        """Ends of a `step` whose residuals come ever nearer to the `predicted` ones."""
