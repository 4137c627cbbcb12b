"""Random heights and directors, and their derivatives by a route that shares nothing with femshell.

SymPy differentiates the embedding r(x, y) and the fields on it. The surface gradient then comes
from the dual basis, as in any textbook, with no lifting tensor.
"""

from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp

x, y = sp.symbols("x y", real=True)
c = sp.symbols("c:10", real=True)


def height_and_angle(x, y, c, functions):
    h = c[0] * x**2 + c[1] * x * y + c[2] * y**3 + c[3] * functions.sin(2 * x + c[4] * y) + c[5] * y
    return h, 3 * c[6] + c[7] * x * y + c[8] * functions.cos(3 * y + c[9] * x)


@pytest.fixture(scope="session")
def textbook():
    """A function of coefficients and points that gives every quantity there."""
    h, angle = height_and_angle(x, y, c, sp)
    basis = sp.Matrix([x, y, h]).jacobian([x, y])
    m = sp.Matrix([sp.cos(angle), sp.sin(angle)])
    n, normal = (v / sp.sqrt(v.dot(v)) for v in (basis * m, basis[:, 0].cross(basis[:, 1])))
    quantities = {
        "basis": basis,
        "gradient": basis[2, :].T,
        "hessian": sp.hessian(h, [x, y]),
        "m": m,
        "grad_m": m.jacobian([x, y]),
        "n": n,
        "grad_n": n.jacobian([x, y]),
        "normal": normal,
        "grad_normal": normal.jacobian([x, y]),
    }
    flat = sp.lambdify([x, y, *c], [e for matrix in quantities.values() for e in matrix], cse=True)

    def evaluate(coefficients, points):
        columns = iter(np.broadcast_arrays(*flat(*points.T, *coefficients)))
        at = SimpleNamespace(points=points)
        for name, matrix in quantities.items():
            values = np.stack([next(columns) for _ in matrix], axis=-1).astype(float)
            setattr(at, name, values if matrix.cols == 1 else values.reshape(-1, *matrix.shape))
        at.dual = np.linalg.pinv(at.basis)
        at.surface_grad_n, at.curvature = at.grad_n @ at.dual, at.grad_normal @ at.dual
        at.across = np.cross(at.normal, at.n)
        at.jacobian = np.sqrt(np.linalg.det(at.basis.mT @ at.basis))
        return at

    evaluate.fields = height_and_angle
    return evaluate


@pytest.fixture(params=range(4), ids="seed{}".format)
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def at(textbook, rng):
    """Sixty random points of a random surface with a random director."""
    return textbook(rng.uniform(-1.5, 1.5, 10), rng.uniform(-1, 1, (60, 2)))
