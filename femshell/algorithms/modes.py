"""The lowest modes of the Hessian, by SLEPc."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from femshell.algorithms.minimise.linear import ShiftedHessian, precondition
from femshell.discretisation.objective import Objective, Vector
from femshell.discretisation.petsc import PREFIX, petsc_errors
from femshell.discretisation.rigid import orthonormal
from femshell.errors import ConvergenceError

# So many are reported beside the rigid ones. More take longer to find.
_MODES = 6
# An eigenvalue nearer to 0 has no sign.
_ROUNDING = 1e-7
# About the lowest eigenvalues. A far larger one would crowd them together, and slow SLEPc.
_FIRST_SHIFT = 0.1


@dataclass(frozen=True)
class Mode:
    """A mode is `rigid` if it is a symmetry of the energy, and so would cost nothing."""

    eigenvalue: float
    rigid: bool
    shape: Vector
    noise: float = _ROUNDING
    """How far the discretisation can lower an eigenvalue that should be 0."""

    @property
    def is_unstable(self) -> bool:
        return not self.rigid and self.eigenvalue < -self.noise


def lowest_modes(
    objective: Objective, x: Vector, symmetries: Sequence[Vector] = (), count: int = _MODES
) -> list[Mode]:
    """The lowest solutions of Hv = λMv along the constraints: all rigid ones, and `count` more.

    `symmetries` are the changes of `x` that the energy's symmetries make. Some may vanish.
    """
    mass = objective.create_matrix()
    objective.mass_matrix(mass)
    (vector, product), weighted = mass.createVecs(), []
    for mode in symmetries:
        vector.array[:] = objective.packed(mode)
        mass.mult(vector, product)
        weighted.append(objective.unpacked(product.array_r))
    rigid = orthonormal(objective, symmetries, weighted)
    with petsc_errors():
        pairs = _eigenpairs(objective, x, mass, len(rigid) + count)
    shares = [sum(objective.inner(shape, each) ** 2 for each in rigid) for _, shape in pairs]
    return labelled(pairs, shares, len(rigid))


def labelled(
    pairs: Sequence[tuple[float, Vector]], shares: Sequence[float], count: int
) -> list[Mode]:
    """Eigenpairs as modes, of which the `count` with the largest rigid `shares` are rigid."""
    ranks = np.argsort(np.argsort(-np.array(shares)))
    return [
        Mode(float(eigenvalue), bool(share > 0.5 and rank < count), shape)
        for (eigenvalue, shape), share, rank in zip(pairs, shares, ranks, strict=True)
    ]


def _eigenpairs(
    objective: Objective, x: Vector, mass: PETSc.Mat, count: int
) -> list[tuple[float, Vector]]:
    from slepc4py import SLEPc

    # Shifted below every eigenvalue, the lowest are those nearest to zero.
    hessian = ShiftedHessian(objective, prefix=f"{PREFIX}st_", mass=mass)
    hessian.assemble(x, _FIRST_SHIFT)
    hessian.factorise()
    eps = SLEPc.EPS().create(objective.comm)
    eps.setOptionsPrefix(PREFIX)
    eps.setOperators(hessian.matrix, mass)
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.setDimensions(count)
    eps.setTarget(0)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eps.setTolerances(1e-7, 100)
    eps.st.setType(SLEPc.ST.Type.SINVERT)
    eps.setFromOptions()
    precondition(eps.st.getKSP(), hessian)
    eps.solve()
    if eps.getConverged() < count:
        raise ConvergenceError(f"SLEPc found {eps.getConverged()} of the {count} lowest modes")
    vector, pairs = mass.createVecRight(), []
    for index in range(count):
        eigenvalue = eps.getEigenpair(index, vector).real - hessian.shift
        pairs.append((eigenvalue, objective.unpacked(vector.array_r)))
    eps.destroy()
    hessian.close()
    return sorted(pairs, key=lambda pair: pair[0])
