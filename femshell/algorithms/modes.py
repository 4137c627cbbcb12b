"""The lowest modes of the Hessian, by SLEPc."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from femshell.algorithms.minimise.linear import ShiftedHessian
from femshell.discretisation.objective import Objective, Vector
from femshell.discretisation.petsc import PREFIX, petsc_errors, use_cholesky
from femshell.errors import ConvergenceError

_MODES = 6
_ROUNDING = 1e-7
_FIRST_SHIFT = 0.1


@dataclass(frozen=True)
class Mode:
    """A mode is `rigid` if it is a symmetry of the energy, and so would cost nothing."""

    eigenvalue: float
    rigid: bool
    shape: Vector

    @property
    def is_unstable(self) -> bool:
        return not self.rigid and self.eigenvalue < -_ROUNDING


def lowest_modes(objective: Objective, x: Vector, symmetries: Sequence[Vector]) -> list[Mode]:
    """The lowest solutions of Hv = λMv, with M the mass: all rigid ones, and some more.

    `symmetries` are the changes of `x` that the energy's symmetries make. Some may vanish.
    """
    mass = objective.create_matrix()
    objective.mass_matrix(mass)
    rigid = _orthonormal(objective, mass, symmetries)
    with petsc_errors():
        pairs = _eigenpairs(objective, x, mass, len(rigid) + _MODES)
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
    hessian = ShiftedHessian(objective)
    hessian.assemble(x, _FIRST_SHIFT)
    hessian.solve(objective.generic() * objective.free)
    shift = hessian.shift * (1 if hessian.shift == _FIRST_SHIFT else 4)  # M is not the lumped mass
    hessian.shift_to(0)
    hessian.close()
    matrix = hessian.matrix
    matrix.axpy(shift, mass, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    eps = SLEPc.EPS().create(objective.comm)
    eps.setOptionsPrefix(PREFIX)
    eps.setOperators(matrix, mass)
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.setDimensions(count)
    eps.setTarget(0)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eps.setTolerances(1e-7, 100)
    eps.st.setType(SLEPc.ST.Type.SINVERT)
    eps.st.getKSP().setOperators(matrix)
    use_cholesky(eps.st.getKSP())
    eps.st.getKSP().setTolerances(rtol=1e-9)
    eps.setFromOptions()
    eps.solve()
    if eps.getConverged() < count:
        raise ConvergenceError(f"SLEPc found {eps.getConverged()} of the {count} lowest modes")
    vector, pairs = matrix.createVecRight(), []
    for index in range(count):
        pairs.append((eps.getEigenpair(index, vector).real - shift, objective.unpacked(vector)))
    eps.destroy()
    return sorted(pairs, key=lambda pair: pair[0])


def _orthonormal(objective: Objective, mass: PETSc.Mat, modes: Sequence[Vector]) -> list[Vector]:
    """M times an M-orthonormal basis of the span of `modes`, less those that all but vanish."""
    if not modes:
        return []
    (vector, product), weighted = mass.createVecs(), []
    for mode in modes:
        vector.array[:] = objective.packed(mode)
        mass.mult(vector, product)
        weighted.append(objective.unpacked(product))
    squares, mixes = np.linalg.eigh([[objective.inner(a, b) for a in modes] for b in weighted])
    kept = squares > 1e-3
    return list((mixes[:, kept] / np.sqrt(squares[kept])).T @ np.array(weighted))
