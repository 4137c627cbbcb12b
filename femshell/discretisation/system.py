"""The energy of a field on a grid, with its gradient and Hessian."""

import functools
from collections.abc import Collection

import numpy as np
import ufl
from petsc4py import PETSc
from ufl.core.expr import Expr

from femshell.arrays import Complexes, Floats
from femshell.discretisation.cell_integrals import CellIntegrals
from femshell.discretisation.element import element
from femshell.discretisation.geometry import fixed as charts
from femshell.discretisation.grid import Grid
from femshell.discretisation.objective import Objective, Point
from femshell.discretisation.point_penalty import PointPenalty
from femshell.discretisation.profiles import moved
from femshell.discretisation.rims import Rims
from femshell.discretisation.space import add_blocks, create_matrix, set_cells
from femshell.model.complex_numbers import times_i
from femshell.model.energy import Density
from femshell.model.local import Primitives
from femshell.model.terms.pinning import PINNING
from femshell.parallel import together

# By degree, in the model's units.
_LEAST_SHIFT = {1: 0.02, 2: 0.02, 3: 0.002, 4: 0.002}
_EMBEDDING = 9
# The widest local core, in radii of curvature, times p.
_CORE_BY_CURVATURE = 0.75


class FiniteEnergy(Objective):
    """The model's energy with a given `core`, or `only` some of its terms, as a function of z.

    Given a `narrowest` core, the core shrinks towards it where the surface curves sharply. A wide
    core would melt the order there, and make defects that a narrow one does not have.
    """

    dtype = complex

    def __init__(
        self,
        grid: Grid,
        core: float,
        only: Collection[str] | None = None,
        narrowest: float | None = None,
    ) -> None:
        self.narrowest = core if narrowest is None else min(core, narrowest)
        self.grid, self.core, self.comm, self.owned = grid, core, grid.comm, grid.owned
        self.rims, self._only = Rims(grid, core), only
        self.free, self.least_shift = ~self.rims.fixed, _LEAST_SHIFT[grid.element.degree]
        density = grid.model.energy.density
        self._integrals = _integrals(density, grid.element.degree)
        (cells, nodes), points = grid.nodes.shape, len(grid.element.weights)
        self._rows = np.empty((cells, 2 * nodes + points * _width(density)))
        self._values = self._rows[:, : 2 * nodes].view(complex)
        self._data = self._rows[:, 2 * nodes :].reshape(cells, points, _width(density))
        together(grid.comm, self._fill_data)
        holds_pins = grid.model.pinning and (only is None or PINNING in only)
        self._penalties = [PointPenalty.of_pins(grid)] if holds_pins else []
        self._to_nodes = grid.turns.conj() * self.free[grid.nodes]

    def _fill_data(self) -> None:
        """At the quadrature points, in the user's units: geometry, functions and the core."""
        grid, model, table = self.grid, self.grid.model, self.grid.element.at_quadrature
        energy, units = model.energy, model.length**charts.POWERS_OF_LENGTH
        for part in grid.chunks():
            columns = [grid.chart(part, table) * units]
            if energy.density.is_embedded:
                columns += [grid.positions(part, table), *grid.frames(part, table)]
            if energy.density.functions:
                columns.append(energy.sampled(grid.positions(part, table)))
            columns.append(self._local_core(columns[0])[..., None] * model.length)
            np.concatenate(columns, axis=-1, out=self._data[part])

    def _local_core(self, chart: Floats) -> Floats:
        model, deviator = self.grid.model, chart[..., charts.DEVIATOR]
        curvature = np.abs(chart[..., charts.MEAN]) + np.hypot(deviator[..., 0], deviator[..., 1])
        bearable = _CORE_BY_CURVATURE / max(model.symmetry, 2) / (curvature * model.length + 1e-30)
        return np.clip(bearable, self.narrowest, self.core)

    @functools.cached_property
    def cores(self) -> Floats:
        """The core at each node."""
        grid = self.grid
        of_cells = self._data[..., -1].mean(axis=1) / grid.model.length
        sums = grid.total(np.repeat(of_cells, grid.nodes.shape[1]))
        return sums / grid.total(np.ones(grid.nodes.size))

    def _constants(self, only: Collection[str] | None = None) -> Floats:
        model, only = self.grid.model, self._only if only is None else only
        numbers = model.energy.constants(self.core * model.length, model.energy_unit, only)
        return np.append(numbers, model.symmetry)

    @functools.cached_property
    def areas(self) -> Floats:
        """The scaled area that each quadrature point of each cell stands for."""
        return self._data[..., charts.AREA] * self.grid.element.weights / self.grid.model.length**2

    @functools.cached_property
    def mass(self) -> Floats:  # type: ignore[override]
        shares = np.diag(self.grid.element.mass) / np.trace(self.grid.element.mass)
        return self.grid.total(np.outer(self.areas.sum(axis=1), shares))

    def moments(self, z: Complexes, only: Collection[str] | None = None) -> Floats:
        """The integrals of the density times each cell's basis functions, the rim aside."""
        self._values[:] = self.grid.in_cells(z)
        return self._integrals.moments(self._rows, self._constants(only))

    def value(self, x: Complexes) -> float:
        return self._total_value(x, self.moments(x))

    def _total_value(self, x: Complexes, moments: Floats) -> float:
        held = sum(each.value(x) for each in self._penalties)
        return self.comm.allreduce(float(moments.sum()) + self.rims.value(x) + held)

    def shares(self, z: Complexes) -> dict[str, float]:
        """The energy of each term."""
        model = self.grid.model
        shares = {name: float(self.moments(z, [name]).sum()) for name in model.energy.names}
        if model.pinning:
            shares[PINNING] += sum(each.value(z) for each in self._penalties)
        if model.rim_energy is not None:
            shares |= {name: self.rims.value(z, [name]) for name in model.rim_energy.names}
        return {name: self.comm.allreduce(share) for name, share in shares.items()}

    def gradient(self, x: Complexes) -> Complexes:
        self._values[:] = self.grid.in_cells(x)
        return self._total_gradient(x, self._integrals.gradients(self._rows, self._constants()))

    def value_and_gradient(self, x: Complexes) -> tuple[float, Complexes]:
        self._values[:] = self.grid.in_cells(x)
        both = self._integrals.gradients_and_moments(self._rows, self._constants())
        return self._total_value(x, both[..., 2]), self._total_gradient(x, both[..., :2])

    def _total_gradient(self, x: Complexes, pairs: Floats) -> Complexes:
        inside = self.grid.total(pairs.view(complex)[..., 0] * self._to_nodes)
        return inside + self.rims.gradient(x) + sum(each.gradient(x) for each in self._penalties)

    def hessian(self, x: Complexes, matrix: PETSc.Mat) -> None:
        self._values[:], constants = self.grid.in_cells(x), self._constants()
        hessians, rows = self._integrals.hessians, self._rows
        set_cells(matrix, self.grid, self._to_nodes, lambda part: hessians(rows[part], constants))
        add_blocks(matrix, *self.rims.hessian(x))
        for penalty in self._penalties:
            penalty.add_hessian(matrix)
        matrix.assemble()
        if self.grid.model.rims:
            self.add_diagonal(matrix, self.rims.fixed / self.core**2)

    def mass_matrix(self, matrix: PETSc.Mat) -> None:
        """The matrix of ∫|z|² da."""
        shapes = self.grid.element.at_quadrature[0]
        products = np.einsum("qi,ab,qj->qaibj", shapes, np.eye(2), shapes)
        set_cells(
            matrix,
            self.grid,
            self._to_nodes,
            lambda part: np.tensordot(self.areas[part], products, axes=1),
        )
        matrix.assemble()

    def create_matrix(self) -> PETSc.Mat:
        return create_matrix(self.grid)

    def shared(self, owned: Complexes) -> Complexes:
        return self.grid.shared(owned)

    def moved(self, x: Complexes, step: Complexes) -> Complexes:
        return np.where(self.free, moved(x, step), x)

    def scale(self, point: Point) -> float:
        """The elastic energy, since the other terms may be negative or hold any constant."""
        model = self.grid.model
        if model.energy.elastic == model.energy.names:
            return abs(point.value)
        elastic = float(self.moments(point.x, model.energy.elastic).sum())
        return self.comm.allreduce(elastic) / model.elastic_share

    def resting_shift(self, scale: float) -> float:
        return self.least_shift * float(np.clip(scale / 20, 1e-4, 1))

    def generic(self) -> Complexes:
        return self.grid.scrambled()


def _width(density: Density) -> int:
    return charts.WIDTH + _EMBEDDING * density.is_embedded + density.function_count + 1


@functools.cache
def _integrals(density: Density, degree: int) -> CellIntegrals:
    def integrand(z: Expr, data: list[Expr], constants: Expr) -> Expr:
        (_, *constants, symmetry), (*data, core) = constants, data
        inverse, connection = data[charts.INVERSE], ufl.as_vector(data[charts.CONNECTION])
        # Dz = ∇z + ipAz, with A = e₂·∇e₁.
        dz = ufl.grad(z) * ufl.as_matrix([inverse[:2], inverse[2:]])
        dz += symmetry * ufl.outer(times_i(z), connection)
        curvature = data[charts.MEAN], ufl.as_vector(data[charts.DEVIATOR])
        rest, count = data[charts.WIDTH :], _EMBEDDING * density.is_embedded
        embedding = [ufl.as_vector(rest[first : first + 3]) for first in range(0, count, 3)]
        primitives = Primitives(z, dz, ufl.dot(z, z), *curvature, *embedding)
        return density(primitives, [core, *constants], rest[count:]) * data[charts.AREA]

    cell, count = element(degree), len(density.constants) + 1
    return CellIntegrals(cell.ufl, cell.quadrature_degree, _width(density), count, integrand)
