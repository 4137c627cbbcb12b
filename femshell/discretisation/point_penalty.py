"""Holding z = 0 at given points of a grid, which costs nothing where z vanishes anyway."""

import numpy as np
from petsc4py import PETSc
from scipy.spatial.distance import cdist

from femshell.arrays import Complexes, Floats, Ints, dot
from femshell.discretisation.grid import Grid
from femshell.discretisation.space import add_blocks
from femshell.field import positions

# In the stiffness at a pin. A force F moves its zero by about 3Fξ² over this.
_PIN_STRENGTH = 1000.0
# The cells that are tried for each point, and the Gauss–Newton steps in each.
_CANDIDATES, _STEPS = 12, 4


class PointPenalty:
    """½Σ `strengths`·|z|² over `places` in some of this rank's `cells`."""

    def __init__(self, grid: Grid, cells: Ints, places: Floats, strengths: Floats | float) -> None:
        self._grid, self._nodes = grid, grid.nodes[cells]
        self._weights = grid.element.values(places) * grid.turns[cells]
        self._strengths = np.broadcast_to(strengths, len(cells))

    @classmethod
    def of_pins(cls, grid: Grid) -> "PointPenalty":
        """For the pins of the `grid`'s model that lie on it, each on one rank."""
        model = grid.model
        cells, places, misses = _locate(grid, model.scaled(positions(model.pins)))
        everyone = np.array(grid.comm.allgather(misses))
        # The others are on another piece of the surface.
        (mine,) = np.nonzero((everyone.argmin(axis=0) == grid.comm.rank) & (misses < 0.1))
        assert model.pinning is not None
        strengths = _PIN_STRENGTH * model.pinning.stiffnesses / model.energy_unit
        return cls(grid, cells[mine], places[mine], strengths[mine])

    def misses(self, z: Complexes) -> Complexes:
        return np.sum(self._weights * z[self._nodes], axis=1)

    def value(self, z: Complexes) -> float:
        """This rank's part."""
        return float(self._strengths @ np.abs(self.misses(z)) ** 2) / 2

    def gradient(self, z: Complexes) -> Complexes:
        pull = self._weights.conj() * (self._strengths * self.misses(z))[:, None]
        return self._grid.total(pull, self._nodes) * ~self._grid.is_fixed

    def add_hessian(self, matrix: PETSc.Mat) -> None:
        """The `matrix` is still to be assembled."""
        weights = self._weights.conj() * ~self._grid.is_fixed[self._nodes]
        rows = (weights[:, None] * np.array([[1], [1j]])).view(float)
        add_blocks(matrix, self._nodes, self._strengths[:, None, None] * rows.mT @ rows)


def _locate(grid: Grid, points: Floats) -> tuple[Ints, Floats, Floats]:
    """The nearest cell to each point, the place in it, and the miss over the cell's size."""
    count = len(points)
    if not len(grid.nodes):
        return np.zeros(count, dtype=np.int64), np.zeros((count, 2)), np.full(count, np.inf)
    corners = grid.points[grid.nodes[:, :3]]
    sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    cells = np.argsort(cdist(points, corners.mean(axis=1)) / sizes)[:, :_CANDIDATES]
    nodes, targets = grid.points[grid.nodes[cells.ravel()]], np.repeat(points, cells.shape[1], 0)
    places = np.full((len(nodes), 2), 1 / 3)
    for _ in range(_STEPS):
        at, *tangents = np.einsum("kdn,dni->kdi", grid.element.tabulate(places), nodes)
        steps = np.linalg.pinv(np.stack(tangents, axis=-1)) @ (targets - at)[..., None]
        places = (places + steps[..., 0]).clip(0)
        places /= np.maximum(places.sum(axis=1, keepdims=True), 1)
    apart = np.einsum("dn,dni->di", grid.element.values(places), nodes) - targets
    distances = np.sqrt(dot(apart, apart)).reshape(cells.shape)
    best = np.arange(count), distances.argmin(axis=1)
    return cells[best], places.reshape(count, -1, 2)[best], distances[best] / sizes[cells[best]]
