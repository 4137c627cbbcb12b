"""A model's constraints on a grid.

Newton's steps are tangent to the constraints, and each is followed by a correction that meets
them again. So the minimiser sees an unconstrained energy, whose Hessian is the Lagrangian's.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from femshell.arrays import Floats
from femshell.discretisation.assembler import Integral
from femshell.discretisation.cell_loops import Sums
from femshell.discretisation.geometry.geometry import CellGeometry
from femshell.discretisation.space import Space
from femshell.discretisation.values import Values

# Corrections aim at the first violation. A state beyond the second has no energy that compares.
_MET, _NEARLY_MET = 1e-11, 1e-8
# A step that needs more is too long, and is shortened.
_MOST_CORRECTIONS = 12


class DiscreteConstraints:
    """Those of the model of a `space`, on each piece, for the values that are `free`.

    A `gauge` adds rows to which steps are tangent too, but which are never violated.
    """

    def __init__(self, space: Space, free: NDArray[np.bool_], geometry: type[CellGeometry]) -> None:
        self._grid = grid = space.grid
        constraints = grid.model.constraints
        assert constraints is not None
        self._integral = Integral.over_cells(space, constraints.integrands, 1, 0, geometry, True)
        self.is_linear = self._integral.kernels.hessian is None
        pieces = np.arange(max(grid.comm.allgather(grid.cells.piece.max(initial=0))) + 1)
        self._cells = grid.cells.piece == pieces[:, None]
        self._within = self._cells[:, grid.home[0], None] & free
        self.targets = np.tile(constraints.targets, len(pieces))
        self.multipliers = np.zeros(len(self.targets))
        self.gauge = np.zeros((0, *free.shape))
        self._known: tuple[Values, Floats] | None = None

    @functools.cached_property
    def corrections(self) -> Floats:
        """For each row, a step that changes it alone, by 1. A Hessian sets the cheapest."""
        return self._uniform_steps

    @functools.cached_property
    def _uniform_steps(self) -> Floats:
        """Those that shift the unknown of each linear constraint evenly."""
        jacobian, grid = self.jacobian(np.zeros(self._within.shape[1:])), self._grid
        involved = grid.comm.allreduce(np.abs(jacobian).sum(axis=1, keepdims=True)) > 0
        steps = involved * np.repeat(self._within, len(jacobian) // len(self._within), axis=0)
        return np.tensordot(np.linalg.inv(grid.products(steps + 0.0, jacobian)), steps, 1)

    def violations(self, x: Values) -> Floats:
        of_pieces = self._cells @ self._integral.values(x).sum(axis=2)
        return self._grid.comm.allreduce(of_pieces.ravel()) - self.targets

    def jacobian(self, x: Values) -> Floats:
        """The gradients of the violations, and then the gauge."""
        if self._known is None or not (self.is_linear or x is self._known[0]):
            rows = [self._grid.summed(row) for row in self._integral.gradients(x)[1]]
            self._known = x, np.concatenate([*(rows * each for each in self._within), self.gauge])
        return self._known[1]

    def lagrangian(self, x: Values, energy: float) -> float:
        if self.is_linear:  # every step keeps them
            return energy
        violations = self.violations(x)
        if not np.abs(violations).max() < _NEARLY_MET:
            return np.inf
        return energy - float(self.multipliers @ violations)

    def reduced(self, x: Values, gradient: Values) -> Values:
        """The Lagrangian's `gradient`, with multipliers that make it 0 along the corrections."""
        jacobian, products = self.jacobian(x), self._grid.products
        multipliers = np.linalg.solve(
            products(self.corrections, jacobian), products(self.corrections, gradient[None])[:, 0]
        )
        self.multipliers = multipliers[: len(self.targets)]
        return gradient - np.tensordot(multipliers, jacobian, 1)

    def add_hessian(self, x: Values, sums: Sums) -> None:
        """Only a surface in one piece has constraints that are not linear."""
        weights = dict(zip(self._integral.energy.names, -self.multipliers, strict=False))
        self._integral.add_hessian(x, sums, weights)

    def shifted(self, x: Values) -> Values:
        """`x` with linear constraints met by even shifts."""
        return x - np.tensordot(self.violations(x), self._uniform_steps, 1) if self.is_linear else x

    def restored(
        self,
        x: Values,
        advanced: Callable[[Values, Values], Values],
        longest: Callable[[Values], float],
    ) -> Values:
        """Broyden's method finds the mix of the corrections that meets the constraints."""
        violations, slopes = self.violations(x), np.eye(len(self.targets))
        for _ in range(_MOST_CORRECTIONS):
            if not np.abs(violations).max() > _MET:
                break
            mix = -np.linalg.lstsq(slopes, violations)[0]
            correction = np.tensordot(mix, self.corrections[: len(mix)], 1)
            if not longest(correction) >= 1:
                break
            x = advanced(x, correction)
            violations = self.violations(x)
            slopes += np.outer(violations, mix) / (mix @ mix)
        return x
