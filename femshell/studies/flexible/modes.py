"""The softest ways in which a shell can change its shape and order."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from femshell.algorithms.minimise.constraints import ConstrainedHessian
from femshell.algorithms.modes import Mode
from femshell.arrays import Floats
from femshell.discretisation.petsc import use_cholesky
from femshell.discretisation.shell_system import ShellEnergy


@dataclass(frozen=True)
class ShellMode:
    """A `mode` of unit mass, which `is_shape` if most of that is the height's."""

    mode: Mode
    is_shape: bool


def lowest_modes(energy: ShellEnergy, multipliers: Floats, count: int) -> list[ShellMode]:
    """The modes of the reference state that keep its constraints. Rigid motions are left out."""
    energy.multipliers[: len(multipliers)] = multipliers
    hessian, root = ConstrainedHessian(energy, use_cholesky), np.sqrt(energy.mass)
    hessian.assemble(energy.start, energy.least_shift)
    hessian.factorise()
    inverse = LinearOperator(
        (energy.owned,) * 2, lambda v: root * hessian.solve(root * v), dtype=float
    )
    inverses, vectors = eigsh(inverse, count, v0=root * energy.generic(), tol=1e-4)
    hessian.close()
    # These are for the lumped mass. Within their span, the true one gives the true eigenvalues.
    shapes = vectors.T / root
    values = np.array([energy.weighted_values(shape).reshape(-1, 3) for shape in shapes])
    masses = np.einsum("aqf,bqf->fab", values, values)
    eigenvalues, mixes = scipy.linalg.eigh(
        np.diag(1 / inverses - hessian.shift), masses.sum(axis=0)
    )
    return [
        ShellMode(Mode(float(eigenvalue), False, mix @ shapes), bool(mix @ masses[0] @ mix > 0.5))
        for eigenvalue, mix in zip(eigenvalues, mixes.T, strict=True)
    ]
