"""What a fit must ignore, and its options together, on textures known without the solver."""

import numpy as np
import pytest
from fitting.trials import RING, TUBE, on_tube
from pytest import approx
from textures import annulus_angles, annulus_points, noise, planar

import femshell

pytestmark = pytest.mark.slow

IN_PLACE = {"scale": 1, "centre": (0, 0, 0)}


def ring(noise_deg):
    rng = np.random.default_rng(2)
    points = annulus_points(300, rng)
    return points, planar(annulus_angles(points, 2.5) + noise(points, rng, noise_deg))


def fitted(points, directors, **keywords):
    return femshell.fit(points, directors, free="k3", **RING | IN_PLACE | keywords)


@pytest.fixture(scope="module")
def first():
    return fitted(*ring(2))


def test_the_order_and_the_signs_of_the_directors_do_not_matter(first):
    rng, (points, directors) = np.random.default_rng(0), ring(2)
    order, signs = rng.permutation(len(points)), rng.choice([-1, 1], (len(points), 1))
    second = fitted(points[order], signs * directors[order])
    value, error = first.fitted["k3"]["value"], first.fitted["k3"]["error"]
    assert second.fitted["k3"]["value"] == approx(value, abs=0.3 * error)
    assert second.residuals_deg == approx(first.residuals_deg[order], abs=0.1)


def test_the_first_guess_does_not_matter(first):
    second = fitted(*ring(2), k=(1, 1, 5))
    value, error = first.fitted["k3"]["value"], first.fitted["k3"]["error"]
    assert second.fitted["k3"]["value"] == approx(value, abs=0.3 * error)
    assert abs(value - 2.5) < 3 * error


def test_the_error_bar_grows_in_step_with_the_noise(first):
    noisier = fitted(*ring(6))
    assert noisier.fitted["k3"]["error"] == approx(3 * first.fitted["k3"]["error"], rel=0.2)
    assert noisier.misfit_deg == approx(3 * first.misfit_deg, rel=0.05)


def test_the_result_is_the_solve_at_the_fitted_value(first):
    solved = femshell.solve(**RING, k=(1, 1, first.fitted["k3"]["value"]), start=first)
    assert solved.energy == approx(first.energy, rel=1e-4)
    assert sum(first.figures["terms"].values()) == approx(first.energy)
    points, directors = ring(2)
    cosines = np.abs(np.sum(solved.sample(points) * directors, axis=1))
    assert np.abs(first.residuals_deg) == approx(np.degrees(np.arccos(cosines)), abs=0.5)


def test_a_vector_order_shows_the_same_bend():
    # The inner rim's outward normal points to the centre.
    result = fitted(*ring(0), symmetry=1, rim=(180, 90))
    assert result.fitted["k3"]["value"] == approx(2.5, abs=0.05)


def test_two_constants_with_one_effect_get_no_values_but_explain_the_data():
    """On a cylinder the tilt depends on C + H² alone."""
    data = on_tube(0, 2, np.random.default_rng(0))
    result = femshell.fit(*data, free=["coupling", "hz"], field=(0, 0, 1.5), **TUBE | IN_PLACE)
    assert result.misfit_deg < 0.3
    assert result.inputs["coupling"] + result.inputs["field"][2] ** 2 == approx(4, rel=0.01)
    assert result.fitted["coupling"]["value"] is None
