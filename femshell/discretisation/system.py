"""A model on a grid: its energy as a function of the values, with gradient and Hessian."""

import functools
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from femshell.arrays import Floats, Ints
from femshell.discretisation import charts, profiles
from femshell.discretisation.assembler import Integral, Terms
from femshell.discretisation.constraints import DiscreteConstraints
from femshell.discretisation.geometry.fixed import Fixed
from femshell.discretisation.geometry.geometry import CellGeometry
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import locate
from femshell.discretisation.mass import squares
from femshell.discretisation.objective import Objective, Point
from femshell.discretisation.penalty import PointPenalty
from femshell.discretisation.rims import Boundary
from femshell.discretisation.space import Space
from femshell.discretisation.values import Values, at_rest, by_column, joined, split
from femshell.errors import InputError
from femshell.field import positions
from femshell.model.energy import Energy
from femshell.model.unknowns import Order

# By degree, in the model's units. Less lets the mesh's tilt of a symmetry drive long steps, and
# more slows the soft modes.
_LEAST_SHIFT = {1: 0.02, 2: 0.02, 3: 0.002, 4: 0.002, 5: 0.002, 6: 0.002}
# The widest local core, in radii of curvature, times p. A wider one would melt the order there.
_CORE_BY_CURVATURE = 0.75
# In the stiffness at a pin. A force F moves its zero by about 3Fξ² over this.
_PIN_STRENGTH = 1000.0
# No minimum has both so low an energy, and an unknown whose square is so many of its amplitude.
_RUNAWAY = 1e12


class System(Objective):
    """The model's energy with a given `core`, or `only` some of its terms.

    Given a `narrowest` core, the core shrinks towards it where the surface curves sharply. A wide
    core would melt the order there, and make defects that a narrow one does not have.
    """

    geometry: type[CellGeometry] = Fixed

    def __init__(
        self, grid: Grid, core: float, only: Terms = None, narrowest: float | None = None
    ) -> None:
        model, self.unknowns = grid.model, grid.model.unknowns
        self.grid, self.core, self.comm, self.owned = grid, core, grid.comm, grid.owned
        self.space, self.boundary = Space(grid, self.unknowns), Boundary(grid, core)
        self.free, self.least_shift = ~self.boundary.fixed, _LEAST_SHIFT[grid.element.degree]
        self._cores = self._local_cores(narrowest)
        self.only, self._bulk = only, self.integral(model.energy)
        self._on_rims = self.boundary.anchoring(self.space)
        self._held: list[PointPenalty] = []
        if model.pinning and (only is None or set(only) & set(model.energy.penalties)):
            self._hold_pins()
        if model.constraints is not None:
            self.constraints = DiscreteConstraints(self.space, self.free, self.geometry)

    def integral(self, energy: Energy) -> Integral:
        """Another `energy` of the same unknowns, in the model's unit."""
        unit = self.grid.model.energy_unit
        return Integral.over_cells(self.space, energy, unit, self._cores, self.geometry)

    def hold_zeros(self, cells: Ints, places: Floats, strengths: Floats | float) -> None:
        """Add ½Σ `strengths`·|z|² over `places` in some `cells`: nothing where z is 0 anyway."""
        self._held.append(PointPenalty(self.space, cells, places, strengths))

    @property
    def _at_points(self) -> list[Integral | PointPenalty]:
        return [*self._on_rims, *self._held]

    def _hold_pins(self) -> None:
        """Those that lie on this grid, each on one rank."""
        grid, model = self.grid, self.grid.model
        cells, places, misses = locate(grid, model.scaled(positions(model.pins)))
        nearest = np.argmin(grid.comm.allgather(misses), axis=0)
        mine = (nearest == grid.comm.rank) & (misses < 0.1)
        assert model.pinning is not None
        strengths = _PIN_STRENGTH * model.pinning.stiffnesses / model.energy_unit
        self.hold_zeros(cells[mine], places[mine], strengths[mine])

    def _local_cores(self, narrowest: float | None) -> Floats | float:
        if narrowest is None or narrowest >= self.core:
            return self.core
        model, chart = self.grid.model, self.grid.charts
        deviator = chart[..., charts.DEVIATOR]
        curvature = np.abs(chart[..., charts.MEAN]) + np.hypot(deviator[..., 0], deviator[..., 1])
        bearable = _CORE_BY_CURVATURE / max(model.symmetry, 2) / (curvature * model.length + 1e-30)
        return np.clip(bearable, narrowest, self.core)

    @functools.cached_property
    def cores(self) -> Floats:
        """The core at each node."""
        grid, of_cells = self.grid, np.broadcast_to(self._cores, self.grid.areas.shape).mean(axis=1)
        sums = grid.total(np.repeat(of_cells, grid.nodes.shape[1]))
        return sums / grid.total(np.ones(grid.nodes.size))

    @functools.cached_property
    def mass(self) -> Floats:  # type: ignore[override]
        """A stiff unknown is heavier, so that one shift suits them all."""
        weights = (u.weight * max(1, self.core / u.healing_length) ** 2 for u in self.unknowns)
        return np.outer(self.grid.lumped_areas, by_column(self.unknowns, weights))

    @property
    def rest(self) -> Values:
        return at_rest(self.unknowns, self.grid.count)

    def imposed(self, x: Values) -> Values:
        """`x` with the rims' values, and the integrals of the conserved scalars."""
        x = np.where(self.free, x, self.boundary.target)
        return x if self.constraints is None else self.constraints.shifted(x)

    def densities(self, x: Values, only: Terms = None) -> Floats:
        """The energy for which each quadrature point of each cell stands, the rim aside."""
        return self._bulk.values(x, self.only if only is None else only)[:, 0]

    def moments(self, x: Values, only: Terms = None) -> Floats:
        """The integrals of the density times each cell's basis functions."""
        return self.densities(x, only) @ self.grid.element.at_quadrature[0]

    def total(self, x: Values, only: Terms = None) -> float:
        """The energy of some terms over the whole surface, the rim aside."""
        return self.comm.allreduce(float(self.densities(x, only).sum()))

    def shares(self, x: Values) -> dict[str, float]:
        """The energy of each term."""
        energy = self.grid.model.energy
        shares = {name: self.total(x, [name]) for name in energy.names}
        for name in energy.penalties:
            shares[name] += self._sum(self._held, x)
        for each in self._on_rims:
            shares[each.energy.names[0]] = self._sum([each], x)
        return shares

    def value(self, x: Values) -> float:
        energy = self.total(x) + self._sum(self._at_points, x)
        return energy if self.constraints is None else self.constraints.lagrangian(x, energy)

    def _sum(self, integrals: Sequence[Integral | PointPenalty], x: Values) -> float:
        mine = sum(float(each.values(x).sum()) for each in integrals)
        return self.comm.allreduce(mine) if integrals else 0.0

    def gradient(self, x: Values) -> Values:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Values) -> tuple[float, Values]:
        value, gradient = self.energy_and_forces(x)
        if self.constraints is None:
            return value, gradient
        return value, self.constraints.reduced(x, gradient)

    def energy_and_forces(self, x: Values) -> tuple[float, Values]:
        """The energy and its gradient, without regard to constraints."""
        values, (gradient,) = self._bulk.gradients(x, self.only)
        value = float(values.sum())
        for integral in self._at_points:
            values, (more,) = integral.gradients(x)
            value, gradient = value + float(values.sum()), gradient + more
        if (value := self.comm.allreduce(value)) < -_RUNAWAY:
            self._require_bounded(x)
        return value, self.grid.summed(gradient) * self.free

    def _require_bounded(self, x: Values) -> None:
        """Whether a held unknown can grow depends on the whole surface, and shows only now."""
        for unknown, part in zip(self.unknowns, split(x - self.rest, self.unknowns), strict=True):
            if self.largest(part) ** 2 > _RUNAWAY:
                raise InputError(
                    "the energy is unbounded below, so it has no minimum: it falls without limit "
                    f"as {unknown.name} grows"
                )

    def hessian(self, x: Values, matrix: PETSc.Mat) -> None:
        with self.space.filling(matrix, self.free) as sums:
            self._bulk.add_hessian(x, sums, self.only)
            for integral in self._at_points:
                integral.add_hessian(x, sums)
            if self.constraints is not None:
                self.constraints.add_hessian(x, sums)
        if self.grid.model.rims:
            self.add_diagonal(matrix, ~self.free / self.core**2)

    def norm(self, weights: Sequence[float]) -> Integral:
        """½∫Σ w|x|² over the scaled reference surface, with the unknowns' `weights` w."""
        energy = squares(self.space, weights)
        return Integral.over_cells(self.space, energy, self.grid.model.length**2)

    @property
    def mode_weights(self) -> list[float]:
        """Those of the unknowns in the norm of a mode."""
        return [each.weight for each in self.unknowns]

    def mass_matrix(self, matrix: PETSc.Mat) -> None:
        with self.space.filling(matrix, self.free) as sums:
            self.norm(self.mode_weights).add_hessian(self.rest, sums)

    def create_matrix(self) -> PETSc.Mat:
        return self.space.create_matrix()

    def packed(self, x: Values) -> Floats:
        return self.space.packed(x)

    def unpacked(self, values: Floats) -> Values:
        return self.space.unpacked(values)

    def moved(self, x: Values, step: Values) -> Values:
        x = self.advanced(x, step)
        if self.constraints is None:
            return x
        return self.constraints.restored(x, self.advanced, self.longest)

    def advanced(self, x: Values, step: Values) -> Values:
        """As `moved`, without regard to constraints."""
        parts = zip(self.unknowns, split(x, self.unknowns), split(step, self.unknowns), strict=True)
        ahead = joined(profiles.moved(a, b) if isinstance(u, Order) else a + b for u, a, b in parts)
        return np.where(self.free, ahead, x)

    def turned_along(self, vector: Values, start: Values, end: Values) -> Values:
        """A `vector`, turned as the orders turn from their `start` to their `end`.

        That keeps the stiff changes of |z| apart from the soft ones, so that old factors serve.
        """
        parts = zip(*(split(each, self.unknowns) for each in (vector, start, end)), strict=True)
        return joined(
            part * profiles.turning(a, b) if isinstance(unknown, Order) else part
            for unknown, (part, a, b) in zip(self.unknowns, parts, strict=True)
        )

    def scale(self, point: Point) -> float:
        """The elastic energy, since the other terms may be negative or hold any constant.

        Each other unknown adds what it costs to vary it by its amplitude, up to a unit: more
        would leave the order unconverged.
        """
        model = self.grid.model
        if model.energy.elastic == model.energy.names:
            return abs(point.value)
        others = sum(min(each.weight, 1) for each in self.unknowns[1:])
        return self.total(point.x, model.energy.elastic) / model.elastic_share + others

    def regularisation(self, scale: float) -> float:
        return self.least_shift * float(np.clip(scale / 20, 1e-4, 1))

    def probe(self) -> Values:
        waves = (self.grid.probe() ** (index + 1) for index in range(len(self.unknowns)))
        return joined(w if u.spin else w.real for u, w in zip(self.unknowns, waves, strict=True))
