"""The director at any points, from a field that may be spread over ranks."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from femshell.arrays import Floats, norm
from femshell.errors import InputError
from femshell.field import DirectorField
from femshell.parallel import Communicator, together
from femshell.sampling.interpolation import interpolate
from femshell.sampling.nearest import Locator

_LANDMARKS = 1024  # vertices of each rank that all ranks know, to bound distances
_FARTHEST = 1e100  # squares of greater distances overflow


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
        checked = together(self._comm, lambda: _checked(points))
        queries = checked.reshape(-1, 3)
        rows = self._answer(queries) if self._comm.size == 1 else self._ask_all(queries)
        return rows[:, :3].reshape(checked.shape), rows[:, 3].reshape(checked.shape[:-1])[()]

    def _answer(self, queries: Floats, within: float | None = None) -> Floats:
        """Rows of director, order and distance. Points beyond `within` may be left at infinity."""
        rows = np.full((len(queries), 5), np.inf)
        if self._locator is not None and len(queries):
            near = slice(None) if within is None else self._locator.may_be_within(queries, within)
            feet = self._locator.locate(queries[near])
            director, order, _ = interpolate(self._field, feet)
            rows[near] = np.column_stack([director, order, feet.distance])
        return rows

    def _ask_all(self, queries: Floats) -> Floats:
        """Send each point to the ranks that may hold its nearest triangle; the nearest wins."""
        bound = self._landmarks.query(queries)[0] * (1 + 1e-9)
        sent = [
            np.flatnonzero(box is not None and norm(queries - np.clip(queries, *box)) <= bound)
            for box in self._boxes
        ]
        asked = self._comm.alltoall([(queries[rows], bound[rows].max(initial=0)) for rows in sent])
        answers = self._comm.alltoall([self._answer(*question) for question in asked])
        best = np.full((len(queries), 5), np.inf)
        for rows, answer in zip(sent, answers, strict=True):
            nearer = answer[:, 4] < best[rows, 4]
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
