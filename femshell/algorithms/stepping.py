"""Steps in time, by PETSc's Rosenbrock-W method RA34PW2 with control of the error.

It is of third order with any approximation to the Jacobian, which need only hold what is stiff. So
a step takes no Newton iteration, and one factorisation serves until the field or the step has
changed much.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from femshell.algorithms.minimise.linear import precondition
from femshell.discretisation.adaptivity import half_range
from femshell.discretisation.equations import Equations
from femshell.discretisation.implicit import ImplicitFields
from femshell.discretisation.petsc import PREFIX, default_options
from femshell.discretisation.system import System
from femshell.discretisation.values import Values, by_column, split
from femshell.errors import ConvergenceError, InputError
from femshell.model.dissipation import Dissipation
from femshell.model.unknowns import Order

# The method's diagonal coefficient: a step dt has the matrix M/(γ dt) + Jacobian.
_GAMMA = 0.435866521508459
# Staler factors cost more in rejected and shortened steps than new ones do.
_MOST_CHANGE, _SHORTEST, _LONGEST = 0.3, 0.8, 1.15
# Of one step. By then it is a trillion times shorter.
_MOST_HALVINGS = 40
# In ξ²/k. A shorter step would move x by little more than its rounding error.
_LEAST_STEP = 1e-12
# Of a value. No step, however short, would meet a much smaller error.
_ROUNDING = 1e-11
# Noise is constant for this share of the time in which the fastest unknown relaxes over a core.
# That lowers the variance of a mode of rate λ by (λ dt)²/12, and a shorter time takes more steps.
_NOISE_SHARE = 0.25


class Dynamics(Protocol):
    """Equations M ẋ = rate(x) for the unknowns of a `system`. Rows are this rank's own nodes."""

    @property
    def system(self) -> System: ...

    @property
    def dissipation(self) -> Dissipation: ...

    @property
    def implicit(self) -> ImplicitFields: ...

    @property
    def shape_errors(self) -> Sequence[float]:
        """For the last unknowns, if they are a shape's: the errors that count as 1."""

    def is_finite(self, x: Values) -> bool: ...

    def factorise(self, x: Values, length: float) -> bool:
        """Prepare stages of about a `length`, and say whether they outlast no instability."""

    def residual(self, x: Values, known: Values, length: float) -> Values:
        """M·`known` − rate(x)."""

    def solve(self, right: Values, length: float) -> Values:
        """Divide by M/`length` + J, for the approximate Jacobian J."""


@dataclass
class StepState:
    """All that the next step depends on, in scaled units."""

    x: Values
    time: float
    step: float
    """The length that the error control proposes."""
    factorised_x: Values
    factorised_step: float = 0.0
    steps: int = 0
    noise_step: float = 0.0
    """For how long the noise is constant, if there is any."""
    variations: list[float] = field(default_factory=list)
    """For each unknown, the most that it has varied over the surface or in one step."""

    def rescale(self, factor: float) -> None:
        """Go over to a unit of time that is smaller by a `factor`."""
        self.time, self.step = factor * self.time, factor * self.step
        self.factorised_step *= factor
        self.noise_step *= factor


class Stepper:
    """Advances `progress`, with an estimated error of at most `tolerance` in each step.

    Noise comes from the `seed`. Its intervals divide the time `between_frames`.
    """

    def __init__(
        self,
        equations: Dynamics,
        progress: StepState,
        tolerance: float,
        seed: int,
        between_frames: float,
    ) -> None:
        self.equations, self.progress = equations, progress
        if not self._is_finite(progress.x):
            raise InputError("the energy or its gradient is not finite for the starting field")
        system, dissipation, self._seed, self._drawn = self._system, equations.dissipation, seed, -1
        if dissipation.temperature and not progress.noise_step:
            rates = (
                mobility
                * u.weight
                / min(system.core, u.healing_length) ** (4 if u.conserved else 2)
                for u, mobility in zip(system.unknowns, equations.implicit.mobilities, strict=True)
            )
            count = math.ceil(between_frames * max(rates) / _NOISE_SHARE)
            progress.step = progress.noise_step = between_frames / count
        if progress.factorised_step:
            equations.factorise(progress.factorised_x, _GAMMA * progress.factorised_step)
        size = system.owned * progress.x.shape[1], PETSc.DETERMINE
        # The operator is only a placeholder: `apply` below does the solving.
        operator = PETSc.Mat().createConstantDiagonal((size, size), 1.0, system.comm)
        self._x, residual = operator.createVecs()
        self._ts = ts = PETSc.TS().create(self._system.comm)
        ts.setOptionsPrefix(PREFIX)
        ts.setType(PETSc.TS.Type.ROSW)
        ts.setIFunction(self._residual, residual)
        ts.setIJacobian(lambda *_: None, operator)
        self._tolerance, self._allowed = tolerance, operator.createVecRight()
        ts.setTolerances(atol=self._allowed, rtol=0.0)
        self._note_variations(progress.x)
        ts.setMaxStepRejections(_MOST_HALVINGS)
        ts.setMaxSNESFailures(1)  # a stage that is not finite ends the attempt
        ts.setMaxTime(1e300)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setErrorIfStepFails(False)
        precondition(ts.getSNES().getKSP(), self)
        # A mean over the surface would let the error in a core grow with the area.
        settings = {"ts_adapt_wnormtype": "infinity", "ts_adapt_clip": "0.1,3"}
        with default_options(ts_rosw_type="ra34pw2", **settings):
            ts.setFromOptions()
        ts.setSolution(self._x)

    @property
    def _system(self) -> System:
        return self.equations.system

    def close(self) -> None:
        self._ts.viewFromOptions("-ts_view")
        self._ts.destroy()

    def advance(self, until: float) -> None:
        """Take one step, of a length that divides what is left `until` a time."""
        now, ts, system = self.progress, self._ts, self._system
        if now.noise_step:
            assert isinstance(self.equations, Equations)
            interval = math.floor(now.time / now.noise_step + 1e-6)
            if (interval + 1 + 1e-6) * now.noise_step < until:
                until = (interval + 1) * now.noise_step
            if interval != self._drawn:
                self.equations.draw_noise([self._seed, 1, interval], now.noise_step)
                self._drawn = interval
        left, wanted = until - now.time, now.step
        if _LONGEST < wanted / (now.factorised_step or math.inf) < _LONGEST / _SHORTEST:
            wanted = _LONGEST * now.factorised_step  # too little to gain from new factors
        while (x := self._attempt(step := self._stable_step(left, wanted))) is None:
            wanted = step / 2
            if wanted < _LEAST_STEP * system.core**2:
                raise ConvergenceError(
                    "an unknown has reached a value where the energy, its gradient or the flow is "
                    "not finite, however short the time step"
                )
        taken = ts.getTime()
        if ts.getConvergedReason() < 0 or not now.time + taken > now.time:
            raise ConvergenceError("no time step is short enough to meet the tolerance")
        self._note_variations(x)
        now.x, now.steps = x, now.steps + 1
        now.time = until if taken > left * (1 - 1e-9) else now.time + taken
        now.step = ts.getTimeStep()
        ts.monitor(now.steps, now.time, self._x)

    def _note_variations(self, x: Values) -> None:
        """Set the errors allowed from `x` on. That of a scalar or a vector follows its range."""
        system, now, dissipation = self._system, self.progress, self.equations.dissipation
        unknowns, temperature, allowed = dissipation.model.unknowns, dissipation.temperature, []
        now.variations = now.variations or [0.0] * len(unknowns)
        parts = zip(unknowns, split(x, unknowns), split(x - now.x, unknowns), strict=True)
        for index, (unknown, part, change) in enumerate(parts):
            variation, rounding = 1.0, 0.0
            if not isinstance(unknown, Order):
                variation = max(half_range(part, system.comm), system.largest(change))
                rounding = _ROUNDING * (0.01 + system.largest(part))
            now.variations[index] = max(now.variations[index], variation)
            # An error below the thermal fluctuations does no harm.
            thermal = math.sqrt(temperature / system.grid.model.energy_unit / unknown.weight)
            allowed.append(self._tolerance * now.variations[index] + rounding + thermal)
        allowed += [self._tolerance * each for each in self.equations.shape_errors]
        self._allowed.array[:] = np.tile(by_column(system.unknowns, allowed), system.owned)

    def _stable_step(self, left: float, wanted: float) -> float:
        """A step of at most the `wanted` length that divides what is `left`, with its factors."""
        for _ in range(_MOST_HALVINGS):
            step = left / math.ceil(left / wanted * (1 - 1e-9))
            # A step that outlasts an instability would damp it, and stay on a saddle.
            if self._prepare(step):
                break
            wanted = step / 2
        return step

    def _attempt(self, step: float) -> Values | None:
        """The field after a `step`, which TS may shorten. None if a part of it is not finite."""
        ts = self._ts
        self._x.array[:] = self._system.packed(self.progress.x)
        ts.getSNES().getKSP().pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        ts.setTime(0.0)
        ts.setTimeStep(step)
        ts.step()
        if ts.getConvergedReason() == PETSc.TS.ConvergedReason.DIVERGED_NONLINEAR_SOLVE:
            return None
        x = self._system.unpacked(self._x.array_r)
        return x if self._is_finite(x) else None

    def _is_finite(self, x: Values) -> bool:
        with np.errstate(all="ignore"):
            return self.equations.is_finite(x)

    def _prepare(self, step: float) -> bool:
        """Have factors that suit a `step`, and say whether their matrix is positive."""
        now, self._prepared = self.progress, step
        if (
            _SHORTEST <= step / (now.factorised_step or math.inf) <= _LONGEST * (1 + 1e-9)
            and self._system.largest(now.x - now.factorised_x) <= _MOST_CHANGE
        ):
            return True
        now.factorised_x, now.factorised_step = now.x, step
        return self.equations.factorise(now.x, _GAMMA * step)

    def _residual(self, ts: PETSc.TS, _: float, x: PETSc.Vec, rate: PETSc.Vec, out: Any) -> None:
        if (step := ts.getTimeStep()) != self._prepared:
            self._prepare(step)
        values, known = (self._system.unpacked(each.array_r) for each in (x, rate))
        with np.errstate(all="ignore"):  # `apply` rejects such a stage
            out.array[:] = self.equations.residual(values, known, _GAMMA * step).ravel()

    def apply(self, pc: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Solve a stage's linear system. PETSc calls this, as its preconditioner."""
        rows = right.array_r.reshape(-1, self.progress.x.shape[1])
        solution.array[:] = self.equations.solve(rows, _GAMMA * self._prepared).ravel()
        # The maximum norm of the error would pass over NaN.
        if self._system.comm.allreduce(not np.isfinite(solution.array_r).all()):
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
