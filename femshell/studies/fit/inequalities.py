"""Linear inequalities: the nearest point that meets them, and a Gaussian cut down to them."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog, nnls

from femshell.arrays import Floats, norm, unit

# These give the moments to about 2%, and more take longer. Each pass aims its rays by the last.
_RAYS, _PASSES, _NODES = 2048, 3, 24
# In standard deviations. Less cuts off mass; more spreads the nodes where there is none.
_TAIL = 6.0


@dataclass(frozen=True)
class Inequalities:
    """`rows` @ x ≤ `upper`. Where x has more entries than a row, they bound its last ones."""

    rows: Floats
    upper: Floats

    @classmethod
    def box(cls, low: Floats, high: Floats) -> "Inequalities":
        return cls(np.vstack([np.eye(len(high)), -np.eye(len(low))]), np.append(high, -low))

    def __and__(self, other: "Inequalities") -> "Inequalities":
        width = max(self.rows.shape[1], other.rows.shape[1])
        rows = np.vstack([self._rows(width), other._rows(width)])
        return Inequalities(rows, np.append(self.upper, other.upper))

    def about(self, origin: Floats, axes: Floats | None = None) -> "Inequalities":
        """The same region, for y in x = `origin` + `axes` @ y."""
        rows = self._rows(len(origin))
        return Inequalities(rows if axes is None else rows @ axes, self.upper - rows @ origin)

    def widened(self, least: float) -> "Inequalities":
        """The region, enlarged where need be so that it holds x = 0."""
        return Inequalities(self.rows, np.maximum(self.upper, least))

    def nearest(self) -> Floats | None:
        """The shortest x, or None if there is none: Lawson and Hanson's least-distance problem."""
        region = self.normalised()
        if (worst := -region.upper.min(initial=0)) == 0:
            return np.zeros(self.rows.shape[1])
        matrix = -np.vstack([region.rows.T, region.upper / worst])
        target = np.eye(len(matrix))[-1]
        residual = matrix @ nnls(matrix, target, maxiter=30 * len(region.upper))[0] - target
        return -worst * residual[:-1] / residual[-1] if residual[-1] < -1e-13 else None

    def gaussian_moments(self) -> tuple[Floats, Floats]:
        """The mean and the covariance of a standard Gaussian within the region.

        It is integrated along rays from a point inside, so the region may be thin or far out.
        """
        from scipy.stats.qmc import MultivariateNormalQMC  # slow to import

        region, count = self.normalised(), self.rows.shape[1]
        if (region.upper > _TAIL).all():
            return np.zeros(count), np.eye(count)
        mean = region._inside()
        walls = region.rows / region.about(mean).upper[:, None]
        covariance = np.linalg.inv(np.eye(count) + walls.T @ walls)
        half = unit(MultivariateNormalQMC(np.zeros(count), rng=0).random(_RAYS // 2))
        nodes, shares = np.polynomial.legendre.leggauss(_NODES)
        for _ in range(_PASSES):
            rays = np.vstack([half, -half]) @ np.linalg.cholesky(covariance).T
            closing = (rays @ region.rows.T / region.about(mean).upper).max(axis=1)
            ends = 1 / np.maximum(closing, norm(rays) / (2 * _TAIL))
            lengths = np.outer(ends, (nodes + 1) / 2)
            points = (mean + lengths[..., None] * rays[:, None]).reshape(-1, count)
            squares = np.sum(points**2, axis=1)
            volumes = (ends[:, None] * shares * lengths ** (count - 1)).ravel()
            weights = volumes * np.exp((squares.min() - squares) / 2)
            mean = weights @ points / weights.sum()
            covariance = (points - mean).T * weights @ (points - mean) / weights.sum()
        return mean, covariance

    def _inside(self) -> Floats:
        """The centre of the largest ball in the region, of those beside its nearest point."""
        nearest, count = self.nearest(), self.rows.shape[1]
        assert nearest is not None
        near = (self.about(nearest) & self.box(-np.ones(count), np.ones(count))).normalised()
        matrix = np.column_stack([near.rows, np.ones(len(near.upper))])
        ball = linprog(-np.eye(count + 1)[-1], matrix, near.upper, bounds=(None, None))
        return nearest + ball.x[:-1]

    def normalised(self) -> "Inequalities":
        """The same region, with the distance from x = 0 to each wall in `upper`."""
        lengths = np.maximum(np.linalg.norm(self.rows, axis=1), 1e-30)
        return Inequalities(self.rows / lengths[:, None], self.upper / lengths)

    def _rows(self, width: int) -> Floats:
        return np.pad(self.rows, [(0, 0), (width - self.rows.shape[1], 0)])
