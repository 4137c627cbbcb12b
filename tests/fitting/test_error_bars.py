"""Error bars cover the truth as often as they claim. benchmarks/error_bars.py has more."""

import numpy as np
import pytest
from textures import annulus_angles, annulus_points, noise

from femshell.studies.fit.regression import Regression
from femshell.studies.fit.uncertainty import NoiseModel


@pytest.mark.parametrize("shared_deg", [0, 4])
def test_misses_have_the_size_of_the_error_bars(shared_deg):
    rng = np.random.default_rng(0)
    points = annulus_points(160, rng)
    slopes = (annulus_angles(points, 2.51) - annulus_angles(points, 2.49))[:, None] / 0.02
    model, scores, naive = NoiseModel(points), [], []
    for _ in range(80):
        angles = noise(points, rng, 3, shared_deg, 0.2)
        first = Regression(angles, np.ones(160), slopes, 2)
        miss = first.scores @ first.influences
        fitted = Regression(angles - slopes @ miss, first.weights, slopes, 2)
        scores.append(miss / model.uncertainty(fitted).errors)
        naive.append(miss / (fitted.angles.std() / np.linalg.norm(slopes)))
    # The RMS of 80 unit normal numbers is 1 ± 0.08.
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.25
    assert (np.std(naive) > 2) == bool(shared_deg)


def test_unknowns_with_one_effect_are_undetermined_and_spoil_no_other():
    rng = np.random.default_rng(0)
    points = annulus_points(200, rng)
    x, y, _ = points.T
    regression = Regression(noise(points, rng, 3), np.ones(200), np.c_[x, 2 * x, y], 2)
    errors = NoiseModel(points).uncertainty(regression).errors
    assert errors[:2].min() > 1
    assert errors[2] == pytest.approx(np.radians(3) / np.linalg.norm(y), rel=0.5)
