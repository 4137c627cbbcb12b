"""The energy of an imprinted sheet as a function of its displacement and its normal."""

import copy

import numpy as np

from femshell.arrays import Floats, dot
from femshell.discretisation.grid import Grid
from femshell.discretisation.least_squares import StrainSystem
from femshell.discretisation.objective import Point
from femshell.discretisation.rigid import covariant_derivative
from femshell.discretisation.values import Values
from femshell.model.sheet import (
    BENDING,
    SHEAR,
    STRETCHING,
    SheetModel,
    is_elliptic,
    natural_axes,
    strains,
    stress_free,
)

# By degree, the shear modulus is this times the rigidity over the cell's squared size. Too little
# makes the sheet soft, and too much makes the cells lock.
_SHEAR = {3: 1000.0, 4: 20000.0, 5: 40000.0, 6: 80000.0}
# In radians. A step that turns the normal by more cannot be freed of the stretch that it brings.
_WIDEST_TURN = 0.6
# Of the energy's scale. Less lets the cells' own pull drive a pattern of waves round and round.
_LEAST_SHIFT = 0.01
# In the model's unit: tolerances are shares of the energy, or of this if that is less.
_LEAST_ENERGY = 1e-4
# Of the area. The core of a defect may be crushed, and leave the shape as it is.
_MOST_REVERSED = 0.005


class SheetSystem(StrainSystem):
    """On a flat `grid`. The columns are the displacement, and then the normal less the z axis."""

    # A free disc's lowest mode weighs about the same in each part.
    metric = [(1.0, 30**-0.5)] * 3 + [(0.0, 1 / 30)] * 3

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid, 1.0)
        assert isinstance(grid.model, SheetModel)
        self.model, self.least_shift = grid.model, _LEAST_SHIFT
        self.stress_free = stress_free
        sheet, m = self.model.sheet, self._bulk.function(self.model.sheet.pattern)
        self._axes = natural_axes(np.moveaxis(m, -1, 0), sheet.natural_stretches)
        self.natural = sheet.natural_twist * np.eye(9)[5]
        self._bulk.set_function(stress_free, self.natural)
        if sheet.is_held:
            self._hold_rims()

    def _local_cores(self, narrowest: float | None) -> Floats:
        """The length below which each cell may shear."""
        squares = np.mean(self.grid.edge_lengths**2, axis=1, keepdims=True)
        return np.sqrt(squares / _SHEAR[self.grid.element.degree])

    def _hold_rims(self) -> None:
        grid, model, on_rim = self.grid, self.model, self.grid.on_rim
        held = np.array([{"free": 0, "pinned": 3, "clamped": 6}[s] for s in model.sheet.supports])
        if len(held) > 1:
            held = held[model.surface.nearest_rim(model.unscaled(grid.points[on_rim]))]
        self.free[on_rim] = np.arange(6) >= held[:, None]

    def eased(self, thickness: float, share: float = 1.0) -> "SheetSystem":
        """As easy to stretch as at another scaled `thickness`, and with a `share` of its slopes.

        Shapes of all shares are similar for as long as their slopes are small.
        """
        other, thickness = copy.copy(self), share * thickness
        if thickness != self.model.thickness:
            softening = (self.model.thickness / thickness) ** 2
            shear = min(12 * (self.largest(np.asarray(self._cores)) / thickness) ** 2, 1)
            other.only = {STRETCHING: softening, BENDING: 1.0, SHEAR: shear}
        if share < 1:
            other.natural = share * self.natural + (1 - share**2) * self.strains(self.rest)
            other._bulk = self.integral(self.model.energy)
            other._bulk.set_function(stress_free, other.natural)
        return other

    def steepened(self, x: Values, factor: float) -> Values:
        """The similar shape whose slopes are a `factor` steeper, unless `x` itself costs less."""
        similar = x * factor ** np.array([2, 2, 1, 1, 1, 2])
        return similar if self.value(similar) < self.value(x) else x

    def positions(self, x: Values) -> Floats:
        """In the user's units."""
        return self.model.unscaled(self.grid.points) + x[:, :3] * self.amplitudes[:3]

    def normals(self, x: Values) -> Floats:
        return x[:, 3:] * self.amplitudes[3:] + [0, 0, 1]

    def values_of(self, positions: Floats, normals: Floats) -> Values:
        changes = [positions - self.model.unscaled(self.grid.points), normals - [0, 0, 1]]
        return np.hstack(changes) / self.amplitudes

    def slopes(self, x: Values) -> Floats:
        """Those of the unknowns along x and y, in the user's units, as (6, 2, nodes)."""
        scaled = [covariant_derivative(self.grid, column, 0) for column in x.T]
        return np.array(scaled) * self.amplitudes[:, None, None] / self.model.length

    def is_folded(self, x: Values) -> bool:
        """Whether more than a speck lies upside down on its normal, which costs no bending."""
        areas = self.grid.areas
        folded, whole = self.comm.allreduce(np.sum([areas * self._is_reversed(x), areas], (1, 2)))
        return bool(folded > _MOST_REVERSED * whole)

    def crushed(self, x: Values) -> Floats:
        """The scaled points, on all ranks, at which the law of stretching is unstable."""
        stretching = np.moveaxis(self.strains(x)[..., :3], -1, 0)
        is_crushed = ~is_elliptic(stretching, self.model.sheet.poisson) | self._is_reversed(x)
        points = self.grid.element.at_quadrature[0] @ self.grid.points[self.grid.nodes]
        return np.concatenate(self.comm.allgather(points[is_crushed]))

    def _is_reversed(self, x: Values) -> np.ndarray:
        table, nodes = self.grid.element.at_quadrature, self.grid.nodes
        facing = np.cross(*(table[1:, None] @ (self.positions(x) - self.model.origin)[nodes]))
        sides = dot(facing, table[0] @ self.normals(x)[nodes])
        return sides * self.grid.cells.orientation[:, None] < 0

    def symmetries(self, x: Values, is_round: bool) -> list[Values]:
        """How rigid motions change `x`, and a turn of the material if the sheet `is_round`."""
        positions, normals = self.positions(x) - self.model.origin, self.normals(x)

        def turning(axis: Floats) -> Values:
            return np.hstack([np.cross(axis, positions), np.cross(axis, normals)]) / self.amplitudes

        modes = []
        if not self.model.sheet.is_held:
            modes += [np.tile(row, (len(x), 1)) for row in np.eye(3, 6)]
            modes += [self.model.slope * turning(axis) for axis in np.eye(3)]
        if is_round:
            along_x, along_y = np.stack([covariant_derivative(self.grid, c, 0) for c in x.T], -1)
            px, py = self.grid.points[:, :1], self.grid.points[:, 1:2]
            turned = np.cross([0, 0, 1], x.reshape(-1, 2, 3)).reshape(-1, 6)
            modes.append((turned + py * along_x - px * along_y) * self.free)
        return modes

    def strains(self, x: Values) -> Floats:
        found = strains(*self.jets(x), self._axes)
        return np.stack([part for each in found for part in each], axis=-1)

    def gradient_if_turned(self, x: Values, turns: Floats) -> Values:
        """The gradient with a pattern that differs by `turns` at the quadrature points."""
        pattern = self.model.sheet.pattern
        turned = (m := self._bulk.function(pattern)) @ [1, 1j] * np.exp(1j * turns)
        self._bulk.set_function(pattern, np.stack([turned.real, turned.imag], axis=-1))
        gradient = self.gradient(x)
        self._bulk.set_function(pattern, m)
        return gradient

    @property
    def mode_weights(self) -> list[float]:
        """The normal only follows the displacement."""
        return [1.0] * 3 + [0.0] * 3

    def longest(self, step: Values) -> float:
        return _WIDEST_TURN / (self.model.slope * self.largest(step[:, 3:]) + 1e-300)

    def scale(self, point: Point) -> float:
        return abs(point.value) + _LEAST_ENERGY

    def regularisation(self, scale: float) -> float:
        return self.least_shift * float(np.clip(scale, 0.1, 100))
