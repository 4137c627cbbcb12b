import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from femshell import calculus as fc
from femshell.arrays import dot, norm
from femshell.calculus.tensors import apply, in_space, outer


def test_surface_gradient_of_scalars_vectors_and_tensors(at):
    height = fc.surface_gradient(at.gradient, at.gradient)
    assert_allclose(height, [0, 0, 1] - at.normal[:, 2:] * at.normal, atol=1e-14)
    position = fc.surface_gradient(at.basis, at.gradient, rank=1)
    assert_allclose(position, at.basis @ at.dual, atol=1e-13)
    assert_allclose(fc.surface_divergence(position), 2)
    grad_dyad = np.einsum("pi,pjk->pijk", at.n, at.grad_n)
    dyad = fc.surface_gradient(grad_dyad + grad_dyad.swapaxes(1, 2), at.gradient, rank=2)
    assert_allclose((dyad**2).sum((1, 2, 3)), 2 * (at.surface_grad_n**2).sum((1, 2)))


def test_director_gradient_divergence_and_curl(at):
    grad_n = fc.director_gradient(at.m, at.grad_m, at.gradient, at.hessian)
    assert_allclose(grad_n, at.surface_grad_n, atol=1e-12)
    assert_allclose(fc.surface_divergence(grad_n), dot(at.dual, at.grad_n.mT).sum(1), atol=1e-12)
    assert_allclose(fc.surface_curl(grad_n), np.cross(at.dual, at.grad_n.mT).sum(1), atol=1e-12)
    trace = fc.surface_divergence
    assert_allclose(trace(grad_n @ grad_n), trace(grad_n) ** 2, atol=1e-11)


def test_square_of_the_director_gradient(at):
    squared = (fc.director_gradient(at.m, at.grad_m, at.gradient, at.hessian) ** 2).sum((1, 2))
    along_normal = apply(at.grad_n, at.normal[:, :2])
    assert_allclose(squared, (at.grad_n**2).sum((1, 2)) - dot(along_normal, along_normal))


def test_curvature_tensor_is_the_surface_gradient_of_the_normal(at):
    tensor = fc.curvature_tensor(at.gradient, at.hessian)
    assert_allclose(tensor, at.curvature, atol=1e-12)
    jacobian = at.jacobian[:, None, None]
    factor = outer(at.normal, in_space(at.gradient)) / jacobian**2 + np.eye(3) / jacobian
    restricted = -factor @ np.pad(at.hessian, [(0, 0), (0, 1), (0, 1)])
    assert_allclose(tensor, restricted @ fc.tangent_projector(at.normal), atol=1e-12)
    assert_allclose(apply(at.basis.mT @ restricted.mT, at.normal), 0, atol=1e-12)
    assert_allclose(at.basis.mT @ tensor @ at.basis, -at.hessian / jacobian, atol=1e-12)


@pytest.mark.parametrize("route", ["height", "tensor"])
def test_principal_curvatures_are_the_eigenpairs(at, route):
    if route == "height":
        curvatures = fc.principal_curvatures(at.gradient, at.hessian)
    else:
        curvatures = fc.diagonalise_curvature(at.curvature, at.normal)
    values, directions = curvatures
    assert np.all(values[:, 0] <= values[:, 1])
    assert_allclose(directions @ at.curvature, values[..., None] * directions, atol=1e-12)
    assert_allclose(np.cross(directions[:, 0], directions[:, 1]), at.normal, atol=1e-13)
    assert_allclose(norm(directions), 1)
    assert_allclose(curvatures.gaussian, np.linalg.det(at.hessian) / at.jacobian**4, atol=1e-12)
    assert_allclose(2 * curvatures.mean, np.einsum("pii->p", at.curvature), atol=1e-12)


def test_secular_equation(at):
    roots, u = fc.secular_roots(at.gradient, at.hessian)
    metric = at.basis.mT @ at.basis
    expected = [scipy.linalg.eigvalsh(*pair)[::-1] for pair in zip(at.hessian, metric, strict=True)]
    assert_allclose(roots, expected, atol=1e-12)
    assert_allclose(u @ metric @ u.mT - np.eye(2), 0, atol=1e-13)
    assert_allclose(u @ at.hessian, roots[..., None] * (u @ metric), atol=1e-12)
    lifted = u @ at.basis.mT
    assert_allclose(fc.principal_curvatures(at.gradient, at.hessian).directions, lifted, atol=1e-13)


def test_umbilics_lose_no_digits_and_keep_an_orthonormal_frame(rng):
    _, gradient, hessian = fc.spheroid_height(rng.uniform(-1.3, 1.3, (500, 2)), 1, b=2)
    sphere = fc.principal_curvatures(gradient, hessian)
    assert_allclose(sphere.values, 0.5, rtol=1e-14)
    plane = fc.principal_curvatures(gradient, np.zeros((2, 2)))
    for curvatures in (sphere, plane):
        directions = curvatures.directions
        assert_allclose(directions @ directions.mT - np.eye(2), 0, atol=1e-14)
        assert np.all(fc.preferred_directions(curvatures, (1, 0.5, 2)).multiplicity == 0)


def test_a_tiny_split_of_an_umbilic_is_resolved():
    values, directions = fc.principal_curvatures([0, 0], [[-1, 1e-12], [1e-12, -1]])
    assert_allclose(values[1] - values[0], 2e-12, rtol=1e-3)
    assert_allclose(np.abs(directions[:, :2]), 0.5**0.5)
