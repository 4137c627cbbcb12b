import numpy as np
import pytest
from numpy.testing import assert_allclose

from femshell import calculus as fc
from femshell.arrays import dot, norm
from femshell.calculus.tensors import apply


@pytest.fixture
def k(rng):
    return rng.uniform(0.3, 3, 3)


def fossil(n, curvature, k):
    turning = apply(curvature, n)
    return ((k[1] - k[2]) * norm(np.cross(turning, n)) ** 2 + k[2] * norm(turning) ** 2) / 2


def test_splay_twist_and_bend_are_those_of_the_divergence_and_curl(at, k):
    energy = fc.frank_energy(at.n, at.surface_grad_n, at.normal, k)
    divergence, curl = dot(at.dual, at.grad_n.mT).sum(1), np.cross(at.dual, at.grad_n.mT).sum(1)
    terms = k[:, None] / 2 * np.square([divergence, dot(at.n, curl), norm(np.cross(at.n, curl))])
    assert_allclose([energy.splay, energy.twist, energy.bend], terms, atol=1e-11)
    assert_allclose(energy.total, terms.sum(0))


def test_one_constant_gives_the_square_of_the_gradient(at):
    energy = fc.frank_energy(at.n, at.surface_grad_n, at.normal, 3)
    assert_allclose(energy.total, 1.5 * (at.surface_grad_n**2).sum((1, 2)))


def test_split_into_distortion_and_fossil_energy(at, k):
    energy = fc.frank_energy(at.n, at.surface_grad_n, at.normal, k, coupling=2.5)
    splay, bend = (dot(at.across, apply(at.surface_grad_n, v)) for v in (at.across, at.n))
    distortion, expected = (k[0] * splay**2 + k[2] * bend**2) / 2, fossil(at.n, at.curvature, k)
    assert_allclose([energy.distortion, energy.fossil], [distortion, 2.5 * expected], atol=1e-11)
    assert_allclose(energy.splay + energy.twist + energy.bend, distortion + 2.5 * expected)
    assert_allclose(fc.fossil_energy(at.n, at.curvature, at.normal, k), expected, atol=1e-11)


def test_fossil_energy_in_the_planar_principal_basis(at, k):
    roots, u = fc.secular_roots(at.gradient, at.hessian)
    components = np.linalg.solve(u.mT, at.m[..., None])[..., 0]
    principal = fc.principal_curvatures(at.gradient, at.hessian).directions
    assert_allclose(apply(principal, at.n), components / norm(components)[:, None], atol=1e-13)
    (m1, m2), (l1, l2), total = components.T**2, roots.T, dot(components, components)
    bracket = (k[1] - k[2]) * (l1 - l2) ** 2 * m1 * m2 / total + k[2] * (l1**2 * m1 + l2**2 * m2)
    energy = fc.planar_fossil_energy(at.m, at.gradient, at.hessian, k)
    assert_allclose(energy, bracket / (2 * at.jacobian**2 * total), atol=1e-11)
    assert_allclose(energy, fossil(at.n, at.curvature, k), atol=1e-11)


def test_a_constant_m_at_a_level_point_costs_the_squares_of_the_curvatures(rng):
    kappa, alpha = rng.normal(size=2), rng.uniform(0, np.pi, 20)
    m = np.stack([np.cos(alpha), np.sin(alpha)], axis=-1)
    grad_n = fc.director_gradient(m, np.zeros((2, 2)), [0, 0], np.diag(kappa))
    assert_allclose((grad_n**2).sum((1, 2)), m**2 @ kappa**2)


@pytest.mark.parametrize("k", [(1, 0.5, 2), (1, 0, 1), (2, 2, 2), (1, 3, 0.7)])
def test_preferred_directions_are_the_minima_of_a_search(at, k):
    curvatures = fc.principal_curvatures(at.gradient, at.hessian)
    preference = fc.preferred_directions(curvatures, k)
    alpha = np.linspace(0, np.pi, 2000, endpoint=False)[:, None, None]
    least = curvatures.directions[np.arange(60), np.abs(curvatures.values).argmin(1)]
    across = np.cross(at.normal, least)
    scan = fossil(np.cos(alpha) * least + np.sin(alpha) * across, at.curvature, k)
    assert np.all(preference.energy <= scan.min(0) + 1e-11)
    for i, angle in enumerate(preference.angles.T[..., None]):
        n = preference.directions[:, i]
        assert_allclose(fossil(n, at.curvature, k), preference.energy, atol=1e-11)
        assert_allclose(np.abs(dot(n, np.cos(angle) * least + np.sin(angle) * across)), 1)
    assert np.array_equal(preference.multiplicity, (scan < scan.min(0) + 1e-12).sum(0))
    assert preference.bistable.any() == (k[1] < k[2])


@pytest.mark.parametrize(
    ("values", "k", "degrees"),
    [
        ((-1, 1), (1, 1, 1), []),
        ((-1, 1), (1, 2, 1), [0, 90]),
        ((-1, 1), (1, 1, 2), [-45, 45]),
        ((1, 2), (1, 1, 0), [0, 90]),
        ((1, 2), (1, 0, 0), []),
        ((3, 3), (1, 0, 1), []),
        ((0, 2), (1, 0, 1), [0]),
    ],
)
def test_ties(values, k, degrees):
    preference = fc.preferred_directions(fc.principal_curvatures([0, 0], np.diag(values)), k)
    assert_allclose(np.degrees(preference.angles[: preference.multiplicity]), degrees)
