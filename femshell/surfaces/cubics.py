"""Curves of cubic pieces, and their nearest points."""

import numpy as np
from scipy.spatial import KDTree

from femshell.arrays import Floats, Ints, dot, norm
from femshell.surfaces.meshing.remeshing.draft import marks

_MOST_MARKS = 200_000


class Cubics:
    """Pieces for 0 ≤ t ≤ 1, whose `coefficients` are (4, pieces, dimensions), the highest first."""

    def __init__(self, coefficients: Floats) -> None:
        self.coefficients = coefficients
        # Evenly spread marks, so that a finely sampled stretch hides no coarse one at a corner.
        lengths = norm(coefficients[:3].sum(axis=0))
        self._pieces, t = marks(lengths, max(lengths.min(), lengths.sum() / _MOST_MARKS))
        self._tree = KDTree(np.polyval(coefficients[:, self._pieces], t[:, None]))

    def project(self, points: Floats) -> tuple[Floats, Ints]:
        """The nearest points of the curves, and for each some pieces that are near."""
        pieces = self._pieces[self._tree.query(points, k=4)[1]]
        a, b, c, d = self.coefficients[:, pieces]
        t = np.full((*pieces.shape, 1), 0.5)
        for _ in range(5):
            miss = ((a * t + b) * t + c) * t + d - points[:, None]
            tangent = (3 * a * t + 2 * b) * t + c
            t = np.clip(t - (dot(miss, tangent) / dot(tangent, tangent))[..., None], 0, 1)
        feet = ((a * t + b) * t + c) * t + d
        return feet[np.arange(len(points)), norm(feet - points[:, None]).argmin(axis=1)], pieces
