"""The minimiser: Newton's method made to run downhill only, as a PETSc SNES.

The Hessian is shifted until it is positive definite, and the shift is adapted as a trust region
would be. The SNES's type may be changed through PETSc's options. Whatever it is, a state counts
as a minimum only if the Newton step from its own residual predicts no decrease.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from petsc4py import PETSc

from femshell.algorithms.minimise.constraints import Constrained, ConstrainedHessian
from femshell.algorithms.minimise.line_search import leave_saddle, line_search, rounding
from femshell.algorithms.minimise.linear import Method, ShiftedHessian
from femshell.discretisation.objective import Objective, Point, Vector
from femshell.discretisation.petsc import default_options, petsc_errors, use_cholesky
from femshell.errors import ConvergenceError

_Reason = PETSc.SNES.ConvergedReason
_LONGEST_RUN = 50  # steps of the SNES, after which it is started again


@dataclass(frozen=True)
class Descent:
    """Where a descent ended, and the decrease that the last Newton step still predicted."""

    x: Vector
    value: float
    converged: bool
    predicted_decrease: float
    steps: int
    refused_step: Vector | None = None
    """The step that ended it, if the mesh could not follow."""


class Newton:
    """The minimiser of an `objective`, with a linear `method`. Close it, or use it in `with`."""

    def __init__(self, objective: Objective, method: Method = use_cholesky) -> None:
        self.objective = objective
        kind: Any = ConstrainedHessian if isinstance(objective, Constrained) else ShiftedHessian
        with petsc_errors():
            self.hessian = kind(objective, method)
            self._snes = self._create_snes()
        self._x = self.hessian.matrix.createVecRight()
        self._takes_own_steps = self._snes.getType() == PETSc.SNES.Type.PYTHON

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free PETSc's objects and the cycles that they hold. It takes all ranks together."""
        self._snes.destroy()
        self.hessian.close()

    def switch_to(self, objective: Objective) -> None:
        """Go on with a similar `objective` of the same unknowns, and keep the factors."""
        self.objective = self.hessian.objective = objective

    def _create_snes(self) -> PETSc.SNES:
        matrix = self.hessian.matrix
        snes = PETSc.SNES().createPython(_Stepper(self), self.objective.comm)
        snes.setOptionsPrefix(self.objective.prefix)
        snes.setKSP(self.hessian.ksp)
        snes.setObjective(lambda _, x: self.objective.value(self._unpacked(x)))
        snes.setFunction(self._residual, matrix.createVecLeft())
        snes.setJacobian(lambda _, x, *__: self.prepare_step(x), *self.hessian.ksp.getOperators())
        snes.setConvergenceTest(self._test)
        snes.setTolerances(max_it=_LONGEST_RUN)
        snes.setMaxFunctionEvaluations(2**30)
        snes.setLineSearchPreCheck(self._bend)
        is_ours = PETSc.Options(self.objective.prefix).getString("snes_type", "python") == "python"
        defaults = {"snes_linesearch_type": "basic"} if is_ours else {"snes_tr_delta0": 10}
        with default_options(self.objective.prefix, pc_gamg_aggressive_coarsening=0, **defaults):
            snes.setFromOptions()
        return snes

    def minimise(
        self,
        x: Vector,
        tolerance: float,
        most_steps: int,
        shift: float = 0,
        reuse: bool = False,
        creeping: float = 0,
    ) -> Descent:
        """Descend until a step predicts less than `tolerance` times the objective's scale.

        Args:
            x: The start. A saddle is left downhill.
            tolerance: The decrease that may remain.
            most_steps: The number of steps after which to give up.
            shift: The first shift of the Hessian to try.
            reuse: Whether to begin with the last Hessian, which must be of a nearby state.
            creeping: Give up once a new Hessian predicts less than this, as a `tolerance`, and
                yet about as much as the one before it.
        """
        self._point = Point(x, self.objective.value(x))
        if not np.isfinite(self._point.value):
            raise ConvergenceError("the energy is not finite")
        self._tolerance, self._most_steps, self._steps = tolerance, most_steps, 0
        self._scale = self.objective.scale(self._point)
        self._shift = max(shift, self.hessian.shift * reuse, self._resting_shift)
        self._must_assemble = not (reuse and self.hessian.shift and self._takes_own_steps)
        # Those of the steps since the Hessian was last assembled.
        self._predictions: list[float] = []
        self._converged, self._is_stuck, self._refused = False, False, None
        self._assessed: Point | None = None
        self._creeping, self._last_fresh = creeping, np.inf
        with petsc_errors():
            while not self._has_ended:
                self._run_snes()
        point = self._point
        return Descent(
            point.x, point.value, self._converged, self._predicted, self._steps, self._refused
        )

    @property
    def _has_ended(self) -> bool:
        gave_up = self._is_stuck or self._refused is not None or self._steps >= self._most_steps
        return self._converged or gave_up

    @property
    def _resting_shift(self) -> float:
        return self.objective.resting_shift(self._scale)

    def _run_snes(self) -> None:
        """The SNES's own verdict is never taken: options may have replaced our test."""
        before = self._point
        self._x.array[:] = self.objective.packed(before.x)
        self._is_interrupted = False
        self._snes.solve(None, self._x)
        if self._is_interrupted:
            return
        self.prepare_step(self._x)
        if self._point.value < before.value or self._has_ended:
            return
        if self._snes.getConvergedReason() > 0:  # a test of the user's is content too soon
            self.take_step()
            return
        # Another type has failed at this shift, and a larger one makes its steps safer.
        self._is_stuck, self._assessed = self._shift > 1e12, None
        self._steps, self._shift, self._must_assemble = self._steps + 1, 10 * self._shift, True

    def _unpacked(self, x: PETSc.Vec) -> Vector:
        """The SNES's iterate, which is the present point if they differ only by rounding."""
        objective, present = self.objective, self._point.x
        change = (objective.unpacked(x) - present) * objective.free
        return present if objective.largest(change) < 1e-13 else present + change

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = self.objective.packed(self.objective.gradient(self._unpacked(x)))

    def _test(self, snes: PETSc.SNES, *_: object) -> int:
        self._adopt(snes.getSolution())
        before = self._point
        if not (self._is_stuck or self._refused is not None):
            self._assess(self.objective.unpacked(snes.getFunction()[0]))
        self._is_interrupted = self._has_ended or self._point is not before
        if not self._is_interrupted:
            return _Reason.ITERATING
        return _Reason.CONVERGED_SNORM_RELATIVE if self._converged else _Reason.DIVERGED_MAX_IT

    def prepare_step(self, x: PETSc.Vec) -> None:
        """Bring the Hessian up to date. The test of convergence has done so, unless replaced."""
        self._adopt(x)
        if self._assessed is not self._point and not self._converged:
            self._assess(self.objective.gradient(self._point.x))

    def _adopt(self, iterate: PETSc.Vec) -> None:
        """Take over a step that another type of SNES has made, and adapt the shift to its gain."""
        if self._converged or (x := self._unpacked(iterate)) is self._point.x:
            return
        before, self._point = self._point, Point(x, self.objective.value(x))
        gain = before.value - self._point.value
        if not gain > -rounding(before):
            self._point = before
        predicted = self._predictions[-1] if self._predictions else gain
        factor = 0.2 if gain > 0.75 * predicted else 1 if gain > 0.25 * predicted else 3
        self._shift = max(factor * self._shift, self._resting_shift)
        self._steps, self._must_assemble = self._steps + 1, True

    def _assess(self, gradient: Vector) -> None:
        """Find the Newton step. If it predicts nothing, decide whether this is a minimum."""
        objective, hessian, self._assessed = self.objective, self.hessian, self._point
        trusted = objective.trusted_shift(self._point.x, gradient)
        if trusted is not None:
            self._shift, self._must_assemble = trusted, True
        while True:
            if self._must_assemble:
                hessian.assemble(self._point.x, self._shift)
                self._scale = objective.scale(self._point)
                self._must_assemble, self._predictions = False, []
            self._direction = hessian.solve(-gradient)
            is_indefinite, self._shift = hessian.shift > self._shift, hessian.shift
            self._predicted = -objective.inner(gradient, self._direction) / 2
            self._predictions.append(self._predicted)
            if not self._is_negligible(self._predicted):
                if len(self._predictions) == 1:
                    is_slow = 0.3 * self._last_fresh < self._predicted
                    self._is_stuck |= is_slow and self._predicted < self._creeping * self._scale
                    self._last_fresh = self._predicted
                return
            # A large shift may be hiding a slope or a saddle.
            if self._shift <= 1.5 * self._resting_shift or is_indefinite or trusted:
                break
            self._shift, self._must_assemble = self._resting_shift, True
        if not hessian.is_solution(self._direction, -gradient):
            self._is_stuck = True
        elif self._shift > 1.5 * self._resting_shift:
            start = self._point
            self._point = leave_saddle(objective, start, hessian.softest_mode())
            self._converged = self._is_negligible(start.value - self._point.value)
            self._steps, self._must_assemble = self._steps + 1, True
        else:
            self._converged = True
            self._finish()

    def _finish(self) -> None:
        """The last step gains next to no energy, but it does improve the unknowns."""
        objective, start = self.objective, self._point
        if objective.longest(self._direction) >= 1 and objective.admits(start.x, self._direction):
            x = objective.moved(start.x, self._direction)
            if (value := objective.value(x)) <= start.value + rounding(start):
                self._point = Point(x, value)

    def _is_negligible(self, gain: float) -> bool:
        return gain < self._tolerance * self._scale + rounding(self._point)

    def take_step(self) -> Vector:
        """Go along the Newton step, and choose whether to keep the factorisation and the shift."""
        objective, direction, predictions = self.objective, self._direction, self._predictions
        if self._has_ended:
            return self._point.x
        self._steps, self._assessed = self._steps + 1, None
        step = direction * min(1, objective.longest(direction))
        if not objective.admits(self._point.x, step):
            self._refused = step
            return self._point.x
        length, self._point = line_search(objective, self._point, direction, self._predicted)
        if len(predictions) == 1:
            self._must_assemble, factor = length < 1, max(length, 1e-4) ** -0.5
            self._is_stuck = length == 0
        else:
            self._must_assemble = not (length == 1 and predictions[-1] < 0.1 * predictions[-2])
            factor = min(max(predictions[-1] / predictions[0], 1e-4), 0.2)
        if self._must_assemble:
            self._shift = max(self._shift * factor, self._resting_shift)
        return self._point.x

    def _bend(self, x: PETSc.Vec, back: PETSc.Vec) -> bool:
        """Give another type's line search the objective's own way of moving."""
        if self._takes_own_steps:
            return False
        objective, start = self.objective, self._unpacked(x)
        step = -objective.unpacked(back) * objective.free
        end = objective.moved(start, step * min(1, objective.longest(step)))
        back.array[:] = objective.packed(start - end)
        return True


@dataclass(frozen=True)
class _Stepper:
    """The default type of the SNES."""

    newton: Newton

    def step(self, _: PETSc.SNES, x: PETSc.Vec, __: PETSc.Vec, back: PETSc.Vec) -> None:
        self.newton.prepare_step(x)
        back.array[:] = x.array_r - self.newton.objective.packed(self.newton.take_step())
