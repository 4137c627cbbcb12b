"""Solving with a Hessian that is shifted until it is positive definite."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from femshell.algorithms.minimise.cholmod import Cholmod
from femshell.arrays import Floats
from femshell.discretisation.objective import Objective, Vector
from femshell.discretisation.petsc import default_options, negative_pivots, use_cholesky
from femshell.errors import ConvergenceError

_MOST_SHIFTS, _SHIFT_GROWTH = 40, 5
_INVERSE_ITERATIONS = 12
_LARGEST_MISS = 0.1

type Method = Callable[[PETSc.KSP], None]


@dataclass(frozen=True)
class CoarseLevel:
    """A coarser mesh's Hessian at its own minimum, and the interpolation to the next mesh."""

    hessian: PETSc.Mat
    prolongation: PETSc.Mat


def geometric_multigrid(coarse: Sequence[CoarseLevel]) -> Method:
    def configure(ksp: PETSc.KSP) -> None:
        ksp.setType(PETSc.KSP.Type.CG)
        ksp.setTolerances(rtol=1e-2, max_it=50)
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        pc = ksp.pc
        pc.setType(PETSc.PC.Type.MG)
        pc.setMGLevels(len(coarse) + 1)
        pc.getMGCoarseSolve().setOperators(coarse[0].hessian)
        use_cholesky(pc.getMGCoarseSolve())
        matrices = [level.hessian for level in coarse[1:]] + [ksp.getOperators()[0]]
        for index, (below, hessian) in enumerate(zip(coarse, matrices, strict=True), start=1):
            pc.setMGInterpolation(index, below.prolongation)
            smoother = pc.getMGSmoother(index)
            smoother.setOperators(hessian)
            smoother.setType(PETSc.KSP.Type.RICHARDSON)
            smoother.setTolerances(max_it=1)
            smoother.pc.setType(PETSc.PC.Type.SOR)

    return configure


def algebraic_multigrid(ksp: PETSc.KSP) -> None:
    ksp.setType(PETSc.KSP.Type.CG)
    ksp.setTolerances(rtol=1e-4, max_it=500)
    ksp.pc.setType(PETSc.PC.Type.GAMG)


class ShiftedHessian:
    """H + `shift`·mass for an `objective`, solved by a `method` or as PETSc's options say."""

    def __init__(
        self, objective: Objective, method: Method = use_cholesky, prefix: str | None = None
    ) -> None:
        self.objective, self.shift = objective, 0.0
        self.matrix = objective.create_matrix()
        self._solution, self._right = self.matrix.createVecs()
        self.ksp = PETSc.KSP().create(objective.comm)
        self.ksp.setOptionsPrefix(prefix or objective.prefix)
        self.ksp.setOperators(self.matrix)
        self.ksp.setTolerances(rtol=1e-6, max_it=1000)
        method(self.ksp)
        # Squaring the matrix's graph would add half again to the memory on several ranks.
        with default_options(pc_gamg_aggressive_coarsening=0):
            self.ksp.setFromOptions()
        is_cholmod = self.is_direct and self.ksp.pc.getFactorSolverType() == "cholmod"
        self._cholmod = Cholmod(self.ksp, self.matrix) if is_cholmod else None
        self._is_factorised = False

    def close(self) -> None:
        """Free the factors, which takes all ranks together."""
        self.ksp.destroy()

    @property
    def is_direct(self) -> bool:
        return self.ksp.pc.getType() == PETSc.PC.Type.CHOLESKY

    def assemble(self, x: Vector, shift: float) -> None:
        self.objective.hessian(x, self.matrix)
        self.shift = 0.0
        self.shift_to(shift)

    def shift_to(self, shift: float) -> None:
        self.objective.add_diagonal(self.matrix, (shift - self.shift) * self.objective.mass)
        self.shift, self._is_factorised = shift, False

    def solve(self, right: Vector) -> Vector:
        """Apply the inverse. The shift grows whenever the matrix proves not to be positive."""
        objective = self.objective
        self._right.array[:] = objective.packed(right)
        for _ in range(_MOST_SHIFTS):
            self._is_factorised = self._is_factorised or self._is_positive()
            if self._is_factorised:
                self.ksp.solve(self._right, self._solution)
                reason = self.ksp.getConvergedReason()
                is_solved = reason > 0 or reason == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
                if is_solved and self._solution.dot(self._right) >= 0:
                    return objective.unpacked(self._solution) * objective.free
            self.shift_to(_SHIFT_GROWTH * self.shift)
        raise ConvergenceError("the linear solver failed, however far the Hessian was shifted")

    def _is_positive(self) -> bool:
        """Factorise. An iterative method cannot tell, and takes the matrix to be positive."""
        if self._cholmod is not None:
            return self._cholmod.factorise()
        self.ksp.setUp()
        self.ksp.pc.setUp()  # which alone notices that the matrix has changed
        return not negative_pivots(self.ksp.pc)

    def solve_many(self, rights: Floats) -> Floats:
        """Apply the factors, which `solve` has checked, to the packed rows of `rights`."""
        size = (self.matrix.getSizes()[0], (None, len(rights)))
        given = PETSc.Mat().createDense(size, comm=self.objective.comm)
        given.setUp()
        given.getDenseArray()[:] = rights.T
        given.assemble()
        solutions = given.duplicate()
        self.ksp.matSolve(given, solutions)
        result = solutions.getDenseArray(readonly=True).T.copy()
        given.destroy(), solutions.destroy()
        return result

    def is_solution(self, solution: Vector, right: Vector) -> bool:
        """Whether the last solve did its work, which PETSc's options may have prevented."""
        reason, rtol = self.ksp.getConvergedReason(), self.ksp.getTolerances()[0]
        if reason == PETSc.KSP.ConvergedReason.CONVERGED_RTOL and rtol < _LARGEST_MISS:
            return True
        self._solution.array[:] = self.objective.packed(solution)
        self.matrix.mult(self._solution, self._right)
        residual = self.objective.unpacked(self._right) - right
        squares = [self.objective.inner(each, each) for each in (residual, right)]
        return squares[0] <= _LARGEST_MISS**2 * squares[1] + 1e-28

    def softest_mode(self) -> Vector:
        """By inverse iteration."""
        objective = self.objective
        mass, mode = objective.mass * objective.free, objective.generic()
        for _ in range(_INVERSE_ITERATIONS):
            mode = self.solve(mass * mode)
            mode /= np.sqrt(objective.inner(mode, mass * mode))
        return mode
