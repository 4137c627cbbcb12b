"""Solving with the Hessian: by Cholesky on small grids, by multigrid on large ones."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from petsc4py import PETSc

from femshell.errors import InputError
from femshell.frames import Complexes
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.refinement import Transfer

PREFIX = "femshell_"
LARGEST_DIRECT = 30_000
_MUMPS_ORDERING, _APPROXIMATE_MINIMUM_FILL, _MUMPS_NEGATIVE_PIVOTS = 7, 2, 12
_MUMPS_SERIAL_ROOT, _MUMPS_SPARE_PERCENT = 13, 14


@dataclass(frozen=True)
class CoarseLevel:
    """A coarser grid's Hessian at its own minimum, and the way up to the next grid."""

    hessian: PETSc.Mat
    prolongation: PETSc.Mat


@contextlib.contextmanager
def petsc_errors() -> Iterator[None]:
    """Unwrap what our callbacks raise, Ctrl-C included, and blame bad options on their author."""
    try:
        yield
    except PETSc.Error as error:
        cause: BaseException = error
        while isinstance(cause, PETSc.Error) and cause.__cause__ is not None:
            cause = cause.__cause__
        if not isinstance(cause, PETSc.Error):
            raise cause from None
        if not PETSc.Options(PREFIX).getAll():
            raise
        reason = str(cause).splitlines()[-1].partition("] ")[2]
        raise InputError(f"PETSc failed with the -{PREFIX} options given: {reason}") from error


def configure(ksp: PETSc.KSP, matrix: PETSc.Mat, coarse: list[CoarseLevel]) -> None:
    """Set our defaults. PETSc options, read later, override them."""
    ksp.setOperators(matrix)
    ksp.setTolerances(rtol=1e-3, max_it=200)
    if not coarse:
        _cholesky(ksp)
        return
    ksp.setType(PETSc.KSP.Type.CG)
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    pc = ksp.pc
    pc.setType(PETSc.PC.Type.MG)
    pc.setMGLevels(len(coarse) + 1)
    pc.getMGCoarseSolve().setOperators(coarse[0].hessian)
    _cholesky(pc.getMGCoarseSolve())
    matrices = [level.hessian for level in coarse[1:]] + [matrix]
    for index, (below, hessian) in enumerate(zip(coarse, matrices, strict=True), start=1):
        pc.setMGInterpolation(index, below.prolongation)
        smoother = pc.getMGSmoother(index)
        smoother.setOperators(hessian)
        smoother.setType(PETSc.KSP.Type.RICHARDSON)
        smoother.setTolerances(max_it=1)
        smoother.pc.setType(PETSc.PC.Type.SOR)


def _cholesky(ksp: PETSc.KSP) -> None:
    ksp.setType(PETSc.KSP.Type.PREONLY)
    ksp.pc.setType(PETSc.PC.Type.CHOLESKY)
    ksp.pc.setFactorSolverType("mumps")
    ksp.pc.setFactorSetUpSolverType()
    factor = ksp.pc.getFactorMatrix()
    factor.setMumpsIcntl(_MUMPS_ORDERING, _APPROXIMATE_MINIMUM_FILL)
    factor.setMumpsIcntl(_MUMPS_SERIAL_ROOT, 1)  # or the count of negative pivots is incomplete
    factor.setMumpsIcntl(_MUMPS_SPARE_PERCENT, 100)


def is_indefinite(ksp: PETSc.KSP) -> bool:
    """Whether a factorisation shows a negative eigenvalue. Iterations only find out on the way."""
    ksp.setUp()
    ksp.pc.setUp()  # which alone notices that the matrix has changed
    pc = ksp.pc
    if pc.getType() != PETSc.PC.Type.CHOLESKY or pc.getFactorSolverType() != "mumps":
        return False
    return bool(pc.getFactorMatrix().getMumpsInfog(_MUMPS_NEGATIVE_PIVOTS))


def solve(ksp: PETSc.KSP, grid: Grid, right: Complexes) -> Complexes | None:
    """The solution, or None if the matrix turned out not to be positive definite."""
    given, solution = vector(grid, right), vector(grid, np.zeros_like(right))
    ksp.solve(given, solution)
    reason = ksp.getConvergedReason()
    failed = reason < 0 and reason != PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
    return None if failed else nodal(grid, solution)


def vector(grid: Grid, z: Complexes) -> PETSc.Vec:
    """A PETSc view of the owned part of `z`."""
    size = (2 * grid.owned, grid.dofs)
    return PETSc.Vec().createWithArray(z[: grid.owned].view(float), size, 2, grid.comm)


def nodal(grid: Grid, values: PETSc.Vec) -> Complexes:
    return grid.shared(values.array_r.view(complex).copy())


def prolongation(
    transfer: Transfer, coarse_fixed: NDArray[np.bool_], fine_fixed: NDArray[np.bool_]
) -> PETSc.Mat:
    """The `transfer` as a real matrix, without the nodes that the rim holds."""
    coarse, fine = transfer.coarse, transfer.fine
    weights = transfer.weights * ~coarse_fixed[transfer.sources] * ~fine_fixed[:, None]
    rows, places = np.nonzero(weights[: fine.owned])
    w = weights[rows, places]
    blocks = np.stack([w.real, -w.imag, w.imag, w.real], axis=1).reshape(-1, 2, 2)
    starts = np.searchsorted(rows, np.arange(fine.owned + 1))
    columns = coarse.numbers[transfer.sources[rows, places]]
    shape = (2 * fine.owned, coarse.dofs)
    local = scipy.sparse.bsr_array((blocks, columns, starts), shape=shape).tocsr()
    local.sort_indices()
    csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
    sizes = ((2 * fine.owned, fine.dofs), (2 * coarse.owned, coarse.dofs))
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=fine.comm)
