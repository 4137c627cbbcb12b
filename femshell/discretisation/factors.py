"""A symmetric matrix that is factorised once and solved with many times."""

from petsc4py import PETSc

from femshell.arrays import Floats
from femshell.discretisation.petsc import negative_pivots, use_mumps

# Nonzeros. PETSc's own factors take longer to make than MUMPS's, but half as long to solve with.
_LEAST_FOR_MUMPS = 400_000


class Factors:
    """LDLᵀ of a `matrix`. PETSc's own factors cannot serve one that `needs_pivoting`."""

    def __init__(self, matrix: PETSc.Mat, needs_pivoting: bool = False) -> None:
        self.matrix = matrix
        self._solution, self._right = matrix.createVecs()
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOperators(matrix)
        is_small = matrix.comm.size == 1 and matrix.getInfo()["nz_used"] < _LEAST_FOR_MUMPS
        if is_small and not needs_pivoting:
            self._ksp.pc.setType(PETSc.PC.Type.CHOLESKY)
            self._ksp.pc.setFactorOrdering("metisnd")
        else:
            use_mumps(self._ksp, is_lasting=True)

    def factorise(self) -> int:
        """Take up the matrix's present values, and count its negative eigenvalues."""
        self._ksp.setUp()
        self._ksp.pc.setUp()
        return negative_pivots(self._ksp.pc)

    def solve(self, right: Floats) -> Floats:
        """Both vectors are this rank's rows."""
        self._right.array[:] = right
        self._ksp.pc.apply(self._right, self._solution)
        return self._solution.array_r.copy()

    def close(self) -> None:
        """Free the factors, which takes all ranks together."""
        self._ksp.destroy()
        self.matrix.destroy()
