"""Tangential fields and their covariant derivatives at the quadrature points of a grid.

A field f of spin s turns s times as fast as the frame: s is 1 for a velocity and p for the order.
Its derivatives are ∂f = (D₁ − iD₂)f/2 and ∂̄f = (D₁ + iD₂)f/2. For a velocity u = u₁ + iu₂,
∂u = (div u + iω)/2, and ∂̄u = E₁₁ + iE₁₂ is the traceless part of the strain rate.
"""

from typing import NamedTuple

import basix
import numpy as np

from femshell.arrays import Complexes, Floats
from femshell.discretisation.geometry import fixed as charts
from femshell.discretisation.grid import Grid
from femshell.frames import transport


class Jet(NamedTuple):
    """f, ∂f and ∂̄f, in the frames of the cells."""

    value: Complexes
    d: Complexes
    d_bar: Complexes


class Quadrature:
    """The scaled geometry of a `grid` at the points of its energy's rule, as (cells, points)."""

    def __init__(self, grid: Grid) -> None:
        self.grid, cell = grid, grid.element
        self.points, weights = basix.make_quadrature(
            basix.CellType.triangle, cell.quadrature_degree
        )
        self.areas = np.empty((len(grid.nodes), len(weights)))
        # ∂ of the two reference coordinates, and i(A₁ − iA₂)/2 for the connection A.
        self.slopes = np.empty((2, *self.areas.shape), dtype=complex)
        self.connection = np.empty(self.areas.shape, dtype=complex)
        for part in grid.chunks():
            chart = grid.chart(part, cell.at_quadrature)
            self.areas[part] = chart[..., charts.AREA] * weights
            inverse = np.moveaxis(chart[..., charts.INVERSE], -1, 0)
            self.slopes[:, part] = (inverse[0::2] - 1j * inverse[1::2]) / 2
            self.connection[part] = chart[..., charts.CONNECTION] @ [0.5j, 0.5]


class Basis:
    """The fields of a `spin` that have one complex number at each node of the grid."""

    def __init__(self, quadrature: Quadrature, spin: int) -> None:
        grid = quadrature.grid
        self.quadrature, self.grid, self._spin = quadrature, grid, spin
        self._table = grid.element.at_quadrature.astype(complex)
        self.turns = grid.turns if spin == grid.model.symmetry else _turns(grid) ** spin

    def values(self, field: Complexes, part: slice) -> Complexes:
        return (field[self.grid.nodes[part]] * self.turns[part]) @ self._table[0].T

    def jet(self, field: Complexes, part: slice) -> Jet:
        value, first, second = (field[self.grid.nodes[part]] * self.turns[part]) @ self._table.mT
        return _jet(value, first, second, *self._geometry(part))

    def functions(self, part: slice) -> Jet:
        """The jet of each node's basis function, as (cells, points, nodes)."""
        value, first, second = self._table[:, None] * self.turns[part, None]
        return _jet(value, first, second, *(each[..., None] for each in self._geometry(part)))

    def moments(self, density: Complexes, part: slice) -> Complexes:
        """The derivative of ∫Re(conj(density)·f) da by f at each node of each cell."""
        return (density * self.quadrature.areas[part]) @ self._table[0] * self.turns[part].conj()

    def jet_moments(self, density: Jet, part: slice) -> Complexes:
        """The same for the sum over f, ∂f and ∂̄f."""
        a, b, turning = self._geometry(part)
        value, d, d_bar = (each * self.quadrature.areas[part] for each in density)
        sums = (value + turning.conj() * d - turning * d_bar) @ self._table[0]
        sums += (a.conj() * d + a * d_bar) @ self._table[1]
        sums += (b.conj() * d + b * d_bar) @ self._table[2]
        return sums * self.turns[part].conj()

    def projected(self, field: Complexes) -> Complexes:
        """The mass matrix times `field`."""
        parts = [self.moments(self.values(field, part), part) for part in self.grid.chunks()]
        return self.grid.total(np.concatenate(parts))

    def _geometry(self, part: slice) -> tuple[Complexes, Complexes, Complexes]:
        first, second = self.quadrature.slopes[:, part]
        return first, second, self._spin * self.quadrature.connection[part]


def _turns(grid: Grid) -> Complexes:
    """The factors that take a vector from the frames of each cell's nodes to that of the cell."""
    parts = grid.chunks()
    return np.concatenate(
        [transport(grid.normals[grid.nodes[part]], grid.centres[part, None]) for part in parts]
    )


def _jet(
    value: Complexes, first: Complexes, second: Complexes, a: Complexes, b: Complexes, c: Complexes
) -> Jet:
    d = a * first + b * second + c * value
    return Jet(value, d, a.conj() * first + b.conj() * second - c.conj() * value)


def real_columns(functions: Complexes) -> Complexes:
    """From the functions of complex unknowns to those of their real and imaginary parts."""
    return (functions[..., None] * np.array([1, 1j])).reshape(*functions.shape[:-1], -1)


def products(areas: Floats, functions: np.ndarray) -> Floats:
    """∫Re(conj(fᵢ) fⱼ) da in each cell."""
    return ((areas[..., None] * functions).conj().mT @ functions).real
