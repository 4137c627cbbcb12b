"""Steps in time, by PETSc's Rosenbrock-W method RA34PW2 with control of the error.

It is of third order with any approximation to the Jacobian. Here that is the energy's Hessian
times the largest mobility that backflow can give, which holds all that is stiff. So a step takes
no Newton iteration, and one factorisation serves until the field or the step has changed much.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from femshell.arrays import Complexes
from femshell.discretisation.petsc import PREFIX, default_options
from femshell.errors import ConvergenceError, InputError
from femshell.studies.evolve.equations import Equations
from femshell.studies.evolve.factors import Factors

# The method's diagonal coefficient: a step dt has the matrix M/(γ dt) + Jacobian.
_GAMMA = 0.435866521508459
# Staler factors cost more in rejected and shortened steps than new ones do.
_MOST_CHANGE, _SHORTEST, _LONGEST = 0.3, 0.8, 1.15
_MOST_HALVINGS = 40
# In ξ²/k. A shorter step would move z by little more than its rounding error.
_LEAST_STEP = 1e-12


@dataclass
class Progress:
    """All that the next step depends on, in scaled units."""

    z: Complexes
    time: float
    step: float
    """The length that the error control proposes."""
    factorised_z: Complexes
    factorised_step: float = 0.0
    steps: int = 0

    def rescale(self, factor: float) -> None:
        """Go over to a unit of time that is smaller by a `factor`."""
        self.time, self.step = factor * self.time, factor * self.step
        self.factorised_step *= factor


class Stepper:
    """Advances `progress`, with an estimated error in z of at most `tolerance` in each step."""

    def __init__(self, equations: Equations, progress: Progress, tolerance: float) -> None:
        self.equations, self.progress, self._energy = equations, progress, equations.energy
        if not self._is_finite(progress.z):
            raise InputError("the energy or its gradient is not finite for the starting field")
        self._factors, self._scale = Factors(equations.mass.matrix.duplicate()), 1.0
        if progress.factorised_step:
            self._factorise(progress.factorised_z, progress.factorised_step)
        self._z, residual = equations.mass.matrix.createVecs()
        self._ts = ts = PETSc.TS().create(self._energy.comm)
        ts.setOptionsPrefix(PREFIX)
        ts.setType(PETSc.TS.Type.ROSW)
        ts.setIFunction(self._residual, residual)
        # The operator is only a placeholder: `apply` below does the solving.
        ts.setIJacobian(self._jacobian, equations.mass.matrix)
        ts.setTolerances(atol=tolerance, rtol=0.0)
        ts.setMaxStepRejections(_MOST_HALVINGS)
        ts.setMaxSNESFailures(1)  # a stage that is not finite ends the attempt
        ts.setMaxTime(1e300)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setErrorIfStepFails(False)
        ksp = ts.getSNES().getKSP()
        ksp.setType(PETSc.KSP.Type.PREONLY)
        ksp.pc.setType(PETSc.PC.Type.PYTHON)
        ksp.pc.setPythonContext(self)
        # A mean over the surface would let the error in a core grow with the area.
        settings = {"ts_adapt_wnormtype": "infinity", "ts_adapt_clip": "0.1,3"}
        with default_options(ts_rosw_type="ra34pw2", **settings):
            ts.setFromOptions()
        ts.setSolution(self._z)

    def close(self) -> None:
        self._ts.viewFromOptions("-ts_view")
        self._ts.destroy()
        self._factors.close()

    def advance(self, until: float) -> None:
        """Take one step, of a length that divides what is left `until` a time."""
        now, ts, energy = self.progress, self._ts, self._energy
        left, wanted = until - now.time, now.step
        if _LONGEST < wanted / (now.factorised_step or math.inf) < _LONGEST / _SHORTEST:
            wanted = _LONGEST * now.factorised_step  # too little to gain from new factors
        while (z := self._attempt(step := self._stable_step(left, wanted))) is None:
            wanted = step / 2
            if wanted < _LEAST_STEP * energy.core**2:
                raise ConvergenceError(
                    "the order has reached a value where the energy or its gradient is not "
                    "finite, however short the time step"
                )
        taken = ts.getTime()
        if ts.getConvergedReason() < 0 or not now.time + taken > now.time:
            raise ConvergenceError("no time step is short enough to meet the tolerance")
        now.z, now.steps = z, now.steps + 1
        now.time = until if taken > left * (1 - 1e-9) else now.time + taken
        now.step = ts.getTimeStep()
        ts.monitor(now.steps, now.time, self._z)

    def _stable_step(self, left: float, wanted: float) -> float:
        """A step of at most the `wanted` length that divides what is `left`, with its factors."""
        for _ in range(_MOST_HALVINGS):
            step = left / math.ceil(left / wanted * (1 - 1e-9))
            # A step that outlasts an instability would damp it, and stay on a saddle.
            if self._prepare(step):
                break
            wanted = step / 2
        return step

    def _attempt(self, step: float) -> Complexes | None:
        """The field after a `step`, which TS may shorten. None if a part of it is not finite."""
        ts = self._ts
        self._z.array[:] = self._energy.packed(self.progress.z)
        ts.getSNES().getKSP().pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        ts.setTime(0.0)
        ts.setTimeStep(step)
        ts.step()
        if ts.getConvergedReason() == PETSc.TS.ConvergedReason.DIVERGED_NONLINEAR_SOLVE:
            return None
        z = self._energy.unpacked(self._z)
        return z if self._is_finite(z) else None

    def _is_finite(self, z: Complexes) -> bool:
        """Both are tested, since a logarithm has a finite slope where it has no value."""
        with np.errstate(all="ignore"):
            energy, rate = self._energy.value(z), self.equations.at(z).rate
        return self._all_finite(rate) and math.isfinite(energy)

    def _all_finite(self, values: np.ndarray) -> bool:
        return not self._energy.comm.allreduce(not np.isfinite(values).all())

    def _prepare(self, step: float) -> bool:
        """Have factors that suit a `step`, and say whether their matrix is positive."""
        now, is_positive = self.progress, True
        if (
            not _SHORTEST <= step / (now.factorised_step or math.inf) <= _LONGEST * (1 + 1e-9)
            or self._energy.largest(now.z - now.factorised_z) > _MOST_CHANGE
        ):
            is_positive = self._factorise(now.z, step)
        # Scaling the whole matrix to another step only changes the approximate Jacobian.
        self._scale = step / now.factorised_step / self.equations.mobility
        return is_positive

    def _factorise(self, z: Complexes, step: float) -> bool:
        matrix, equations = self._factors.matrix, self.equations
        self._energy.hessian(z, matrix)
        shift = 1 / (_GAMMA * step * equations.mobility)
        matrix.axpy(shift, equations.mass.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self.progress.factorised_z, self.progress.factorised_step = z, step
        return not self._factors.factorise()

    def _residual(self, _: Any, __: float, z: PETSc.Vec, rate: PETSc.Vec, out: PETSc.Vec) -> None:
        with np.errstate(all="ignore"):  # `apply` rejects such a stage
            now = self.equations.at(self._energy.unpacked(z))
        self.equations.mass.matrix.mult(rate, out)
        out.array[:] -= self._energy.packed(now.rate)

    def _jacobian(self, ts: PETSc.TS, *_: Any) -> None:
        self._prepare(ts.getTimeStep())

    def apply(self, pc: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Solve a stage's linear system. PETSc calls this, as its preconditioner."""
        solution.array[:] = self._scale * self._factors.solve(right.array_r)
        # The maximum norm of the error would pass over NaN.
        if not self._all_finite(solution.array_r):
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
