"""How a mesh moves along with the zeros of the order, and what that leaves of a step."""

import functools

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from femshell.algorithms.defect_motion.held import Zeros, obstacles, sharp_features
from femshell.arrays import Floats, dot, norm
from femshell.discretisation.grid import Grid
from femshell.discretisation.rigid import covariant_derivative
from femshell.discretisation.values import Values, joined, order_of, split
from femshell.frames import to_complex

# A step moves a defect by at most this length, and this share of its distance from the next.
_LONGEST_STEP, _SHARE_OF_GAP = 0.2, 0.15


class Displacement:
    """Near each of a `grid`'s `zeros` it moves as a whole, and at rims, pins and folds it stays."""

    def __init__(self, grid: Grid, zeros: Zeros) -> None:
        self._grid, self._zeros, self.places = grid, zeros, zeros.points(grid)
        fixed = obstacles(grid)
        still = np.vstack([fixed, sharp_features(grid, zeros)])
        self._staying = 1 / (KDTree(still).query(grid.points)[0] ** 2 + 1e-30)
        gaps = KDTree(np.vstack([self.places, fixed])).query(self.places, k=2)[0][:, 1]
        self._reach = np.minimum(_LONGEST_STEP, _SHARE_OF_GAP * gaps)

    def of_nodes(
        self, moves: Floats, grid: Grid | None = None, places: Floats | None = None
    ) -> Floats:
        """For the zeros' `moves`. After earlier ones, give the `grid` and the zeros' `places`."""
        grid, places = grid or self._grid, self.places if places is None else places
        weights = 1 / (cdist(grid.points, places.reshape(-1, 3), "sqeuclidean") + 1e-30)
        shifts = weights @ moves.reshape(-1, 3) / (weights.sum(axis=1) + self._staying)[:, None]
        return shifts - dot(shifts, grid.normals)[:, None] * grid.normals

    def longest(self, moves: Floats) -> float:
        """The greatest multiple of the zeros' `moves` that one step should make."""
        return float(np.min(self._reach / (norm(moves.reshape(-1, 3)) + 1e-300)))

    def moves(self, x: Values, step: Values) -> Floats:
        """How far a `step` from `x` takes each zero, to first order."""
        grid, zeros = self._grid, self._zeros
        mine = np.sum(zeros.weights(grid) * order_of(step)[grid.nodes[zeros.cells]], axis=1)
        changes, slopes = np.concatenate(grid.comm.allgather(mine)), zeros.slopes(grid, order_of(x))
        inverses = np.linalg.pinv(np.stack([slopes.real, slopes.imag], axis=1))
        return -np.einsum("dia,da->di", inverses, np.column_stack([changes.real, changes.imag]))


class Advection:
    """The change of values `x` that nodes see as they move over a `grid`'s surface."""

    def __init__(self, grid: Grid, x: Values) -> None:
        self._grid, self._x = grid, x

    def __call__(self, shifts: Floats) -> Values:
        along = to_complex(shifts, self._grid.normals)
        return joined(along.real * first + along.imag * second for first, second in self._slopes)

    @functools.cached_property
    def _slopes(self) -> list[list[np.ndarray]]:
        unknowns = self._grid.model.unknowns
        parts = zip(unknowns, split(self._x, unknowns), strict=True)
        return [covariant_derivative(self._grid, part, each.spin) for each, part in parts]
