"""The flow of a membrane that changes its shape, with the bending force taken implicitly.

A stage of length s solves [K + sB](u) = force + sB(known), for the resistance K of the present
shape, the Hessian B of the energy by the height, and a known rate of rise. Factors of a nearby
shape precondition that, so one factorisation serves many steps.
"""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from femshell.arrays import Floats
from femshell.discretisation.assembler import Integral
from femshell.discretisation.factors import Factors
from femshell.discretisation.geometry.normal_graph import NormalGraph
from femshell.discretisation.grid import Grid
from femshell.discretisation.space import Space
from femshell.discretisation.values import Values
from femshell.model.dissipation import SPEED
from femshell.model.energy import Energy
from femshell.model.viscous_membrane import (
    DRAG,
    INEXTENSIBILITY,
    SHEAR,
    TENSION,
    TRACE,
    VOLUME,
    ViscousMembrane,
)

# The columns of a flow.
RISE, RELATIVE, PRESSURE, WIDTH = 0, slice(1, 3), 5, 6
# A stage that needs more is too far from the factors' shape.
_MOST_ITERATIONS = 12
# Of the velocity. No iteration would reach a much smaller error.
_ROUNDING = 1e-9
# B's tilt is free, and only a stiff penalty makes it follow the height as the true one does.
_SHEAR_WEIGHT = 4.0


class Motion(NamedTuple):
    """The `values` of the flow's unknowns, and the `multipliers` of its constraints."""

    values: Values
    multipliers: Floats


class Load(NamedTuple):
    """What drives a flow on the shape `x`: a `force`, and the rise that is `known`.

    The area is to grow at the relative rate `swelling`, and a kept volume at the rate `inflation`.
    """

    x: Values
    force: Values
    known: Floats
    swelling: float = 0.0
    inflation: float = 0.0


class ShellFlow:
    """That of a `membrane` over a reference `grid`. A shape is the last three columns of x."""

    def __init__(self, grid: Grid, core: float, membrane: ViscousMembrane) -> None:
        self._membrane, self._core = membrane, core
        self.space = Space(grid, membrane.flow)
        self._names = membrane.constraints.names if membrane.constraints else []
        self._factors = Factors(self.space.create_matrix())
        self._bending = self.space.create_matrix()
        self._vector, self._product = self._bending.createVecs()
        self.move(grid)

    def at_rest(self) -> Motion:
        return Motion(np.zeros((self.grid.count, WIDTH)), np.zeros(len(self._names)))

    def move(self, grid: Grid) -> None:
        """Go over to another reference with the same cells, which needs new factors."""
        membrane, self.grid = self._membrane, grid
        space, unit = Space(grid, membrane.flow, membrane.shape), membrane.power_unit

        def integral(energy: Energy, separately: bool = False) -> Integral:
            return Integral.over_cells(space, energy, unit, 0.0, NormalGraph, separately)

        self._resistance = integral(membrane.resistance)
        self._held = membrane.constraints and integral(membrane.constraints, separately=True)
        # The height and the tilt take the columns of their rates.
        *fields, height, tilt, pressure = membrane.stiffness.unknowns
        space = Space(grid, [height, membrane.velocity, tilt], [pressure, *fields])
        self._stiffness = Integral.over_cells(
            space, membrane.stiffness, grid.model.energy_unit, self._core, NormalGraph
        )

    def factorise(self, x: Values, motion: Motion, length: float) -> bool:
        """Take up a state and a stage's `length`, and say whether that outlasts no instability.

        B is taken on the reference, with the fields of `x` and the tension of the `motion`.
        """
        grid, space, matrix, self._length = self.grid, self.space, self._factors.matrix, length
        weights = dict.fromkeys(self._stiffness.energy.names, length) | {VOLUME: 0.0}
        if VOLUME in self._names:
            weights[VOLUME] = length * motion.multipliers[0]
        weights[SHEAR] *= _SHEAR_WEIGHT
        state = np.hstack([motion.values * (np.arange(WIDTH) == PRESSURE), x[:, :-3]])
        with space.filling(self._bending, np.ones(state.shape, dtype=bool)) as sums:
            self._stiffness.add_hessian(state, sums, weights)
        state = np.hstack([np.zeros_like(motion.values), x[:, -3:]])
        with space.filling(matrix, np.ones(state.shape, dtype=bool)) as sums:
            self._resistance.add_hessian(state, sums, [DRAG, INEXTENSIBILITY, TRACE])
        matrix.axpy(1.0, self._bending, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        tensions = grid.comm.allreduce(int(space.active[: grid.owned, PRESSURE].sum()))
        negative = self._factors.factorise() - tensions
        shape = -1, grid.count, WIDTH
        rows = self._held.gradients(state, None, slice(WIDTH))[1] if self._held else np.empty(0)
        self._rows = np.reshape([*map(grid.summed, map(np.copy, rows))], shape)
        self._responses = np.reshape([*map(self._solved, self._rows)], shape)
        with np.errstate(invalid="ignore"):  # `solve` refuses factors that have failed
            self._coupling = grid.products(self._rows, self._responses)
        # By Haynsworth's formula, these are negative modes that the constraints forbid.
        return negative == (np.linalg.eigvalsh(np.nan_to_num(self._coupling)) < 0).sum()

    def solve(self, load: Load, guess: Motion, error: float, change: float) -> Motion | None:
        """The flow under a `load`, to within an `error`, by Anderson's mixing from a `guess`.

        The shape differs by a `change` from that of the factors. None if it is too far.
        """
        grid, membrane, trials, corrections = self.grid, self._membrane, [], []
        drag = membrane.drag + self._length * membrane.shape[0].weight
        weights, size = np.array([1, 1, 1, 0, 0, 1 / drag]), np.inf
        for _ in range(_MOST_ITERATIONS):
            step = self._correction(load, guess)
            trials.append(Motion(*(a + b for a, b in zip(guess, step, strict=True))))
            corrections.append(weights * step.values)
            if not np.isfinite(gram := grid.products(*[np.array(corrections)] * 2)).all():
                break
            mix = _least_mix(gram)
            guess = Motion(*(np.tensordot(mix, each, 1) for each in zip(*trials, strict=True)))
            earlier, size = size, self._largest(np.tensordot(mix, corrections, 1))
            left = size * min(1, max(change, size / earlier))
            if left <= error + _ROUNDING * self._largest(weights * guess.values):
                return guess
        return None

    def totals(self, x: Values, flow: Values) -> tuple[float, float]:
        """The viscous and frictional dissipation of a `flow`, and its ∫|u|² da."""
        state, membrane = np.hstack([flow, x[:, -3:]]), self._membrane
        unit = membrane.power_unit * membrane.time_unit**2 / self.grid.model.length**4
        drag, square = (
            2 * self.grid.comm.allreduce(float(self._resistance.values(state, only).sum()))
            for only in ([DRAG], {SPEED: unit})
        )
        return drag, square

    def close(self) -> None:
        self._factors.close()
        self._bending.destroy()

    def _correction(self, load: Load, guess: Motion) -> Motion:
        grid, space, state = self.grid, self.space, np.hstack([guess.values, load.x[:, -3:]])
        weights = dict(zip(self._names, guess.multipliers, strict=True))
        weights |= {DRAG: 1, INEXTENSIBILITY: 1, TENSION: -load.swelling / self._membrane.time_unit}
        (resisted,) = self._resistance.gradients(state, weights, slice(WIDTH))[1]
        unknown = guess.values.copy()
        unknown[:, RISE] -= load.known
        self._vector.array[:] = space.packed(unknown)
        self._bending.mult(self._vector, self._product)
        right = space.packed(load.force - grid.summed(resisted.copy())) - self._product.array_r
        step = space.unpacked(self._factors.solve(right))
        if not self._held:
            return Motion(step, guess.multipliers)
        drift = grid.comm.allreduce(self._held.values(state).sum(axis=(0, 2)))
        drift += grid.products(self._rows, step[None])[:, 0]
        drift[0] -= load.inflation
        multipliers = np.linalg.solve(self._coupling, drift)
        return Motion(step - np.tensordot(multipliers, self._responses, 1), multipliers)

    def _solved(self, force: Values) -> Values:
        return self.space.unpacked(self._factors.solve(self.space.packed(force)))

    def _largest(self, values: Values) -> float:
        return max(self.grid.comm.allgather(float(np.abs(values).max(initial=0))))


def _least_mix(gram: Floats) -> Floats:
    """The weights, of sum 1, that give the shortest mix of vectors with this `gram` matrix."""
    lengths = np.sqrt(np.diag(gram))
    if not lengths[-1]:
        return np.eye(len(gram))[-1]
    cosines = gram / np.outer(lengths, lengths) + 1e-10 * np.eye(len(gram))
    weights = np.linalg.solve(cosines, lengths[-1] / lengths) / lengths
    return weights / weights.sum()
