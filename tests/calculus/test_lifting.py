import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import python

from femshell import calculus as fc
from femshell.arrays import dot, norm
from femshell.calculus.tensors import apply, in_space
from femshell.errors import InputError


def test_lifting_tensor_carries_a_curves_velocity_to_that_of_the_lifted_curve(at):
    lifted = apply(fc.lifting_tensor(at.gradient), in_space(at.m))
    assert_allclose(lifted, apply(at.basis, at.m), atol=1e-13)
    assert_allclose(dot(lifted, lifted), 1 + dot(at.gradient, at.m) ** 2)


def test_determinant_inverse_and_adjugate(at, rng):
    tensor = fc.lifting_tensor(at.gradient)
    assert_allclose(np.linalg.det(tensor), 1)
    assert_allclose(fc.inverse_lifting_tensor(at.gradient), np.linalg.inv(tensor), atol=1e-13)
    a, b = rng.normal(size=(2, 60, 3))
    assert_allclose(
        apply(fc.adjugate_lifting_tensor(at.gradient), np.cross(a, b)),
        np.cross(apply(tensor, a), apply(tensor, b)),
        atol=1e-12,
    )


def test_lift_and_projection_undo_each_other(at):
    assert_allclose(fc.lift(7 * at.m, at.gradient), at.n, atol=1e-14)
    assert_allclose(fc.project(at.n), at.m, atol=1e-14)


def test_normal_area_and_metric(at):
    assert_allclose(fc.normal(at.gradient), at.normal, atol=1e-14)
    assert_allclose(fc.area_element(at.gradient), at.jacobian)
    assert_allclose(fc.metric(at.gradient), at.basis.mT @ at.basis, atol=1e-13)
    assert_allclose(np.linalg.det(fc.metric(at.gradient)), 1 + dot(at.gradient, at.gradient))
    assert_allclose(fc.tangent_projector(at.normal), at.basis @ at.dual, atol=1e-13)


def test_transposed_lifting_tensor_takes_the_normal_to_the_vertical_and_keeps_the_hessian(at):
    transposed = fc.lifting_tensor(at.gradient).mT
    assert_allclose(apply(transposed, at.normal), np.outer(1 / at.jacobian, [0, 0, 1]), atol=1e-14)
    hessian = np.pad(at.hessian, [(0, 0), (0, 1), (0, 1)])
    assert_allclose(transposed @ hessian, hessian)


def test_cross_product_of_the_lift_and_the_tangent_projection(at):
    u, g, up = in_space(at.m), in_space(at.gradient), np.array([0, 0, 1])
    mu, squared = dot(g, u)[:, None], at.jacobian[:, None] ** 2
    projected = apply(fc.tangent_projector(at.normal), u)
    assert_allclose(projected, u - mu * (g - up) / squared, atol=1e-14)
    bracket = np.cross(u, up) - np.cross(u, g) - mu * np.cross(up, g)
    cross = mu * (bracket / squared + np.cross(up, u))
    lifted = apply(fc.lifting_tensor(at.gradient), u)
    assert_allclose(np.cross(lifted, projected), cross, atol=1e-13)
    sine = norm(cross) / (norm(lifted) * norm(projected))
    assert_allclose(np.sin(fc.projector_mismatch(at.m, at.gradient)), sine, atol=1e-13)


def test_lift_is_a_tangent_projection_only_along_and_across_the_slope(at):
    across = at.gradient[:, ::-1] * [-1, 1]
    assert fc.projector_mismatch([at.gradient, across], at.gradient).max() < 1e-14
    assert fc.projector_mismatch(at.gradient + across, at.gradient).min() > 1e-5


def test_points_broadcast_and_may_be_absent():
    assert fc.lift([1, 0], np.ones((4, 5, 2))).shape == (4, 5, 3)
    nothing = fc.principal_curvatures(np.ones((0, 2)), np.eye(2))
    assert fc.preferred_directions(nothing).directions.shape == (0, 2, 3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fc.project([[1, 0, 0], [0, 0, -2]]), "vertical.*index 1"),
        (lambda: fc.project([np.cos(np.pi / 2), 0, 1]), "vertical"),
        (lambda: fc.lift([0, 0], [1, 2]), "m is zero"),
        (lambda: fc.lift([1, 0, 0], [1, 2]), r"shape \(\.\.\., 2\)"),
        (lambda: fc.lift(np.ones((3, 2)), np.ones((4, 2))), "different numbers of points"),
        (lambda: fc.normal([np.nan, 0]), "finite"),
        (lambda: fc.normal([1e200, 0]), "too large"),
        (lambda: fc.normal(np.ma.masked_equal([1.0, 2.0], 2)), "finite"),
        (lambda: fc.normal([1j, 0]), "real numbers"),
        (lambda: fc.normal("steep"), "real numbers"),
        (lambda: fc.principal_curvatures([0, 0], [[1, 2], [0, 1]]), "symmetric"),
        (lambda: fc.director_gradient([2, 0], np.zeros((2, 2)), [0, 0], np.eye(2)), "unit"),
        (lambda: fc.order_tensor(-1, [1, 0, 0], [0, 0, 1]), "negative"),
        (lambda: fc.order_tensor(1, [1, 0, 1], [0, 0, 1]), "tangent"),
        (lambda: fc.order_tensor(1, [1, 0, 0], [0, 0, 1], rank=4), "from 1 to 3"),
        (lambda: fc.order_and_director(np.diag([1, 0, 0]), [0, 0, 1]), "traceless"),
        (lambda: fc.planar_fossil_energy([1, 0], [0, 0], np.eye(2), (1, -1, 1)), "negative"),
        (lambda: fc.spheroid_height([0.8, 0.8], 2), "inside the equator"),
        (lambda: fc.spheroid_curvatures(1.1, 2), "off the spheroid"),
        (lambda: fc.revolution_curvatures(fc.radial_profile(0, 0, -1, 0)), "tip"),
        (lambda: fc.radial_profile(-1, 0, 0, 0), "negative"),
        (lambda: fc.crust(fc.spheroid_profile(1, 1), 0, -1.5), "folds"),
    ],
)
def test_impossible_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_the_calculus_and_the_patchwork_model_need_only_numpy():
    done = python("-c", "import sys, femshell.calculus, femshell.patchwork; print(*sys.modules)")
    loaded = set(done.stdout.split())
    assert "femshell.patchwork" in loaded
    assert not loaded & {"dolfinx", "ufl", "mpi4py", "vtkmodules", "numba", "scipy", "matplotlib"}
