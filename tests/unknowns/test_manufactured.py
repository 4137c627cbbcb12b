"""Each kind of unknown converges to a manufactured solution on a torus, at the expected order.

A field u of spin p solves −D²u + mu = f, in the frame of the parallels and the meridians.
"""

import functools

import numpy as np
import pytest
import sympy
import ufl
from support import slope
from unknowns.common import AXIS, around, squared

import femshell

pytestmark = pytest.mark.slow

MASS = 4
PHI, THETA = sympy.symbols("phi theta", real=True)
RHO = 2 + sympy.cos(THETA)
SPINS = {"c": 0, "w": 1, "b": 3}
# The order's real part keeps its f off the negative axis, so that f has a smooth cube root.
EXACT = {
    "c": sympy.sin(THETA) * sympy.cos(PHI) + sympy.cos(THETA) / 2,
    "w": sympy.cos(THETA + PHI) + sympy.I * sympy.sin(PHI) / 2,
    "b": (6 + sympy.sin(THETA) * sympy.cos(PHI) + sympy.I * sympy.cos(THETA)) / 10,
}


def laplacian(u, spin):
    def along_parallel(v):
        return (v.diff(PHI) + sympy.I * spin * sympy.sin(THETA) * v) / RHO

    return (RHO * u.diff(THETA)).diff(THETA) / RHO + along_parallel(along_parallel(u))


def angles(points):
    x, y, z = points.T
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y) - 2)


def frame(points):
    phi, theta = angles(points)
    outward = np.column_stack([np.cos(phi), np.sin(phi), 0 * phi])
    return around(outward), np.outer(np.cos(theta), AXIS) - np.sin(theta)[:, None] * outward


def force(name):
    """A function of points: f itself for a scalar, or else the vector whose p-th power is f."""
    u, spin = EXACT[name], SPINS[name]
    evaluate = sympy.lambdify((PHI, THETA), MASS * u - laplacian(u, spin))

    def function(points):
        f = evaluate(*angles(points))
        if not spin:
            return f
        root, (first, second) = f[:, None] ** (1 / spin), frame(points)
        return root.real * first + root.imag * second

    return function


def forced(at):
    c, w, b = at["c"], at["w"], at["b"]
    gradients = squared(at.grad("c")) + squared(at.grad("w")) + squared(b.Dz)
    work = (
        c * at.function(force("c"))
        + ufl.dot(w, at.function(force("w"), 3))
        + b.alignment(at.function(force("b"), 3))
    )
    return gradients / 2 + MASS / 2 * (c**2 + squared(w) + b.order_squared) - work


@functools.cache
def solved(degree, mesh_size):
    unknowns = [femshell.Scalar("c"), femshell.Vector("w"), femshell.Order("b", 3, initial=around)]
    return femshell.solve(
        "torus:2",
        core=0.2,
        start=around,
        degree=degree,
        mesh_size=mesh_size,
        unknowns=unknowns,
        terms=[forced],
    )


def rms_error(state, name):
    points, values = state.field.points, state.field.values[name]
    if spin := SPINS[name]:
        first, second = frame(points)
        vector = np.sum(values * (first + 1j * second), axis=1)
        values = np.abs(vector) * np.exp(1j * spin * np.angle(vector))
    exact = sympy.lambdify((PHI, THETA), EXACT[name])(*angles(points))
    return np.sqrt(np.mean(np.abs(values - exact) ** 2))


@pytest.mark.parametrize("name", SPINS)
@pytest.mark.parametrize(("degree", "largest"), [(2, 2e-3), (3, 2e-4)])
def test_the_error_falls_as_one_power_more_than_the_degree(name, degree, largest):
    states = solved(degree, 0.7), solved(degree, 0.35)
    sizes = [len(state.field.points) ** -0.5 for state in states]
    errors = [rms_error(state, name) for state in states]
    assert sizes[0] > 1.4 * sizes[1]
    assert slope(sizes, errors) > degree + 0.5
    assert errors[1] < largest


def test_a_vector_is_tangent():
    field = solved(3, 0.7).field
    assert np.abs(np.sum(field.values["w"] * field.normals, axis=1)).max() < 1e-6
