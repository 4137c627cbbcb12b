"""The director or an unknown at any points, from a field that may be spread over ranks."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from femshell.arrays import Floats, dot, norm
from femshell.errors import InputError
from femshell.field import DirectorField
from femshell.parallel import Communicator, together
from femshell.sampling.interpolation import interpolate
from femshell.sampling.nearest import Feet, Locator

_LANDMARKS = 1024  # vertices of each rank that all ranks know, to bound distances
_FARTHEST = 1e100  # squares of greater distances overflow

# The columns of a quantity at the given feet.
type _Quantity = Callable[[Feet], list[Floats]]


class Sampler:
    """Making one and calling it are collective. Each rank asks about its own points."""

    def __init__(self, field: DirectorField, comm: Communicator) -> None:
        self._field, self._comm = field, comm
        self._locator = Locator(field.points, field.triangles) if len(field.triangles) else None
        if comm.size > 1:
            vertices = field.points[np.unique(field.triangles)]
            box = (vertices.min(axis=0), vertices.max(axis=0)) if len(vertices) else None
            self._boxes = comm.allgather(box)
            landmarks = comm.allgather(vertices[:: len(vertices) // _LANDMARKS + 1])
            self._landmarks = KDTree(np.concatenate(landmarks))

    def __call__(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """The director (..., 3) and the order (...) at the surface's nearest to `points`."""
        return self._director(self._field, points)

    def unknown(self, name: str, symmetry: int, points: ArrayLike) -> Floats:
        """The field's `values[name]` at `points`. Its `symmetry` is 0 for a scalar."""
        field = self._field
        if symmetry:
            director, modulus = self._director(field.of_vectors(name, symmetry), points)
            return np.expand_dims(modulus, -1) * director

        def scalar(feet: Feet) -> list[Floats]:
            return [dot(feet.weights, field.values[name][field.triangles[feet.triangle]])]

        return self._sample(scalar, 1, points)[..., 0][()]

    def _director(self, field: DirectorField, points: ArrayLike) -> tuple[Floats, Floats]:
        rows = self._sample(lambda feet: list(interpolate(field, feet)[:2]), 4, points)
        return rows[..., :3], rows[..., 3][()]

    def _sample(self, quantity: _Quantity, width: int, points: ArrayLike) -> Floats:
        """A `quantity` of `width` columns, as (..., width)."""
        checked = together(self._comm, lambda: _checked(points))
        ask = self._answer if self._comm.size == 1 else self._ask_all
        rows = ask(quantity, width, checked.reshape(-1, 3))
        return rows[:, :-1].reshape(*checked.shape[:-1], width)

    def _answer(
        self, quantity: _Quantity, width: int, queries: Floats, within: float | None = None
    ) -> Floats:
        """Rows of the quantity and the distance. Points beyond `within` may be left at infinity."""
        rows = np.full((len(queries), width + 1), np.inf)
        if self._locator is not None and len(queries):
            near = slice(None) if within is None else self._locator.may_be_within(queries, within)
            feet = self._locator.locate(queries[near])
            rows[near] = np.column_stack([*quantity(feet), feet.distance])
        return rows

    def _ask_all(self, quantity: _Quantity, width: int, queries: Floats) -> Floats:
        """Send each point to the ranks that may hold its nearest triangle; the nearest wins."""
        bound = self._landmarks.query(queries)[0] * (1 + 1e-9)
        sent = [
            np.flatnonzero(box is not None and norm(queries - np.clip(queries, *box)) <= bound)
            for box in self._boxes
        ]
        asked = self._comm.alltoall([(queries[rows], bound[rows].max(initial=0)) for rows in sent])
        answers = self._comm.alltoall([self._answer(quantity, width, *each) for each in asked])
        best = np.full((len(queries), width + 1), np.inf)
        for rows, answer in zip(sent, answers, strict=True):
            nearer = answer[:, -1] < best[rows, -1]
            best[rows[nearer]] = answer[nearer]
        return best


def _checked(points: ArrayLike) -> Floats:
    try:
        array = np.asarray(points, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("the points to sample must be an array of numbers (x, y, z)") from None
    if array.shape == (0,):
        return array.reshape(0, 3)
    if array.shape[-1:] != (3,):
        raise InputError(
            f"the points to sample need x, y and z on their last axis, but have shape {array.shape}"
        )
    if not (np.abs(array) < _FARTHEST).all():
        raise InputError(f"the points to sample must be finite, and below {_FARTHEST:g}")
    return array
