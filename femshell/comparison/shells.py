"""Solving the half shell and the closed one at many aspect ratios."""

import functools
import logging
import math
from collections.abc import Sequence

import numpy as np

from femshell.batch import shared_out
from femshell.comparison.curve import CLOSED, HALF, ONE_CONSTANT, Curve, Frank
from femshell.errors import ConvergenceError
from femshell.parallel import Communicator, SingleProcess
from femshell.state import State
from femshell.studies.solve import solve
from femshell.surfaces.analytic.ellipsoid import Ellipsoid
from femshell.surfaces.analytic.graph import Hemiellipsoid

log = logging.getLogger(__name__)

# Of the surface's size. Finer cells cost far more, and move Θ by hundredths of a degree.
_MESH_SIZE = 0.3

# Θ and its error, or why there is none.
type _Outcome = tuple[float, float] | str


class Shells:
    """Each η belongs to one rank, which keeps its states to start from. Calls are collective."""

    def __init__(self, etas: Sequence[float], comm: Communicator) -> None:
        self.etas, self.comm = sorted(etas), comm
        self.failures: list[str] = []
        self._outcomes: dict[tuple[str, float, Frank, float], _Outcome] = {}
        self._states: dict[float, dict[float, State]] = {eta: {} for eta in etas}

    def curve(
        self,
        model: str,
        coupling: float,
        etas: Sequence[float] | None = None,
        k: Frank = ONE_CONSTANT,
    ) -> Curve:
        """Of those `etas`, by default all, at which the solver succeeds."""
        wanted = set(self.etas if etas is None else etas)

        def work(eta: float) -> _Outcome | None:
            is_new = eta in wanted and (model, coupling, k, eta) not in self._outcomes
            return self._solve(model, coupling, k, eta) if is_new else None

        for eta, outcome in zip(self.etas, shared_out(work, self.etas, self.comm), strict=True):
            if outcome is not None:
                self._outcomes[model, coupling, k, eta] = outcome
            if isinstance(outcome, str):
                self.failures.append(outcome)
        found = {eta: self._outcomes[model, coupling, k, eta] for eta in sorted(wanted)}
        rows = [(eta, *outcome) for eta, outcome in found.items() if not isinstance(outcome, str)]
        solved, theta, error = np.reshape(rows, (-1, 3)).T
        return Curve(model, coupling, solved, theta, error, k=k)

    def _solve(self, model: str, coupling: float, k: Frank, eta: float) -> _Outcome:
        case = f"{model} shell, C = {coupling:.3g}, η = {eta:.4g}"
        try:
            state = self._half(eta) if model == HALF else self._closed(eta, coupling, k)
        except ConvergenceError as error:
            log.info("%s failed: %s", case, error)
            return f"{case}: {error}"
        if [defect.charge for defect in state.defects] != [0.5] * (4 if model == CLOSED else 2):
            return f"{case}: the cores are too large for two +1/2 defects about each pole"
        log.info("%s: Θ = %.2f°", case, state.theta_deg)
        return state.figures["theta_deg"], state.theta_error_deg or math.nan

    def _half(self, eta: float) -> State:
        return solve(Hemiellipsoid(eta), comm=SingleProcess())

    def _closed(self, eta: float, coupling: float, k: Frank) -> State:
        """The first coupling is searched. Each later one starts from the nearest so far."""
        known, start = self._states[eta], None
        if known:
            start = known[
                min(known, key=lambda other: abs(math.log1p(other) - math.log1p(coupling)))
            ]
        surface = Ellipsoid(eta)
        descend = functools.partial(
            solve,
            surface,
            k=k,
            coupling=coupling,
            core=_core(eta, coupling * k[2]) * surface.size,
            mesh_size=_MESH_SIZE * surface.size,
            comm=SingleProcess(),
        )
        try:
            state = descend(start=start)
        except ConvergenceError:
            if start is None:
                raise
            state = descend()
        if k == ONE_CONSTANT:
            known[coupling] = state
        return state


def _core(eta: float, coupling: float) -> float:
    """Of the surface's size. A core's effect on Θ grows with C, and most at a prolate's tips."""
    return 0.025 / math.sqrt(max(1, coupling * max(eta, 1) / 8))
