"""Bounded steps and truncated Gaussians, against SciPy and against rejection sampling."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import lsq_linear
from scipy.spatial.transform import Rotation
from scipy.stats import truncnorm

from femshell.studies.fit.inequalities import Inequalities
from femshell.studies.fit.posterior import Posterior


def test_the_nearest_point_solves_bounded_least_squares():
    rng = np.random.default_rng(0)
    matrix, target = rng.normal(size=(4, 4)), 5 * rng.normal(size=4)
    axes, free = np.linalg.inv(matrix), np.linalg.solve(matrix, target)
    nearest = Inequalities.box(-np.ones(4), np.ones(4)).about(free, axes).nearest()
    assert free + axes @ nearest == approx(lsq_linear(matrix, target, (-1, 1), "bvls").x)
    assert Inequalities.box(np.ones(2), np.zeros(2)).nearest() is None


@pytest.mark.parametrize(("low", "high"), [(0, 50), (3, 50), (0.5, 0.501), (-1, 2)])
def test_a_gaussian_in_a_slanted_slab(low, high):
    axes = Rotation.from_rotvec([0.3, 0.7, -0.2]).as_matrix()
    slab = Inequalities(np.array([axes[0], -axes[0]]), np.array([high, -low]))
    mean, covariance = slab.gaussian_moments()
    exact = truncnorm(low, high)
    widths = np.array([exact.std(), 1, 1])
    assert (axes @ mean - [exact.mean(), 0, 0]) / widths == approx(0, abs=0.02)
    assert np.sqrt(np.diag(axes @ covariance @ axes.T)) == approx(widths, rel=0.02)


def test_bounds_on_some_unknowns_narrow_the_others_unless_the_data_break_them():
    covariance = np.array([[1, 0.9, 0.2], [0.9, 1, 0], [0.2, 0, 1]])
    bounds, step = Inequalities.box(np.array([-0.2, -1]), np.array([0.3, 9])), np.full(3, 0.1)
    draws = np.random.default_rng(0).multivariate_normal(step, covariance, 400_000)
    within = draws[(draws[:, 1:] @ bounds.rows.T <= bounds.upper).all(axis=1)]
    found = Posterior.of(step, covariance, bounds)
    free, bounded = (each.T @ each / len(each) for each in (draws, within))
    assert found.overhang < 0.1
    assert found.misses == approx(found.overhang * free + (1 - found.overhang) * bounded, abs=0.02)
    broken = Posterior.of(np.array([5.0, 6.0, 0.0]), covariance, bounds)
    assert broken.overhang > 0.99
    assert broken.misses[0, 0] == approx(26, rel=0.01)
