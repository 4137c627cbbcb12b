"""Regression on angles: the loss Σ w(1 − cos pδ)/p², linearised about one model.

For small residuals δ it is least squares. It is periodic, and a wild director pulls on it little.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femshell.arrays import Floats
from femshell.studies.fit.inequalities import Inequalities

RESOLUTION = math.radians(0.01)
"""The least RMS turn that counts. More damps weak parameters; less fits the solver's own error."""

# The loss is flat for all but random directors. Less lets steps run away; more narrows their bars.
_LEAST_SLOPE = 0.05


@dataclass(frozen=True)
class Prior:
    """Other evidence on the last unknowns: they should change by `offsets` ± `widths`."""

    offsets: Floats
    widths: Floats

    @property
    def chi_squared(self) -> float:
        return float(np.sum((self.offsets / self.widths) ** 2))


_NO_PRIOR = Prior(np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Regression:
    """The residual `angles` (n,), their `weights`, and the model's `slopes` (n, unknowns)."""

    angles: Floats
    weights: Floats
    slopes: Floats
    symmetry: int
    prior: Prior = _NO_PRIOR

    @property
    def scores(self) -> Floats:
        """The loss's derivative by each residual, without its weight."""
        return np.sin(self.symmetry * self.angles) / self.symmetry

    @property
    def ridge(self) -> float:
        """What is added to the Hessian, so that an unknown without effect stays where it is."""
        return float(self.weights.sum()) * RESOLUTION**2

    @property
    def score_slope(self) -> float:
        """The mean derivative of the scores by the residuals."""
        return max(self.mean(np.cos(self.symmetry * self.angles)), _LEAST_SLOPE)

    @cached_property
    def variance(self) -> float:
        """That of a score of unit weight. It weighs the prior against the loss."""
        return float(np.mean(self.weights * self.scores**2)) + RESOLUTION**2

    @cached_property
    def prior_roots(self) -> Floats:
        """For each unknown, the standard deviation of the prior's pull on it."""
        roots = self.variance / self.prior.widths
        return np.pad(roots, (self.slopes.shape[1] - len(roots), 0))

    @cached_property
    def _products(self) -> Floats:
        return self.slopes.T @ (self.weights[:, None] * self.slopes)

    @cached_property
    def hessian(self) -> Floats:
        """The loss's expected second derivatives by the unknowns."""
        diagonal = self.ridge + self.prior_roots**2 / self.variance
        return self.score_slope * self._products + np.diag(diagonal)

    @cached_property
    def influences(self) -> Floats:
        """How far each director's score moves each of the fitted unknowns, as (n, unknowns)."""
        return np.linalg.solve(self.hessian, self.slopes.T * self.weights).T

    @property
    def free_step(self) -> Floats:
        """The Gauss–Newton step without bounds."""
        pull = self.variance * self.prior.offsets / self.prior.widths**2
        pull = np.pad(pull, (self.slopes.shape[1] - len(pull), 0))
        return self.scores @ self.influences + np.linalg.solve(self.hessian, pull)

    def mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self.weights))

    def worst_effect(self, turns: Floats) -> Floats:
        """The covariance due to errors of the model that are as large as the columns of `turns`.

        Their patterns are not known, so each unknown takes the one that moves it most.
        """
        inverse = np.linalg.inv(self.hessian) * self.score_slope
        return np.sum(self.weights @ turns**2) * inverse @ self._products @ inverse

    def only(self, unknowns: slice) -> "Regression":
        return replace(self, slopes=self.slopes[:, unknowns])

    def step(self, bounds: Inequalities) -> Floats:
        """The Gauss–Newton step within `bounds`, which must allow a step of 0."""
        axes, free = np.linalg.inv(np.linalg.cholesky(self.hessian).T), self.free_step
        back = bounds.about(free, axes).nearest()
        return np.zeros(len(free)) if back is None else free + axes @ back

    def gain(self, step: Floats) -> float:
        """The share of the loss that a `step` would take away."""
        loss = self.weights @ (1 - np.cos(self.symmetry * self.angles)) / self.symmetry**2
        return float(step @ self.hessian @ step / (2 * loss + self.ridge))

    def improves_on(self, other: "Regression") -> bool:
        """Whether the loss is lower, with the same weights for both."""
        change = np.cos(self.symmetry * self.angles) - np.cos(self.symmetry * other.angles)
        gain = np.sqrt(self.weights * other.weights) @ change / self.symmetry**2
        variance = math.sqrt(self.variance * other.variance)
        return bool(gain > variance * (self.prior.chi_squared - other.prior.chi_squared) / 2)
