"""The UFL energies, compiled by DOLFINx, against the textbook route."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI
from numpy.testing import assert_allclose

from femshell import energies
from femshell.arrays import dot, norm
from femshell.calculus.tensors import apply
from femshell.errors import InputError

K = (1.3, 0.4, 2.1)


@pytest.fixture(scope="module")
def fem():
    from dolfinx import fem

    return fem


@pytest.fixture(scope="module")
def square():
    from dolfinx.mesh import create_unit_square

    return create_unit_square(MPI.COMM_SELF, 6, 6)


@pytest.fixture
def random_fields(fem, square, textbook, rng):
    """m and h in UFL, and the same as a function of points. New values compile nothing."""
    coefficients = rng.uniform(-1, 1, 10)
    h, angle = textbook.fields(
        *ufl.SpatialCoordinate(square), fem.Constant(square, coefficients), ufl
    )
    m = ufl.as_vector([ufl.cos(angle), ufl.sin(angle)])
    return m, h, lambda points: textbook(coefficients, points)


def at_centroids(fem, square, expressions):
    """The cells' centroids, and the values of the expressions there."""
    stacked = ufl.as_vector([*ufl.SpatialCoordinate(square), *expressions])
    cells = np.arange(square.topology.index_map(2).size_local, dtype=np.int32)
    values = fem.Expression(stacked, np.array([[1 / 3, 1 / 3]])).eval(square, cells)
    values = values.reshape(len(cells), -1)
    return values[:, :2], values[:, 2:].T


def frank_terms(at, angle, coupling):
    """Splay, twist and bend of n turned by `angle`, from its divergence and curl."""
    grad_across = np.cross(at.grad_normal.mT, at.n[:, None]) + np.cross(
        at.normal[:, None], at.grad_n.mT
    )
    n = np.cos(angle) * at.n + np.sin(angle) * at.across
    grad_n = np.cos(angle) * at.grad_n.mT + np.sin(angle) * grad_across
    divergence, curl = dot(at.dual, grad_n).sum(1), np.cross(at.dual, grad_n).sum(1)
    bend = dot(curl, at.normal) ** 2 + coupling * dot(curl, np.cross(at.normal, n)) ** 2
    return np.array(K)[:, None] / 2 * [divergence**2, coupling * dot(n, curl) ** 2, bend]


def test_lifted_density_is_the_square_of_the_surface_gradient(fem, square, random_fields):
    m, h, exact = random_fields
    densities = energies.lifted_energy_density(m, h, 3), energies.frank_energy_parts(m, h, 3).total
    points, values = at_centroids(fem, square, densities)
    at = exact(points)
    assert_allclose(values, [1.5 * (at.surface_grad_n**2).sum((1, 2)) * at.jacobian] * 2)


@pytest.mark.parametrize("symmetry", [2, 3, 4])
def test_frank_parts_averaged_over_the_arms(fem, square, random_fields, symmetry):
    m, h, exact = random_fields
    parts = energies.frank_energy_parts(m, h, fem.Constant(square, K), 0.6, symmetry)
    points, values = at_centroids(fem, square, parts)
    at, arms = exact(points), 2 * np.pi * np.arange(symmetry) / symmetry
    terms, intrinsic = (np.mean([frank_terms(at, arm, c) for arm in arms], 0) for c in (0.6, 0))
    total, distortion = terms.sum(0), intrinsic.sum(0)
    expected = np.array([*terms, distortion, total - distortion, total]) * at.jacobian
    assert_allclose(values, expected, atol=1e-12)


def test_anchoring_is_measured_on_the_surface(fem, square, random_fields):
    m, h, exact = random_fields
    form = energies.anchoring_energy(m, h, 25, 1.7, symmetry=3, ds=ufl.ds(degree=12))
    nodes, weights = np.polynomial.legendre.leggauss(40)
    corners, expected = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]), 0
    for start, side in zip(corners, np.roll(corners, -1, axis=0) - corners, strict=True):
        at = exact(start + np.outer(nodes + 1, side) / 2)
        velocity = apply(at.basis, side)
        from_tangent = np.arctan2(-dot(velocity, at.across), dot(velocity, at.n))
        misfit = np.sin(1.5 * (from_tangent + np.radians(90 - 25))) / 1.5
        expected += weights @ (1.7 / 2 * misfit**2 * norm(velocity)) / 2
    assert_allclose(fem.assemble_scalar(fem.form(form)), expected, rtol=1e-8)


@pytest.mark.parametrize("energy", [energies.lifted_energy, energies.frank_energy])
def test_a_level_height_may_be_a_number_or_a_constant(fem, square, energy):
    x = ufl.SpatialCoordinate(square)
    m, dx = ufl.as_vector([ufl.cos(2 * x[0]), ufl.sin(2 * x[0])]), ufl.dx(degree=1)
    cases = [(m, 0), (m, fem.Constant(square, 2.0)), ((1, 0), fem.Constant(square, 2.0))]
    values = [fem.assemble_scalar(fem.form(energy(*case, 3, dx=dx))) for case in cases]
    assert_allclose(values, [6, 6, 0])


def test_height_and_angle_may_be_functions(fem, square):
    """Across the ridge h = x²/2 the energy is (k/2)∫κ² ds, and along it nothing."""
    space = fem.functionspace(square, ("Lagrange", 2))
    h, angle = fem.Function(space), fem.Function(space)
    h.interpolate(lambda x: x[0] ** 2 / 2)
    m = ufl.as_vector([ufl.cos(angle), ufl.sin(angle)])
    form = fem.form(energies.lifted_energy(m, h, 3, ufl.dx(degree=8)))
    assert_allclose(fem.assemble_scalar(form), 1.5 * 5 / (3 * 2**1.5))
    angle.x.array[:] = np.pi / 2
    assert abs(fem.assemble_scalar(form)) < 1e-20


def test_mistakes_are_named(fem, square):
    x = ufl.SpatialCoordinate(square)
    with pytest.warns(UserWarning, match="degree 2"):
        energies.lifted_energy((1, 0), fem.Function(fem.functionspace(square, ("Lagrange", 1))))
    with pytest.raises(InputError, match="negative"):
        energies.frank_energy((1, 0), x[0], (1, 1, -1))
    with pytest.raises(InputError, match="one constant or three"):
        energies.frank_energy((1, 0), x[0], (1, 1))
    with pytest.raises(InputError, match="two components"):
        energies.lifted_energy(x[0], x[0])
    with pytest.raises(InputError, match="mesh"):
        energies.lifted_energy((1, 0), 0)
