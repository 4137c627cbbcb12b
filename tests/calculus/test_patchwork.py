import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import curve_fit

from femshell import calculus as fc
from femshell import patchwork
from femshell.arrays import dot, norm
from femshell.calculus.tensors import outer, vector
from femshell.errors import InputError

ETAS = [0.2, 0.75, 1, 1 + 1e-9, 4 / 3, 5]
PHI = np.linspace(0, 2 * np.pi, 400, endpoint=False)
RADIAL, AZIMUTHAL = vector(np.cos(PHI), np.sin(PHI)), vector(-np.sin(PHI), np.cos(PHI))


def gradient_squared(p, eta, alpha):
    """|∇ₛn|² round a circle, of the field at the angle α to the radius, or else of e_x."""
    m, grad_m = [1, 0], np.zeros((2, 2))
    if alpha is not None:
        m = np.cos(alpha) * RADIAL + np.sin(alpha) * AZIMUTHAL
        grad_m = outer(np.cos(alpha) * AZIMUTHAL - np.sin(alpha) * RADIAL, AZIMUTHAL) / p
    _, gradient, hessian = fc.spheroid_height(p * RADIAL, eta)
    return (fc.director_gradient(m, grad_m, gradient, hessian) ** 2).sum((1, 2))


def ring_energy(p, eta, alpha):
    jacobian = fc.area_element(fc.spheroid_height([p, 0], eta)[1])
    return np.pi * p * jacobian * gradient_squared(p, eta, alpha).mean()


def test_the_papers_densities(rng):
    p, eta = rng.uniform(0.1, 0.9), rng.uniform(0.3, 3)
    s, cos2, sin2 = 1 + p**2 * (eta**2 - 1), np.cos(PHI) ** 2, np.sin(PHI) ** 2
    pole = eta**2 * (cos2 + (1 - p**2) * s * sin2) / (s * (1 + p**2 * (eta**2 * cos2 - 1)) ** 2)
    assert_allclose(gradient_squared(p, eta, None), pole)
    meridians = (p**2 * eta**2 + (1 - p**2) * s**2) / (p**2 * s**3)
    assert_allclose(gradient_squared(p, eta, 0), meridians)
    assert_allclose(gradient_squared(p, eta, np.pi / 2), p**-2)
    assert np.ptp(gradient_squared(p, eta, 0.7)) < 1e-11


def test_a_constant_planar_angle_does_not_lift_to_a_loxodrome():
    t, eta, alpha = np.array([0.3, 1.2]), 1.5, 0.7
    frame = fc.revolution_frame(fc.spheroid_profile(t, eta), 0)
    _, gradient, _ = fc.spheroid_height(vector(np.sin(t), 0), eta)
    n = fc.lift([np.cos(alpha), np.sin(alpha)], gradient)
    tangent = dot(n, frame.parallel) / dot(n, frame.meridian)
    assert_allclose(tangent, np.tan(alpha) / fc.area_element(gradient))


@pytest.mark.parametrize("eta", ETAS)
def test_closed_forms_match_the_integrals_of_the_lifted_energy(eta):
    e, alpha = 0.6, 0 if eta > 1 else np.pi / 2
    pole = quad(ring_energy, 0, e, (eta, None))[0]
    equator = quad(
        lambda t: ring_energy(np.sin(t), eta, alpha) * np.cos(t), np.arcsin(e), np.pi / 2
    )
    assert_allclose(patchwork.energy(e, eta, 3), [pole, 3 * e, equator[0]], rtol=1e-8)
    derivatives = [ring_energy(e, eta, None), 3, -ring_energy(e, eta, alpha)]
    assert_allclose(patchwork.energy_derivative(e, eta, 3), derivatives)


@pytest.mark.parametrize("eta", ETAS)
@pytest.mark.parametrize("line_energy", [-20, 0, 7.94, 300])
def test_prediction_is_the_global_minimum(eta, line_energy):
    seam = patchwork.predict(eta, line_energy)
    scan = patchwork.energy(np.linspace(1e-4, 1 - 1e-4, 10_000), eta, line_energy).total
    assert seam.energy.total <= scan.min() + 1e-12
    assert abs(patchwork.energy_derivative(seam.e, eta, line_energy).total) < 1e-9
    assert_allclose(np.tan(np.radians(seam.theta_deg)), seam.e / (eta * np.sqrt(1 - seam.e**2)))


def test_exact_limits():
    golden = (np.sqrt(5) - 1) / 2  # on the sphere, e² = cos Θ
    assert_allclose(patchwork.predict(1, 0).e ** 2, golden, rtol=1e-14)
    for eta in (1e-3, 1e3):
        assert_allclose(patchwork.predict(eta, 1e11).e, np.pi / 1e11, rtol=1e-9)
    assert_allclose([patchwork.eccentricity(eta) for eta in (0.6, 1, 1.25)], [0.8, 0, 0.6])


@pytest.mark.parametrize(("eta", "axis"), [(0.75, "parallel"), (2, "meridian")])
def test_director_field_up_to_the_equator(eta, axis):
    for p in (0.5, 1):
        frame = fc.revolution_frame(fc.spheroid_profile(np.arcsin(p), eta), PHI)
        assert_allclose(patchwork.director(p * RADIAL, eta, 0.4), getattr(frame, axis), atol=1e-7)
    inside = np.vstack([0.3 * RADIAL, [0, 0]])
    n = patchwork.director(inside, eta, 0.4)
    normal = fc.normal(fc.spheroid_height(inside, eta)[1])
    assert_allclose([dot(n, normal), n[:, 1], norm(n) - 1], 0, atol=1e-14)


def thetas(etas, line_energy):
    return np.array([patchwork.predict(eta, line_energy).theta_deg for eta in etas])


@pytest.mark.parametrize("line_energy", [-3, 0, 250])
def test_fit_recovers_the_line_energy(line_energy):
    fit = patchwork.fit_line_energy([0.5, 2], thetas([0.5, 2], line_energy))
    assert_allclose([fit.line_energy, fit.rms_deg], [line_energy, 0], atol=1e-8)


@pytest.mark.parametrize(
    ("errors", "cover_the_scatter"),
    [(None, False), ([0.5, 2, 1, 0.3], True), ([0.05, 0.2, 0.1, 0.03], False)],
)
def test_fit_to_noisy_angles_agrees_with_scipy(errors, cover_the_scatter):
    etas = np.array([0.5, 0.75, 4 / 3, 2])
    measured = thetas(etas, 5) + np.random.default_rng(0).normal(size=4)
    fit = patchwork.fit_line_energy(etas, measured, errors)
    best, variance = curve_fit(thetas, etas, measured, [1], errors, cover_the_scatter)
    assert_allclose([fit.line_energy, fit.standard_error**2], [*best, *variance[0]], rtol=1e-4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: patchwork.predict(0), "positive"),
        (lambda: patchwork.predict(1e300), "between"),
        (lambda: patchwork.predict(1, np.nan), "finite"),
        (lambda: patchwork.energy(1, 2), "between 0 and 1"),
        (lambda: patchwork.director([1, 1], 2, 0.5), "outside"),
        (lambda: patchwork.fit_line_energy([], []), "at least one"),
        (lambda: patchwork.fit_line_energy([1], [95]), "between 0 and 90"),
        (lambda: patchwork.fit_line_energy([1], [45], [0]), "positive"),
    ],
)
def test_impossible_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
