"""Holding the zeros of z at fixed places in their cells, and the forces that this takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from femshell.algorithms.minimise.linear import ShiftedHessian
from femshell.arrays import Complexes, Floats, Ints, unit
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import find_zeros
from femshell.discretisation.system import System
from femshell.discretisation.values import Values, order_of, with_order
from femshell.frames import frame

# The penalty on |z|² at a held zero. A core itself resists with a stiffness of about 1.
_PENALTY = 30.0
# In cores: zeros closer than this to another, to a pin or to the rim are left to themselves.
_CLEARANCE = 2.0
# A feature is sharp if the nearest zero is more than so many of its radii of curvature away.
_RADII = 10.0


@dataclass(frozen=True)
class Zeros:
    """Places in this rank's `cells`, which stand from `first` on in the list of all ranks'."""

    cells: Ints
    places: Floats
    first: int
    count: int

    @classmethod
    def free_to_move(cls, grid: Grid, x: Values, core: float) -> "Zeros":
        _, cells, places = find_zeros(grid, x)
        found = cls(cells, places, 0, 0)
        everyone = np.vstack([found.points(grid), obstacles(grid)])
        mine = found._interpolated(grid, grid.points)
        if len(mine):
            clear = KDTree(everyone).query(mine, k=2)[0][:, 1] > _CLEARANCE * core
            cells, places = cells[clear], places[clear]
        counts = grid.comm.allgather(len(cells))
        return cls(cells, places, sum(counts[: grid.comm.rank]), sum(counts))

    def points(self, grid: Grid) -> Floats:
        return _gathered(grid, self._interpolated(grid, grid.points))

    def normals(self, grid: Grid) -> Floats:
        return unit(_gathered(grid, self._interpolated(grid, grid.normals)))

    def pieces(self, grid: Grid) -> Ints:
        return _gathered(grid, grid.cells.piece[self.cells])

    def weights(self, grid: Grid) -> Complexes:
        """What each of a cell's nodes adds to z at its place."""
        return grid.element.values(self.places) * grid.turns[self.cells]

    def slopes(self, grid: Grid, z: Complexes) -> Complexes:
        """The Cartesian gradient of z at each place."""
        if not len(self.cells):
            return _gathered(grid, np.zeros((0, 3), dtype=complex))
        table, nodes = grid.element.tabulate(self.places)[1:], grid.nodes[self.cells]
        rises = np.einsum("adn,dn->da", table, z[nodes] * grid.turns[self.cells])
        tangents = np.einsum("adn,dni->dia", table, grid.points[nodes])
        return _gathered(grid, np.einsum("da,dai->di", rises, np.linalg.pinv(tangents)))

    def _interpolated(self, grid: Grid, values: Floats) -> Floats:
        shapes = grid.element.values(self.places)
        return np.einsum("dn,dni->di", shapes, values[grid.nodes[self.cells]])


def obstacles(grid: Grid) -> Floats:
    """The points that stay where they are when defects move: the rims' nodes and the pins."""
    pins = np.reshape([pin.position for pin in grid.model.pins], (-1, 3))
    return np.vstack([_gathered(grid, grid.points[grid.on_rim]), grid.model.scaled(pins)])


def sharp_features(grid: Grid, zeros: Zeros) -> Floats:
    """The middles of cells that would be crushed if they slid along with the distant `zeros`."""
    sites, model = grid.sites, grid.model
    middles = model.scaled(sites.position)
    curvature = (np.abs(sites.mean_curvature) + np.abs(sites.deviator)) * model.length
    distances = KDTree(zeros.points(grid)).query(middles)[0]
    return _gathered(grid, middles[curvature * distances > _RADII])


class HeldSystem(System):
    """The energy with a penalty that keeps z = 0 at the `zeros`."""

    def __init__(self, grid: Grid, core: float, zeros: Zeros) -> None:
        super().__init__(grid, core)
        self.zeros = zeros
        self.hold_zeros(zeros.cells, zeros.places, _PENALTY)

    def forces(self, x: Values) -> Floats:
        """The energy's derivative by the position of each zero, as (zeros, 3)."""
        grid, zeros, z = self.grid, self.zeros, order_of(x)
        misses = _gathered(grid, np.sum(zeros.weights(grid) * z[grid.nodes[zeros.cells]], axis=1))
        return _PENALTY * (misses.conj()[:, None] * zeros.slopes(grid, z)).real


def position_hessian(hessian: ShiftedHessian, zeros: Zeros, x: Values) -> tuple[Floats, Floats]:
    """The Hessian by the `zeros`' positions with the field relaxed: a Schur complement.

    Returns it for two coordinates of each zero, and their directions as (coordinates, zeros, 3).
    """
    system = hessian.objective
    assert isinstance(system, System)
    grid, weights, loads = system.grid, zeros.weights(system.grid).conj(), []
    for index in range(zeros.count):
        mine = np.arange(len(weights)) == index - zeros.first
        load = grid.total(weights[mine], grid.nodes[zeros.cells[mine]])
        loads += [system.packed(with_order(0 * x, turn * load) * system.free) for turn in (1, 1j)]
    responses = hessian.solve_many(np.array(loads))
    stiffness = np.linalg.inv(grid.comm.allreduce(loads @ responses.T))
    weighted = responses * system.packed(system.mass)
    from_shift = hessian.shift * stiffness @ grid.comm.allreduce(weighted @ responses.T) @ stiffness
    from_penalty = _PENALTY * isinstance(system, HeldSystem) * np.eye(len(stiffness))

    axes = np.stack(frame(zeros.normals(grid)), axis=1)
    rises = np.einsum("dai,di->da", axes, zeros.slopes(grid, order_of(x)))
    jacobian = block_diag(*np.stack([rises.real, rises.imag], axis=1))
    reduced = jacobian.T @ (stiffness - from_shift - from_penalty) @ jacobian
    return (reduced + reduced.T) / 2, block_diag(*axes).reshape(len(reduced), -1, 3)


def _gathered[T: np.ndarray](grid: Grid, values: T) -> T:
    shares: Sequence[T] = grid.comm.allgather(values)
    return np.concatenate(shares)  # type: ignore[return-value]
