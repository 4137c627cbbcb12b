"""The covariance of fitted values, for noise that neighbouring directors may share.

The surface is cut into patches. What the noise does within them is taken from the residuals as
they are (a cluster-robust estimate). The patches' means are taken as a Gaussian process: white
noise plus a Matérn field. Its length and share are not picked but averaged over, each with its
restricted likelihood, which allows for the part of the noise that the fit has absorbed.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import softmax

from femshell.arrays import Floats, Ints, norm
from femshell.studies.fit.regression import Regression

# More and smaller patches resolve shorter correlations, at a cost that grows as their cube.
_MOST_PATCHES, _LEAST_PER_PATCH = 200, 2
# Correlation lengths, and below ratios, to average over. More are smoother and slower.
_LENGTHS = 8
# The correlated variance over the white one. The prior has half its weight on the first.
_RATIOS = np.append(0, np.geomspace(0.01, 1000, 16))
_PRIOR = np.append(len(_RATIOS) - 1, np.ones(len(_RATIOS) - 1))
# The spread of a coordinate that the data leave open. Less could pass for a value; more leaks
# into the errors of weak parameters.
_IGNORANCE = 10.0


@dataclass(frozen=True)
class Uncertainty:
    """The unknowns' `covariance`, and the noise's correlation `length` if it likely has one."""

    covariance: Floats
    length: float | None

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


class NoiseModel:
    """For measurements at `points` (n, 3)."""

    def __init__(self, points: Floats) -> None:
        self._patch, centres = _patches(points, min(_MOST_PATCHES, len(points) // _LEAST_PER_PATCH))
        self._distances = cdist(centres, centres)
        spacing = np.median(np.sort(self._distances, axis=1)[:, 1])
        self._lengths = np.geomspace(spacing / 2, self._distances.max() / 3, _LENGTHS)

    def uncertainty(self, regression: Regression) -> Uncertainty:
        count, weights = len(self._patch), regression.weights + 1e-12
        scores, influences = regression.scores, regression.influences
        total = sparse.csr_array((np.ones(count), (self._patch, np.arange(count))))
        shares = weights / (total @ weights)[self._patch]
        of_patches = total @ influences
        within = total @ (
            (influences - shares[:, None] * of_patches[self._patch]) * scores[:, None]
        )
        between, length = self._between_patches(
            total @ (shares * scores),
            total @ (shares[:, None] * regression.slopes),
            total @ shares**2,
            of_patches,
        )
        pulls = np.hypot(_IGNORANCE * regression.ridge, regression.prior_roots)
        others = np.linalg.inv(regression.hessian) * pulls
        return Uncertainty(between + within.T @ within + others @ others.T, length)

    def _between_patches(
        self, means: Floats, slopes: Floats, white: Floats, influences: Floats
    ) -> tuple[Floats, float | None]:
        """The posterior mean of the covariance of influencesᵀ·means, and the likeliest length.

        The variance of white noise in each of the `means` is in proportion to `white`.
        """
        root = np.sqrt(white / white.mean())
        means, influences = means / root, influences * root[:, None]
        basis, sizes, _ = np.linalg.svd(slopes / root[:, None], full_matrices=False)
        basis = basis[:, sizes > 1e-8 * sizes.max(initial=0)]
        freedom = len(means) - basis.shape[1]
        log_likelihoods, covariances = [], []
        for length in self._lengths:
            scaled = math.sqrt(3) * self._distances / length
            spectrum, modes = np.linalg.eigh((1 + scaled) * np.exp(-scaled) / np.outer(root, root))
            y, x, u = modes.T @ means, modes.T @ basis, modes.T @ influences
            for ratio in _RATIOS:
                variances = 1 + ratio * spectrum.clip(0)
                normal, right = x.T @ (x / variances[:, None]), x.T @ (y / variances)
                square = max(y @ (y / variances) - right @ np.linalg.solve(normal, right), 1e-300)
                determinants = np.log(variances).sum() + np.linalg.slogdet(normal)[1]
                log_likelihoods.append(-(freedom * math.log(square) + determinants) / 2)
                covariances.append(square / max(freedom - 2, 1) * u.T @ (u * variances[:, None]))
        posterior = softmax(np.reshape(log_likelihoods, (_LENGTHS, -1)) + np.log(_PRIOR))
        likeliest = float(self._lengths[posterior[:, 1:].sum(axis=1).argmax()])
        covariance = np.tensordot(posterior.ravel(), covariances, axes=1)
        return covariance, likeliest if posterior[:, 0].sum() < 0.05 else None


def _patches(points: Floats, most: int) -> tuple[Ints, Floats]:
    """The patch of each point, and the patches' centres, from farthest-point sampling."""
    patch, gaps = np.zeros(len(points), dtype=np.int64), norm(points - points[0])
    for number in range(1, most):
        distances = norm(points - points[gaps.argmax()])
        patch[distances < gaps] = number
        gaps = np.minimum(gaps, distances)
    sums = np.column_stack([np.bincount(patch, axis) for axis in points.T])
    return patch, sums / np.bincount(patch)[:, None]
