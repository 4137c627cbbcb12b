import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

from femshell import calculus as fc
from femshell.arrays import dot, norm, unit
from femshell.calculus.tensors import outer, vector


@pytest.fixture(scope="module")
def pear():
    """The profile of a pear-like surface, then r, ν and their derivatives by (ϑ, φ)."""
    t, phi, a, b = sp.symbols("t phi a b", real=True)
    rho_z = sp.Matrix([sp.sin(t) * (1 + a * sp.cos(t)), 1.3 * sp.cos(t) + b * sp.cos(2 * t)])
    r = sp.Matrix([rho_z[0] * sp.cos(phi), rho_z[0] * sp.sin(phi), rho_z[1]])
    normal = r.diff(t).cross(r.diff(phi))
    normal /= sp.sqrt(normal.dot(normal))
    parts = [rho_z, rho_z.diff(t), rho_z.diff(t, 2)]
    parts += [part for v in (r, normal) for part in (v, v.diff(t), v.diff(phi))]
    function = sp.lambdify([t, phi, a, b], [list(part) for part in parts], cse=True)
    return lambda *arguments: [vector(*part) for part in function(*arguments)]


@pytest.fixture
def angles(rng):
    return rng.uniform(0.01, np.pi - 0.01, 50), rng.uniform(0, 2 * np.pi, 50)


def test_points_frame_curvature_and_crust(pear, angles, rng):
    t, phi = angles
    *profile, r, r_t, r_phi, normal, normal_t, normal_phi = pear(t, phi, *rng.uniform(-0.2, 0.2, 2))
    assert_allclose(fc.revolution_points(profile, phi), r, atol=1e-14)
    frame = fc.revolution_frame(profile, phi)
    assert_allclose(frame, [unit(r_t), unit(r_phi), normal], atol=1e-13)
    values = fc.revolution_curvatures(profile)
    tensor = sum(values[:, i, None, None] * outer(frame[i], frame[i]) for i in range(2))
    dual = np.linalg.pinv(np.stack([r_t, r_phi], axis=-1))
    assert_allclose(tensor, np.stack([normal_t, normal_phi], axis=-1) @ dual, atol=1e-11)
    assert_allclose(fc.crust(profile, phi, -0.05), r - 0.05 * normal, atol=1e-13)
    assert_allclose(np.cos(fc.polar_angle(profile)), r[:, 2] / norm(r), atol=1e-14)


@np.errstate(all="ignore")  # r_ϑ × r_φ, which is not used here, vanishes at the poles
def test_both_curvatures_agree_at_the_poles(pear):
    at_poles = fc.revolution_curvatures(pear(np.array([0, np.pi]), 1, 0.2, 0.1)[:3])
    nearby = fc.revolution_curvatures(pear(np.array([1e-5, np.pi - 1e-5]), 1, 0.2, 0.1)[:3])
    assert_allclose(at_poles, nearby, rtol=1e-8)


def test_a_radial_height_has_the_curvatures_of_its_graph(rng):
    x, y, rho = sp.symbols("x y rho", real=True)
    a, b = rng.uniform(0.5, 2, 2)
    h = a * sp.cos(3 * b * rho) + rho**3
    graph = h.subs(rho, sp.sqrt(x**2 + y**2))
    radial = sp.lambdify(rho, [rho, h, h.diff(rho), h.diff(rho, 2)])
    planar = sp.lambdify([x, y], [[graph.diff(x), graph.diff(y)], sp.hessian(graph, [x, y])])
    for radius, phi in rng.uniform(0.1, 2, (10, 2)):
        profile = fc.radial_profile(*radial(radius))
        frame = fc.revolution_frame(profile, phi)
        revolved = fc.Curvatures(fc.revolution_curvatures(profile), np.stack(frame[:2]))
        gradient, hessian = planar(radius * np.cos(phi), radius * np.sin(phi))
        assert_allclose(revolved.tensor, fc.curvature_tensor(gradient, hessian), atol=1e-11)
        _, _, slope, second = radial(radius)
        roots = sorted([second / (1 + slope**2), slope / radius], reverse=True)
        assert_allclose(fc.secular_roots(gradient, hessian)[0], roots, atol=1e-11)


@pytest.mark.parametrize("eta", [0.4, 1, 2.5])
def test_the_spheroid_in_its_three_descriptions(angles, eta):
    (t, phi), b = angles, 1.7
    profile = fc.spheroid_profile(t, eta, b)
    stretch = np.cos(t) ** 2 + eta**2 * np.sin(t) ** 2
    expected = eta / b * vector(stretch**-1.5, stretch**-0.5)
    assert_allclose(fc.revolution_curvatures(profile), expected)
    assert_allclose(fc.spheroid_curvatures(b * np.sin(t), eta, b), expected)
    assert_allclose(expected[:, 1] / expected[:, 0], 1 + (eta**2 - 1) * np.sin(t) ** 2)
    points = fc.revolution_points(profile, phi)
    assert_allclose(fc.revolution_frame(profile, phi).normal, unit(points / [1, 1, eta**2]))
    height, gradient, hessian = fc.spheroid_height(points[:, :2], eta, b)
    assert_allclose(height, np.abs(points[:, 2]))
    assert_allclose(fc.principal_curvatures(gradient, hessian).values, np.sort(expected))
    assert_allclose(np.tan(fc.polar_angle(profile)), np.tan(t) / eta)
    assert_allclose(fc.spheroid_parameter(fc.polar_angle(profile), eta), t)


@pytest.mark.parametrize(("eta", "axis"), [(0.75, "parallel"), (4 / 3, "meridian")])
def test_oblate_spheroids_prefer_parallels_and_prolate_ones_meridians(angles, eta, axis):
    profile, phi = fc.spheroid_profile(angles[0] / 2, eta), angles[1]
    _, *derivatives = fc.spheroid_height(fc.revolution_points(profile, phi)[:, :2], eta)
    preferred = fc.preferred_directions(fc.principal_curvatures(*derivatives)).directions[:, 0]
    assert_allclose(np.abs(dot(preferred, getattr(fc.revolution_frame(profile, phi), axis))), 1)


def test_sampling_cap(rng):
    eta, t0, phi0 = rng.uniform(0.5, 2, 3)
    t, phi = rng.uniform(0, np.pi, 2000), rng.uniform(0, 2 * np.pi, 2000)
    normals = fc.revolution_frame(fc.spheroid_profile(t, eta), phi).normal
    centre = fc.revolution_frame(fc.spheroid_profile(t0, eta), phi0).normal
    product = eta**2 * np.cos(phi - phi0) * np.sin(t) * np.sin(t0) + np.cos(t) * np.cos(t0)
    speeds = np.hypot(np.cos(t), eta * np.sin(t)) * np.hypot(np.cos(t0), eta * np.sin(t0))
    inside = fc.in_cap(normals, centre, 0.5)
    assert 20 < inside.sum() < 1000
    assert np.array_equal(inside, product / speeds >= np.cos(0.5))
    apertures = fc.cap_aperture([0, np.pi / 2, np.pi], eta)
    assert_allclose(np.degrees(apertures), [6 * eta, 6 / eta, 6 * eta])
