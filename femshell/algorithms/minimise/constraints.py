"""Minimising under a few global constraints, such as a fixed area, on one rank.

Newton's steps are tangent to the constraints, and each is followed by a correction that meets
them again. So the minimiser sees an unconstrained energy, whose Hessian is the Lagrangian's.
"""

from abc import abstractmethod

import numpy as np

from femshell.algorithms.minimise.linear import Method, ShiftedHessian
from femshell.arrays import Floats
from femshell.discretisation.objective import Objective
from femshell.discretisation.petsc import PREFIX, negative_pivots
from femshell.errors import ConvergenceError, InputError

_MET, _NEARLY_MET = 1e-11, 1e-8
_MOST_CORRECTIONS = 12
_MOST_SHIFTS, _SHIFT_GROWTH = 40, 5


class Constrained(Objective):
    """An `energy` to be minimised where some `violations`, of order 1, vanish."""

    multipliers: Floats
    corrections: Floats
    """For each constraint, the cheapest step that changes it alone, by 1. The Hessian sets them."""

    @abstractmethod
    def energy(self, x: Floats) -> float: ...

    @abstractmethod
    def energy_gradient(self, x: Floats) -> Floats: ...

    @abstractmethod
    def violations(self, x: Floats) -> Floats: ...

    @abstractmethod
    def jacobian(self, x: Floats) -> Floats:
        """The gradients of the violations, as rows."""

    @abstractmethod
    def advanced(self, x: Floats, step: Floats) -> Floats:
        """As `moved`, without regard to the constraints."""

    def value(self, x: Floats) -> float:
        violations = self.violations(x)
        if not np.abs(violations).max() < _NEARLY_MET:
            return np.inf
        value = self.energy(x) - float(self.multipliers @ violations)
        return value if np.isfinite(value) else np.inf

    def gradient(self, x: Floats) -> Floats:
        """The Lagrangian's, with the multipliers that make it vanish along the corrections."""
        gradient, jacobian = self.energy_gradient(x), self.jacobian(x)
        self.multipliers = np.linalg.solve(
            self.corrections @ jacobian.T, self.corrections @ gradient
        )
        return gradient - self.multipliers @ jacobian

    def moved(self, x: Floats, step: Floats) -> Floats:
        """Broyden's method finds the mix of the corrections that meets the constraints."""
        x = self.advanced(x, step)
        violations, slopes = self.violations(x), np.eye(len(self.corrections))
        for _ in range(_MOST_CORRECTIONS):
            if not np.abs(violations).max() > _MET:
                break
            mix = -np.linalg.lstsq(slopes, violations)[0]
            if not self.longest(correction := mix @ self.corrections) >= 1:
                break
            x = self.advanced(x, correction)
            violations = self.violations(x)
            slopes += np.outer(violations, mix) / (mix @ mix)
        return x


class ConstrainedHessian(ShiftedHessian):
    """A Hessian that is shifted until it is positive along the constraints.

    With the Jacobian C, that holds when H and C H⁻¹Cᵀ have equally many negative eigenvalues.
    """

    objective: Constrained

    def __init__(self, objective: Constrained, method: Method) -> None:
        super().__init__(objective, method)
        if not self.is_direct:
            raise InputError(f"constraints need a Cholesky solver: leave out -{PREFIX}pc_type")

    def assemble(self, x: Floats, shift: float) -> None:
        super().assemble(x, shift)
        self._jacobian = self.objective.jacobian(x)

    def factorise(self) -> None:
        """Raise the shift as far as is needed, and give the objective its corrections."""
        for _ in range(_MOST_SHIFTS):
            if self._is_factorised:
                return
            self.ksp.setUp()
            self.ksp.pc.setUp()
            negative = negative_pivots(self.ksp.pc)
            if not self.ksp.pc.getFailedReason() and negative <= len(self._jacobian):
                responses = self.solve_many(self._jacobian)
                schur = responses @ self._jacobian.T
                sizes = np.sqrt(np.abs(np.diag(schur)))
                scaled = schur / np.outer(sizes, sizes)
                if np.isfinite(scaled).all() and np.sum(np.linalg.eigvalsh(scaled) < 0) == negative:
                    self.objective.corrections = np.linalg.solve(schur, responses)
                    self._is_factorised = True
                    return
            self.shift_to(_SHIFT_GROWTH * self.shift)
        raise ConvergenceError("the linear solver failed, however far the Hessian was shifted")

    def solve(self, right: Floats) -> Floats:
        self.factorise()
        self._right.array[:] = right
        self.ksp.solve(self._right, self._solution)
        free = self._solution.array_r
        return free - (self._jacobian @ free) @ self.objective.corrections

    def is_solution(self, solution: Floats, right: Floats) -> bool:
        return bool(np.isfinite(solution).all())
