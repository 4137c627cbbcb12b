"""Steps in time, by PETSc's Rosenbrock-W method RA34PW2 with control of the error.

It is of third order with any approximation to the Jacobian. Here that is the energy's Hessian
times the largest mobilities that backflow can give, which holds all that is stiff. So a step takes
no Newton iteration, and one factorisation serves until the field or the step has changed much.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from femshell.algorithms.minimise.linear import precondition
from femshell.discretisation.adaptivity import half_range
from femshell.discretisation.equations import Equations
from femshell.discretisation.factors import Factors
from femshell.discretisation.petsc import PREFIX, default_options
from femshell.discretisation.system import System
from femshell.discretisation.values import Values, by_column, split
from femshell.errors import ConvergenceError, InputError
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
        equations: Equations,
        progress: StepState,
        tolerance: float,
        seed: int,
        between_frames: float,
    ) -> None:
        self.equations, self.progress, self._system = equations, progress, equations.system
        if not self._is_finite(progress.x):
            raise InputError("the energy or its gradient is not finite for the starting field")
        system, dissipation, self._seed, self._drawn = self._system, equations.dissipation, seed, -1
        grid, unknowns = system.grid, system.unknowns
        wavenumber = math.pi * math.sqrt(2 * grid.index_map.size_global / equations.area)
        factors = dissipation.backflow(wavenumber / grid.model.length)
        model = replace(grid.model, energy=dissipation.implicit(factors))
        self._implicit = System(grid.with_model(model), system.core)
        self._mobilities = np.multiply(factors, [*map(dissipation.scaled_mobility, unknowns)])
        self._is_conserved = by_column(unknowns, (each.conserved for each in unknowns)) > 0
        self._factors = Factors(self._implicit.create_matrix(), any(self._is_conserved))
        self._scale = 1.0
        if dissipation.temperature and not progress.noise_step:
            rates = (
                mobility
                * u.weight
                / min(system.core, u.healing_length) ** (4 if u.conserved else 2)
                for u, mobility in zip(unknowns, self._mobilities, strict=True)
            )
            count = math.ceil(between_frames * max(rates) / _NOISE_SHARE)
            progress.step = progress.noise_step = between_frames / count
        if progress.factorised_step:
            self._factorise(progress.factorised_x, progress.factorised_step)
        self._x, residual = equations.mass.matrix.createVecs()
        self._ts = ts = PETSc.TS().create(self._system.comm)
        ts.setOptionsPrefix(PREFIX)
        ts.setType(PETSc.TS.Type.ROSW)
        ts.setIFunction(self._residual, residual)
        # The operator is only a placeholder: `apply` below does the solving.
        ts.setIJacobian(self._jacobian, equations.mass.matrix)
        self._tolerance, self._allowed = tolerance, equations.mass.matrix.createVecRight()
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

    def close(self) -> None:
        self._ts.viewFromOptions("-ts_view")
        self._ts.destroy()
        self._factors.close()

    def advance(self, until: float) -> None:
        """Take one step, of a length that divides what is left `until` a time."""
        now, ts, system = self.progress, self._ts, self._system
        if now.noise_step:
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
                    "an unknown has reached a value where the energy or its gradient is not "
                    "finite, however short the time step"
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
        system, now, allowed = self._system, self.progress, []
        unknowns, temperature = system.unknowns, self.equations.dissipation.temperature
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
        self._allowed.array[:] = np.tile(by_column(unknowns, allowed), system.owned)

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
        """Both are tested, since a logarithm has a finite slope where it has no value."""
        with np.errstate(all="ignore"):
            energy, rate = self._system.value(x), self.equations.at(x).rate
        return self._all_finite(rate) and math.isfinite(energy)

    def _all_finite(self, values: np.ndarray) -> bool:
        return not self._system.comm.allreduce(not np.isfinite(values).all())

    def _prepare(self, step: float) -> bool:
        """Have factors that suit a `step`, and say whether their matrix is positive."""
        now, is_positive = self.progress, True
        if (
            not _SHORTEST <= step / (now.factorised_step or math.inf) <= _LONGEST * (1 + 1e-9)
            or self._system.largest(now.x - now.factorised_x) > _MOST_CHANGE
        ):
            is_positive = self._factorise(now.x, step)
        # Scaling the whole matrix to another step only changes the approximate Jacobian.
        self._scale = step / now.factorised_step
        return is_positive

    def _factorise(self, x: Values, step: float) -> bool:
        implicit, count = self._implicit, int(self._is_conserved.sum())
        implicit.only = self.equations.dissipation.step_weights(_GAMMA * step)
        implicit.hessian(np.pad(x, ((0, 0), (0, count))), self._factors.matrix)
        self.progress.factorised_x, self.progress.factorised_step = x, step
        # Each force of a conserved scalar brings a negative eigenvalue.
        return self._factors.factorise() == count * implicit.grid.index_map.size_global

    def _residual(self, _: Any, __: float, x: PETSc.Vec, rate: PETSc.Vec, out: PETSc.Vec) -> None:
        with np.errstate(all="ignore"):  # `apply` rejects such a stage
            now = self.equations.at(self._system.unpacked(x.array_r))
        self.equations.mass.matrix.mult(rate, out)
        out.array[:] -= self._system.packed(now.rate)

    def _jacobian(self, ts: PETSc.TS, *_: Any) -> None:
        self._prepare(ts.getTimeStep())

    def apply(self, pc: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Solve a stage's linear system. PETSc calls this, as its preconditioner."""
        rows, is_conserved = right.array_r.reshape(-1, len(self._is_conserved)), self._is_conserved
        moving = rows * ~is_conserved / by_column(self._system.unknowns, self._mobilities)
        loads = np.hstack([moving, -_GAMMA * self.progress.factorised_step * rows[:, is_conserved]])
        solved = self._factors.solve(loads.ravel()).reshape(loads.shape)
        solution.array[:] = self._scale * solved[:, : len(is_conserved)].ravel()
        # The maximum norm of the error would pass over NaN.
        if not self._all_finite(solution.array_r):
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
