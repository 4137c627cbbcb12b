"""The discrete energy against its own differences, and against Frank's energy of known fields."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI  # noqa: F401
from support import slope

import femshell
from femshell.discretisation.grid import flat_grid
from femshell.discretisation.system import System
from femshell.discretisation.transfer import to_degree
from femshell.discretisation.values import joined, order_of
from femshell.frames import direction, to_complex
from femshell.material import Material, Rim
from femshell.model.problem import Problem
from femshell.studies.models import finite_model

FREE = Rim()


def grid_on(surface, material, rim=FREE, mesh_size=0.5, degree=3):
    mesh = surface.triangulate(mesh_size)
    model = finite_model(Problem(surface, material, (rim,) * surface.has_rim), mesh)
    grid = flat_grid(replace(model, length=1.0, origin=np.zeros(3)), mesh.points, mesh.triangles)
    return to_degree(grid, degree).fine


def noise(grid, seed):
    return np.random.default_rng(seed).normal(size=(grid.count, 2))


def derivatives_along(energy, z, step, h=1e-5):
    """The value's difference quotient, the Hessian times the `step`, and the gradient's."""
    rise = (energy.value(z + h * step) - energy.value(z - h * step)) / (2 * h)
    hessian = energy.create_matrix()
    energy.hessian(z, hessian)
    vector = hessian.createVecRight()
    vector.array[:] = energy.packed(step)
    change = (energy.gradient(z + h * step) - energy.gradient(z - h * step)) / (2 * h)
    return rise, energy.unpacked((hessian * vector).array), change


@pytest.mark.parametrize(
    ("symmetry", "degree", "rim"),
    [(1, 3, Rim(30.0)), (2, 2, Rim(70.0, 3.0)), (2, 3, FREE), (4, 1, Rim(0.0)), (6, 2, FREE)],
)
def test_gradient_and_hessian_match_differences(symmetry, degree, rim):
    surface = femshell.Graph("0.5*x^2 - 0.3*y^2 + 0.2*x*y^2")
    grid = grid_on(surface, Material(0.7, 1.9, 1.3, symmetry, 1.7), rim, degree=degree)
    energy = System(grid, 0.3)
    z, step = energy.imposed(noise(grid, 0)), noise(grid, 1) * energy.free
    rise, product, change = derivatives_along(energy, z, step)
    assert grid.inner(energy.gradient(z), step) == pytest.approx(rise, rel=1e-6)
    assert np.abs(product - change).max() < 1e-7 * np.abs(change).max()


def tilted_on_torus(grid, alpha):
    """z for a director at the angle `alpha` from the parallels."""
    parallels = direction(to_complex(np.cross([0, 0, 1], grid.points), grid.normals))
    return joined([(parallels * np.exp(1j * alpha)) ** grid.model.symmetry])


def frank_on_torus(ratio, alpha, m):
    """The same field's W_d + C·W₀, from the torus's curvatures, averaged over the p directions."""
    t = np.linspace(0, 2 * np.pi, 200, endpoint=False)[:, None]
    angle = alpha + 2 * np.pi * np.arange(m.symmetry) / m.symmetry
    rho, cos, sin = ratio + np.cos(t), np.cos(angle), np.sin(angle)
    geodesic, parallel = np.sin(t) / rho, np.cos(t) / rho
    distortion = geodesic**2 * (m.k1 * sin**2 + m.k3 * cos**2)
    fossil = m.k3 * (parallel * cos**2 + sin**2) ** 2 + m.k2 * ((1 - parallel) * sin * cos) ** 2
    return 2 * np.pi**2 * np.mean((distortion + m.coupling * fossil) * rho)


@pytest.mark.parametrize("symmetry", range(1, 7))
@pytest.mark.parametrize("k", [(0.6, 1.7, 2.3), (2.3, 0.4, 0.9)])
def test_full_order_has_the_frank_energy(symmetry, k):
    material = Material(*k, symmetry, 1.4)
    grid = grid_on(femshell.Torus(2.5), material)
    value = System(grid, 1.0).value(tilted_on_torus(grid, 0.4)) * grid.model.energy_unit
    assert value == pytest.approx(frank_on_torus(2.5, 0.4, material), rel=2e-4)


@pytest.mark.parametrize(("degree", "order"), [(1, 2), (2, 4), (3, 4)])
def test_the_energy_of_a_smooth_field_converges(degree, order):
    material, sizes, errors = Material(0.6, 1.7, 2.3), [0.4, 0.28, 0.2], []
    for size in sizes:
        grid = grid_on(femshell.Torus(2.5), material, mesh_size=size, degree=degree)
        value = System(grid, 1.0).value(tilted_on_torus(grid, 0.4)) * grid.model.energy_unit
        errors.append(abs(value / frank_on_torus(2.5, 0.4, material) - 1))
    assert slope(sizes, errors) > order - 0.4
    assert errors[-1] < {1: 1e-2, 2: 1e-4, 3: 1e-5}[degree]


@pytest.mark.parametrize("symmetry", [1, 2])
@pytest.mark.parametrize("k", [(0.02, 5, 1), (1, 0, 0.02)])
def test_unequal_constants_leave_the_energy_bounded_below(symmetry, k):
    """The usual cubic term would run to −∞ on rough fields of large modulus."""
    grid = grid_on(femshell.Ellipsoid(1, 0.8, 0.5), Material(*k, symmetry), degree=2)
    energy = System(grid, 1.0)
    for scale in (0.1, 1, 3, 30):
        for turn in (1, 1j, -1):
            assert (
                energy.moments(joined([turn * scale * order_of(noise(grid, 0))])).sum(axis=1).min()
                > 0
            )


def test_held_zeros_add_their_penalty_with_its_derivatives():
    grid = grid_on(femshell.Graph("0.5*x^2 - 0.3*y^2"), Material(1, 1, 1, 2, 1))
    free, held = System(grid, 0.3), System(grid, 0.3)
    cells, strengths = np.array([0, 5]), np.array([300.0, 700.0])
    held.hold_zeros(cells, grid.element.nodes[[1, 4]], strengths)
    z, step = noise(grid, 0), noise(grid, 1)
    squares = np.abs(order_of(z)[grid.nodes[cells, [1, 4]]]) ** 2
    assert held.value(z) - free.value(z) == pytest.approx(strengths @ squares / 2)
    rise, product, change = derivatives_along(held, z, step)
    assert grid.inner(held.gradient(z), step) == pytest.approx(rise, rel=1e-6)
    assert product == pytest.approx(change, rel=1e-6, abs=1e-6)
