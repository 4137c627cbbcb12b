"""The energy as a function of the defects' positions alone, with the field relaxed round them.

Moving a defect is far from linear in the field, so Newton's method on the field stagnates on
a gentle slope. In the positions the same slope is nearly quadratic.
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from femshell.algorithms.modes import Mode, labelled
from femshell.arrays import Floats
from femshell.discretisation.objective import Objective
from femshell.discretisation.petsc import PREFIX
from femshell.field import Defect


class DefectMotion(Objective):
    """An objective of `count` coordinates, which every rank holds and minimises alike."""

    prefix = f"{PREFIX}defects_"
    least_shift = 1e-4

    def __init__(self, count: int) -> None:
        self.comm, self.owned = MPI.COMM_SELF, count
        self.mass, self.free = np.ones(count), np.ones(count, dtype=bool)

    @abstractmethod
    def second_derivatives(self, x: Floats) -> Floats:
        """The Hessian, as an array."""

    @abstractmethod
    def defects(self, x: Floats) -> tuple[Defect, ...]: ...

    def trust_region_shift(self, x: Floats, gradient: Floats) -> float:
        curvatures, modes = np.linalg.eigh(self.second_derivatives(x))
        slopes, least = gradient @ modes, 1.02 * max(-curvatures[0], 0)
        extra = self.least_shift
        while self.longest(modes @ (slopes / (curvatures + least + extra))) < 1:
            extra *= 1.3
        return least + extra

    def create_matrix(self) -> PETSc.Mat:
        return PETSc.Mat().createAIJ(self.owned, nnz=self.owned, comm=self.comm)

    def hessian(self, x: Floats, matrix: PETSc.Mat) -> None:
        indices = np.arange(self.owned, dtype=PETSc.IntType)
        matrix.setValues(indices, indices, self.second_derivatives(x))
        matrix.assemble()


def motion_modes(hessian: Floats, velocities: Floats, symmetries: Sequence[Floats]) -> list[Mode]:
    """The modes of a `hessian` per squared displacement of the defects, lowest first.

    Args:
        hessian: The second derivatives by n coordinates.
        velocities: (n, defects, 3): how each coordinate moves the defects.
        symmetries: Each (defects, 3): how a symmetry of the energy moves them.
    """
    if not len(hessian):
        return []
    velocities = velocities.reshape(len(hessian), -1)
    whitening = np.linalg.inv(np.linalg.cholesky(velocities @ velocities.T))
    eigenvalues, shapes = np.linalg.eigh(whitening @ hessian @ whitening.T)
    shapes = shapes.T @ whitening
    rigid = span(np.reshape(symmetries, (-1, velocities.shape[1])))
    shares = np.sum((shapes @ velocities @ rigid.T) ** 2, axis=1)
    return labelled(list(zip(eigenvalues, shapes, strict=True)), list(shares), len(rigid))


def without_rigid(moves: Floats, symmetries: Sequence[Floats]) -> Floats:
    """The part of the defects' `moves` that no symmetry makes. All are (defects, 3)."""
    basis = span(np.reshape(symmetries, (-1, moves.size)))
    return moves - (basis @ moves.ravel() @ basis).reshape(-1, 3)


def span(vectors: Floats) -> Floats:
    """An orthonormal basis of the rows of `vectors`, less those that all but vanish."""
    _, sizes, basis = np.linalg.svd(vectors, full_matrices=False)
    return basis[sizes > 0.01]
