import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from femshell import calculus as fc
from femshell.arrays import dot, norm
from femshell.calculus.tensors import outer


@pytest.fixture
def order(rng):
    return rng.uniform(0.1, 2, 60)


def test_vector_and_quadrupolar_order(at, order):
    assert_allclose(fc.order_tensor(order, at.n, at.normal, 1), order[:, None] * at.n, atol=1e-14)
    tensor = fc.order_tensor(order, at.n, at.normal)
    expected = order[:, None, None] * (outer(at.n, at.n) - outer(at.across, at.across))
    assert_allclose(tensor, expected, atol=1e-14)
    values, vectors = np.linalg.eigh(tensor)
    assert_allclose(values, np.outer(order, [-1, 0, 1]), atol=1e-14)
    assert_allclose(np.abs(dot(vectors[..., 2], at.n)), 1)


def test_octupolar_order_is_the_symmetric_traceless_part_of_the_cube(at, order):
    tensor = fc.order_tensor(order, at.n, at.normal, 3)
    for axes in itertools.permutations((1, 2, 3)):
        assert_allclose(tensor.transpose(0, *axes), tensor, atol=1e-14)
    assert_allclose(np.einsum("piij->pj", tensor), 0, atol=1e-14)
    assert_allclose(np.einsum("pijk,pk->pij", tensor, at.normal), 0, atol=1e-14)
    projector = at.basis @ at.dual
    traces = sum(np.einsum(f"p{a},p{b}->pijk", projector, at.n) for a, b in _TRACES)
    expected = np.einsum("pi,pj,pk->pijk", at.n, at.n, at.n) - traces / 4
    assert_allclose(tensor, order[:, None, None, None] * expected, atol=1e-13)


_TRACES = (("ij", "k"), ("jk", "i"), ("ki", "j"))


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_order_and_director_are_recovered(at, order, rank):
    tensor = fc.order_tensor(order, at.n, at.normal, rank)
    found, n = fc.order_and_director(tensor, at.normal, rank)
    assert_allclose(found, order)
    assert_allclose(np.cos(rank * np.arctan2(dot(n, at.across), dot(n, at.n))), 1)
    _, n = fc.order_and_director(tensor, at.normal, rank, near=at.n + 0.5 * at.across)
    assert_allclose(n, at.n, atol=1e-13)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_lifting_keeps_the_order_and_lifts_the_director(at, order, rank):
    planar = fc.planar_order_tensor(order, at.m, rank)
    near = at.m if rank == 3 else None
    lifted = fc.lift_order_tensor(planar, at.gradient, rank, near)
    assert_allclose(lifted, fc.order_tensor(order, at.n, at.normal, rank), atol=1e-12)
    assert_allclose(fc.project_order_tensor(lifted, at.gradient, rank, near), planar, atol=1e-12)


def test_each_arm_of_an_octupole_lifts_to_another_tensor():
    planar = fc.planar_order_tensor(1, [1, 0], 3)
    first, second = fc.lift_order_tensor(planar, [2, 0], 3, near=[[1, 0], [-1, 1.7]])
    assert np.abs(first - second).max() > 0.05


def test_a_tensor_without_order_gives_a_unit_tangent(at):
    order, n = fc.order_and_director(np.zeros((3, 3)), at.normal)
    assert_allclose([order, dot(n, at.normal), norm(n) - 1], 0, atol=1e-14)
