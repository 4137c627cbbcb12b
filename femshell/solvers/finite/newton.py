"""Newton's method made to run downhill only, as a PETSc SNES.

The Hessian is shifted by a multiple of the mass until it is positive definite. Each
factorisation then serves for as long as it gives fast progress.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from femshell.arrays import Complexes
from femshell.errors import ConvergenceError
from femshell.solvers.finite import linear
from femshell.solvers.finite.energy import Energy, add_diagonal, create_matrix
from femshell.solvers.finite.line_search import Point, along, leave_saddle
from femshell.solvers.petsc import PREFIX, petsc_errors

_Reason = PETSc.SNES.ConvergedReason
_RESTING_SHIFT = {1: 0.02, 2: 0.02, 3: 0.002}
_ROUGH_SHIFT = 0.3
_EARLY_STEPS = 3
_MOST_SHIFTS = 30
_INVERSE_ITERATIONS = 12


@dataclass(frozen=True)
class Descent:
    z: Complexes
    energy: float
    early_energy: float
    """That after the first few steps, which only tidy the cores."""
    converged: bool
    steps: int
    hessian: PETSc.Mat
    """The last shifted Hessian."""


def minimise(
    energy: Energy,
    z: Complexes,
    tolerance: float,
    most_steps: int,
    shift: float = 0,
    coarse: Sequence[linear.CoarseLevel] = (),
    roughly: bool = False,
) -> Descent:
    """Descend from `z` until a step promises less than the fraction `tolerance` of the energy.

    A saddle is left downhill. The first step tries `shift`. Given `coarse` levels, multigrid
    solves the systems. To descend `roughly` is to overlook soft modes and shallow saddles.
    """
    grid = energy.grid
    least_shift = _ROUGH_SHIFT if roughly else _RESTING_SHIFT[grid.element.degree]
    stepper = _Stepper(energy, energy.anchoring.imposed(z), tolerance, shift, least_shift)
    snes = PETSc.SNES().createPython(stepper, grid.comm)
    snes.setOptionsPrefix(PREFIX)
    snes.setFunction(stepper.gradient, stepper.hessian.createVecLeft())
    snes.setJacobian(stepper.assemble, stepper.hessian)
    snes.setConvergenceTest(stepper.verdict)
    snes.setTolerances(max_it=most_steps)
    snes.getLineSearch().setType("basic")
    linear.configure(snes.ksp, stepper.hessian, coarse)
    with petsc_errors():
        snes.setFromOptions()
        snes.solve(None, linear.vector(grid, stepper.point.z.copy()))
    converged, steps = snes.getConvergedReason() > 0, snes.getIterationNumber()
    snes.destroy()
    return Descent(
        stepper.point.z,
        stepper.point.value,
        stepper.early_energy,
        converged,
        steps,
        stepper.hessian,
    )


class _Stepper:
    """The callbacks of the SNES, and what they remember between steps."""

    def __init__(
        self, energy: Energy, z: Complexes, tolerance: float, shift: float, least_shift: float
    ) -> None:
        self.energy, self.grid, self.tolerance = energy, energy.grid, tolerance
        self.hessian = create_matrix(self.grid)
        self.point = Point(z, energy.value(z))
        self.least_shift = least_shift
        self.shift = max(shift, self._resting_shift())
        self.reason, self.early_energy = _Reason.ITERATING, self.point.value
        # The gains that the steps promised since the Hessian was last assembled.
        self.promises: list[float] = []

    def gradient(self, _: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        gradient = self.energy.gradient(linear.nodal(self.grid, x))
        out.array[:] = gradient[: self.grid.owned].view(float)

    def assemble(self, _: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, __: PETSc.Mat) -> None:
        self.energy.hessian(linear.nodal(self.grid, x), matrix)
        add_diagonal(matrix, self.shift * self.energy.lumped_mass)

    def verdict(self, snes: PETSc.SNES, steps: int, _: tuple[float, ...]) -> int:
        if self.reason == _Reason.ITERATING and steps >= snes.max_it:
            return _Reason.DIVERGED_MAX_IT
        return self.reason

    def step(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec, back: PETSc.Vec) -> None:
        """Set `back` to x less the next iterate."""
        gradient, intended = linear.nodal(self.grid, f), self.shift
        if not self.promises:
            snes.computeJacobian(x, self.hessian, self.hessian)
        direction = self._solve(snes.ksp, -gradient)
        promise = -self.grid.inner(gradient, direction) / 2
        self.promises.append(promise)
        length, self.point = along(self.energy, self.point, direction, promise)
        if snes.its < _EARLY_STEPS:
            self.early_energy = self.point.value
        if self._negligible(promise):
            self._come_to_rest(snes.ksp, indefinite=self.shift > intended)
        elif length == 0 and len(self.promises) == 1:
            self.reason = _Reason.DIVERGED_LINE_SEARCH
        else:
            self._plan_next(length)
        back.array[:] = x.array_r - self.point.z[: self.grid.owned].view(float)

    def _negligible(self, gain: float) -> bool:
        return gain < self.tolerance * abs(self.point.value) + 1e-14

    def _resting_shift(self) -> float:
        """Rigid motions cost nothing and the mesh tilts them, so even a minimum needs a shift."""
        return self.least_shift * float(np.clip(self.point.value / 20, 1e-4, 1))

    def _come_to_rest(self, ksp: PETSc.KSP, indefinite: bool) -> None:
        """Stop, unless a large shift is hiding a slope or a saddle."""
        if self.shift <= 1.5 * self._resting_shift():
            self.reason = _Reason.CONVERGED_SNORM_RELATIVE
        elif indefinite:
            start = self.point
            self.point = leave_saddle(self.energy, start, self._softest_mode(ksp))
            if self._negligible(start.value - self.point.value):
                self.reason = _Reason.CONVERGED_SNORM_RELATIVE
        else:
            self.shift = self._resting_shift()
        self.promises = []

    def _plan_next(self, length: float) -> None:
        """Keep the factorisation while it serves, or choose the shift of the next."""
        first, last = self.promises[0], self.promises[-1]
        if len(self.promises) == 1:
            if length >= 1:
                return
            factor = length**-0.5
        elif length == 1 and last < 0.1 * self.promises[-2]:
            return
        else:
            factor = min(max(last / first, 1e-4), 0.2)
        self.shift, self.promises = max(self.shift * factor, self._resting_shift()), []

    def _solve(self, ksp: PETSc.KSP, right: Complexes) -> Complexes:
        for _ in range(_MOST_SHIFTS):
            if not linear.is_indefinite(ksp):
                solution = linear.solve(ksp, self.grid, right)
                if solution is not None and self.grid.inner(solution, right) >= 0:
                    return solution
            more = 6 * self.shift
            add_diagonal(self.hessian, more * self.energy.lumped_mass)
            self.shift += more
        raise ConvergenceError("the linear solver failed, however far the Hessian was shifted")

    def _softest_mode(self, ksp: PETSc.KSP) -> Complexes:
        mass = self.energy.lumped_mass * ~self.energy.anchoring.fixed
        mode = self.grid.scrambled()
        for _ in range(_INVERSE_ITERATIONS):
            mode = self._solve(ksp, mass * mode)
            mode /= np.sqrt(self.grid.inner(mode, mass * mode))
        return mode
