"""Descent to a local minimum of an energy in one scalar field, by PETSc's SNES."""

from collections.abc import Sequence

from mpi4py import MPI  # isort: skip

import dolfinx
import dolfinx.fem.petsc
import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from femshell.arrays import Floats
from femshell.errors import ConvergenceError
from femshell.solvers.petsc import PREFIX, default_options, negative_pivots, use_mumps_cholesky

MULTIGRID_FROM = 40_000
"""The number of unknowns from which multigrid beats a factorisation."""

_SETTLED = 1e-7  # the energy that a last Newton step may still gain
_TRUSTED_TURN = 0.03  # steps this small, in radians, need no line search
_LONGEST_TURN = 1.0
# Shifts of the Hessian, times the number of unknowns. The first makes a free rotation solvable,
# and a mode softer than the second is a symmetry that the mesh has tilted.
_LEAST_SHIFT, _FLAT_SHIFT = 1e-7, 1e-3


class Newton:
    """`forms` are the energy, its residual and its Hessian. `u` keeps its `fixed` values."""

    def __init__(
        self, forms: Sequence[dolfinx.fem.Form], u: dolfinx.fem.Function, fixed: NDArray[np.int32]
    ) -> None:
        self._energy, self._residual, self._hessian = forms
        self._u, self._fixed = u, fixed
        space = u.function_space
        self._comm, self._owned = space.mesh.comm, space.dofmap.index_map.size_local
        self._size = space.dofmap.index_map.size_global
        self._conditions = [dolfinx.fem.dirichletbc(0.0, fixed, space)]
        self._matrix = dolfinx.fem.petsc.create_matrix(self._hessian)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._x, self._b = self._matrix.createVecs()
        self._work = dolfinx.la.vector(space.dofmap.index_map)
        self._snes = self._create_snes()
        self._shift = _LEAST_SHIFT
        self._gain = np.inf

    def close(self) -> None:
        """Free PETSc's objects, which takes all ranks together, and the cycles that they hold."""
        for item in (self._snes, self._matrix, self._x, self._b):
            item.destroy()

    def _create_snes(self) -> PETSc.SNES:
        snes = PETSc.SNES().create(self._comm)
        snes.setOptionsPrefix(PREFIX)
        snes.setFunction(self._on_residual, self._b)
        snes.setJacobian(self._on_hessian, self._matrix)
        snes.setTolerances(max_it=200)
        snes.setConvergenceTest(self._on_test)
        snes.getLineSearch().setType("basic")
        snes.setLineSearchPreCheck(self._on_step)
        ksp = snes.getKSP()
        ksp.setOperators(self._matrix)
        ksp.setTolerances(rtol=1e-4, max_it=500)
        if self._size >= MULTIGRID_FROM:
            ksp.setType("cg")
            ksp.getPC().setType("gamg")
        elif self._comm.size > 1:
            use_mumps_cholesky(ksp)
        else:
            ksp.setType("preonly")
            ksp.getPC().setType("cholesky")
            ksp.getPC().setFactorOrdering("nd")
        # Squaring the matrix's graph would add half again to the memory on several ranks.
        with default_options(pc_gamg_aggressive_coarsening=0):
            snes.setFromOptions()
        return snes

    @property
    def _by_multigrid(self) -> bool:
        return self._snes.getKSP().getPC().getType() == "gamg"

    def energy(self) -> float:
        return self._comm.allreduce(dolfinx.fem.assemble_scalar(self._energy), MPI.SUM)

    def residual(self) -> Floats:
        """The energy's derivative by the free unknowns that this rank owns."""
        self._work.array[:] = 0
        dolfinx.fem.assemble_vector(self._work.array, self._residual)
        self._work.scatter_reverse(dolfinx.la.InsertMode.add)
        self._work.array[self._fixed] = 0
        return self._work.array[: self._owned].copy()

    def solve(self, right_side: Floats) -> Floats:
        """Apply the inverse of the latest Hessian. The result includes the ghosts' values."""
        self._b.array[:] = right_side
        self._snes.getKSP().solve(self._b, self._x)
        self._work.array[: self._owned] = self._x.array_r
        self._work.scatter_forward()
        return self._work.array.copy()

    def step_once(self) -> None:
        """The minimum of a quadratic energy."""
        self._factorise()
        self._set((self._u.x.array - self.solve(self.residual()))[: self._owned])

    def minimise(self) -> None:
        for _ in range(10):
            self._gain = np.inf
            self._x.array[:] = self._u.x.array[: self._owned]
            self._snes.solve(None, self._x)
            reason = self._snes.getConvergedReason()
            if reason == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE and self._by_multigrid:
                # Only a factorisation copes with a Hessian that is not positive.
                use_mumps_cholesky(self._snes.getKSP())
                continue
            if reason <= 0:
                names = {code: name for name, code in vars(PETSc.SNES.ConvergedReason).items()
                         if name.isupper()}  # fmt: skip
                raise ConvergenceError(f"SNES found no minimum of the angle: {names[reason]}")
            self._set(self._x.array_r)
            if self._shift <= _FLAT_SHIFT:
                return
            self._leave_saddle()
        raise ConvergenceError("the angle field keeps returning to a saddle of the energy")

    def _set(self, owned_values: Floats) -> None:
        # An iterative solver moves the fixed values a little, which would spoil differences.
        values, held = self._u.x.array, self._u.x.array[self._fixed]
        values[: self._owned] = owned_values
        values[self._fixed] = held
        self._u.x.scatter_forward()

    def _on_residual(self, snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec) -> None:
        self._set(x.array_r)
        b.array[:] = self.residual()

    def _on_hessian(self, snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        self._set(x.array_r)
        self._factorise()

    def _on_test(self, snes: PETSc.SNES, steps: int, norms: tuple[float, float, float]) -> int:
        reasons = PETSc.SNES.ConvergedReason
        if not np.isfinite(norms[2]):
            return reasons.DIVERGED_LOCAL_MIN
        return reasons.CONVERGED_SNORM_RELATIVE if self._gain < _SETTLED else reasons.ITERATING

    def _factorise(self) -> None:
        """Assemble the Hessian, and shift it until it is positive, so that steps go downhill."""
        matrix, ksp = self._matrix, self._snes.getKSP()
        matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(matrix, self._hessian, bcs=self._conditions)
        matrix.assemble()
        ksp.setOperators(matrix)
        if ksp.getPC().getType() != "cholesky":
            matrix.shift(_FLAT_SHIFT / self._size)
            return
        applied, retry = 0.0, max(self._shift / 4, 10 * _LEAST_SHIFT)
        self._shift = _LEAST_SHIFT
        while self._shift < 1e12:
            matrix.shift((self._shift - applied) / self._size)
            ksp.getPC().setUp()
            if not ksp.getPC().getFailedReason() and not negative_pivots(ksp.getPC()):
                return
            applied, self._shift = self._shift, max(retry, 4 * self._shift)
        raise ConvergenceError("the energy is not finite")

    def _on_step(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        self._gain = abs(self._snes.getFunction()[0].dot(step)) / 2
        turn = step.norm(PETSc.NormType.INFINITY)
        if self._gain < _SETTLED or (turn < _TRUSTED_TURN and self._shift == _LEAST_SHIFT):
            return False
        step.scale(self._step_length(x.array_r, -step.array_r, _LONGEST_TURN / turn))
        return True

    def _step_length(self, start: Floats, step: Floats, longest: float) -> float:
        """Halve the step until the energy falls. Near a saddle, double it while it falls."""

        def energy_at(length: float) -> float:
            self._set(start + length * step)
            return self.energy()

        before, length = energy_at(0), min(1, longest)
        while not (after := energy_at(length)) < before and length > 1e-6 * min(1, longest):
            length /= 2
        while self._shift > _LEAST_SHIFT and 2 * length <= longest:
            if not (further := energy_at(2 * length)) < after:
                break
            length, after = 2 * length, further
        return length

    def _leave_saddle(self) -> None:
        """Inverse iteration with the shifted Hessian finds the direction that leads down."""
        mode = np.random.default_rng(0).normal(size=len(self._u.x.array))
        mode[self._fixed] = 0
        for _ in range(20):
            mode = self.solve(mode[: self._owned])
            mode /= self._comm.allreduce(np.abs(mode).max(), MPI.MAX)
        start, step = self._u.x.array[: self._owned].copy(), 0.1 * mode[: self._owned]
        self._set(start + self._step_length(start, step, 10 * _LONGEST_TURN) * step)
