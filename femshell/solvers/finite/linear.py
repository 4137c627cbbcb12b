"""Solving with the Hessian: by Cholesky on small grids, by multigrid on large ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from femshell.arrays import Complexes, norm
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.refinement import Transfer
from femshell.solvers.petsc import negative_pivots, use_mumps_cholesky

_LARGEST_DIRECT = 120_000
_WIDEST_COARSE_CELL = 20


@dataclass(frozen=True)
class CoarseLevel:
    """A coarser grid's Hessian at its own minimum, and the way up to the next grid."""

    hessian: PETSc.Mat
    prolongation: PETSc.Mat


def suits_multigrid(transfer: Transfer, core: float) -> bool:
    """Cells much wider than a core resist a turn of z far too much to correct finer ones."""
    corners = transfer.coarse.cells.corners
    longest = norm(corners - np.roll(corners, 1, axis=1)).max(initial=0)
    width = transfer.coarse.comm.allreduce(longest, MPI.MAX) / core
    return transfer.fine.dofs > _LARGEST_DIRECT and width < _WIDEST_COARSE_CELL


def configure(ksp: PETSc.KSP, matrix: PETSc.Mat, coarse: Sequence[CoarseLevel]) -> None:
    """Set our defaults. PETSc options, read later, override them."""
    ksp.setOperators(matrix)
    ksp.setTolerances(rtol=1e-2, max_it=50)
    if not coarse:
        use_mumps_cholesky(ksp)
        return
    ksp.setType(PETSc.KSP.Type.CG)
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    pc = ksp.pc
    pc.setType(PETSc.PC.Type.MG)
    pc.setMGLevels(len(coarse) + 1)
    pc.getMGCoarseSolve().setOperators(coarse[0].hessian)
    use_mumps_cholesky(pc.getMGCoarseSolve())
    matrices = [level.hessian for level in coarse[1:]] + [matrix]
    for index, (below, hessian) in enumerate(zip(coarse, matrices, strict=True), start=1):
        pc.setMGInterpolation(index, below.prolongation)
        smoother = pc.getMGSmoother(index)
        smoother.setOperators(hessian)
        smoother.setType(PETSc.KSP.Type.RICHARDSON)
        smoother.setTolerances(max_it=1)
        smoother.pc.setType(PETSc.PC.Type.SOR)


def is_indefinite(ksp: PETSc.KSP) -> bool:
    """Whether a factorisation shows a negative eigenvalue. Iterations only find out on the way."""
    ksp.setUp()
    ksp.pc.setUp()  # which alone notices that the matrix has changed
    return negative_pivots(ksp.pc) > 0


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
