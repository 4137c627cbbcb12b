"""CHOLMOD, for a Hessian on one rank that is only solved with once it is positive definite.

It factorises such matrices nearly twice as fast as MUMPS, and gives up at the first bad pivot.
"""

import numpy as np
from petsc4py import PETSc

from femshell.discretisation.petsc import (
    LEAST_FOR_MUMPS,
    SHARED_ARRAYS,
    default_options,
    use_cholesky,
)

_NOT_POSITIVE = 81  # PETSC_ERR_MAT_CH_ZRPVT
# With more unknowns, PETSc's slow factorisation costs more than its quick solves save.
_MOST_FOR_PETSC = 50_000
_MUMPS_SCALING, _MUMPS_PIVOT_THRESHOLD = 8, 1
# The simplicial method would factorise an indefinite matrix without a word.
_OPTIONS = {"mat_cholmod_factor": "supernodal", "mat_cholmod_print": 0, "mat_cholmod_nmethods": 2}


def use_positive_cholesky(ksp: PETSc.KSP) -> None:
    """The fastest factorisation that tells whether the matrix is positive definite."""
    is_large = ksp.getOperators()[0].size[0] >= LEAST_FOR_MUMPS
    if ksp.comm.size == 1 and is_large and PETSc.Sys.hasExternalPackage("cholmod"):
        ksp.setType(PETSc.KSP.Type.PREONLY)
        ksp.pc.setType(PETSc.PC.Type.CHOLESKY)
        ksp.pc.setFactorSolverType("cholmod")
        return
    use_cholesky(ksp)
    if ksp.pc.getFactorSolverType() == "mumps":
        ksp.pc.getFactorMatrix().setMumpsIcntl(_MUMPS_SCALING, 0)
        ksp.pc.getFactorMatrix().setMumpsCntl(_MUMPS_PIVOT_THRESHOLD, 0.0)


def use_lasting_cholesky(ksp: PETSc.KSP) -> None:
    """For many solves on one rank. PETSc's own factors halve their time, but are slow to make."""
    if ksp.getOperators()[0].size[0] > _MOST_FOR_PETSC:
        use_positive_cholesky(ksp)
        return
    ksp.setType(PETSc.KSP.Type.PREONLY)
    ksp.pc.setType(PETSc.PC.Type.CHOLESKY)
    ksp.pc.setFactorOrdering("amd" if PETSc.Sys.hasExternalPackage("cholmod") else "nd")


class Cholmod:
    """Factorises the `matrix` of a `ksp` through a copy of its `upper` triangle.

    Given the matrix itself, PETSc makes such a copy too, but loses its memory at every failure.
    """

    def __init__(self, ksp: PETSc.KSP, matrix: PETSc.Mat) -> None:
        self._ksp, self._matrix, self._has_succeeded = ksp, matrix, False
        self.upper = PETSc.Mat().create(matrix.comm)
        self.upper.setSizes(matrix.size)
        self.upper.setType(PETSc.Mat.Type.SEQSBAIJ)
        self._kept: np.ndarray | None = None
        ksp.setOperators(matrix, self.upper)

    def factorise(self) -> bool:
        """Return whether the matrix is positive definite."""
        self._copy()
        if self._set_up():
            return True
        if not self._has_succeeded:
            # Until its first success PETSc analyses the matrix anew each time, and frees nothing.
            self._ksp.pc.reset()
            self._ksp.setOperators(self._matrix, self.upper)
            self.upper.zeroEntries()
            self.upper.shift(1.0)
            self._set_up()
        return False

    def _set_up(self) -> bool:
        try:
            with default_options(self._ksp.getOptionsPrefix(), **_OPTIONS):
                self._ksp.pc.setUp()
        except PETSc.Error as error:
            if "memory" in str(error):
                raise MemoryError from error
            if error.ierr != _NOT_POSITIVE:
                raise
            return False
        self._has_succeeded = True
        return True

    def _copy(self) -> None:
        starts, columns, values = self._matrix.getAttr(SHARED_ARRAYS) or self._matrix.getValuesCSR()
        if self._kept is None:
            rows = np.repeat(np.arange(len(starts) - 1, dtype=columns.dtype), np.diff(starts))
            (self._kept,) = np.nonzero(columns >= rows)
            firsts = np.searchsorted(self._kept, starts).astype(starts.dtype)
            self._pattern = firsts, columns[self._kept]
            self.upper.setPreallocationNNZ(np.diff(firsts))
        self.upper.setValuesCSR(*self._pattern, values[self._kept])
        self.upper.assemble()
