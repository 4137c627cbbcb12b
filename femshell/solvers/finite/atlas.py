"""The UFL forms of the energy, assembled on batches of charts.

Every chart is a copy of the reference triangle, and its geometry is a coefficient. So one small
mesh and one set of compiled forms serve all cells of all surfaces.
"""

import functools

from mpi4py import MPI  # isort: skip

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl.core.expr import Expr

from femshell.arrays import Floats
from femshell.energies import finite_core
from femshell.energies.finite_core import Weights
from femshell.solvers.finite import charts
from femshell.solvers.finite.element import CORNERS, element
from femshell.solvers.forms import compile_form

BATCH = 128


class Atlas:
    """Cell integrals for rows of `data`, which hold a cell's nodal z and then its `chart`."""

    def __init__(self, degree: int) -> None:
        cell = element(degree)
        self._nodes = len(cell.nodes)
        domain = mesh.create_mesh(
            MPI.COMM_SELF,
            np.arange(3 * BATCH).reshape(-1, 3),
            basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)),
            np.tile(CORNERS, (BATCH, 1)),
        )
        scalars = fem.functionspace(domain, cell.ufl)
        pairs = fem.functionspace(domain, basix.ufl.blocked_element(cell.ufl, (2,)))
        samples = basix.ufl.quadrature_element(
            "triangle", (charts.WIDTH,), degree=cell.quadrature_degree
        )
        # The order in which these are made is their order in a row of data.
        z, chart = fem.Function(pairs), fem.Function(fem.functionspace(domain, samples))
        weights = fem.Constant(domain, np.zeros(len(Weights._fields)))
        density = _density(z, chart, Weights(*weights)) * chart[charts.AREA]
        dx = ufl.dx(degree=cell.quadrature_degree)
        gradient = ufl.derivative(density * dx, z)
        self._moments = compile_form(density * ufl.TestFunction(scalars) * dx)
        self._gradient = compile_form(gradient)
        self._hessian = compile_form(ufl.derivative(gradient, z))
        self._matrix = fem.create_matrix(self._hessian)
        self._dofs = scalars.dofmap.list.ravel()
        self._entries = self._find_entries(pairs.dofmap.list)

    def moments(self, data: Floats, weights: Weights) -> Floats:
        """The integrals of the energy density times each basis function, as (cells, nodes)."""
        return self._vectors(self._moments, data, weights, 1)[..., 0]

    def gradients(self, data: Floats, weights: Weights) -> Floats:
        """The derivatives of each cell's energy, as (cells, nodes, 2)."""
        return self._vectors(self._gradient, data, weights, 2)

    def hessians(self, data: Floats, weights: Weights) -> Floats:
        """The second derivatives, as (cells, nodes, 2, nodes, 2)."""
        constants, values = np.array(weights, dtype=float), self._matrix.data
        result = np.empty((len(data) // BATCH, len(self._entries)))
        for out, batch in zip(result, _batches(data), strict=True):
            values[:] = 0
            fem.assemble_matrix(self._matrix, self._hessian, constants=constants, coeffs=batch)
            np.take(values, self._entries, out=out, mode="clip")
        return result.reshape(-1, self._nodes, 2, self._nodes, 2)

    def _vectors(self, form: fem.Form, data: Floats, weights: Weights, width: int) -> Floats:
        constants = np.array(weights, dtype=float)
        result = np.zeros((len(data) // BATCH, len(self._dofs), width))
        for out, batch in zip(result, _batches(data), strict=True):
            fem.assemble_vector(out.ravel(), form, constants, batch)
        return np.take(result, self._dofs, axis=1).reshape(-1, self._nodes, width)

    def _find_entries(self, dofs: np.ndarray) -> np.ndarray:
        """Where each cell's block stands among the values of the sparse matrix."""
        rank_in_row = np.argsort(np.argsort(dofs, axis=1), axis=1)
        blocks = self._matrix.indptr[dofs][:, :, None] + rank_in_row[:, None, :]
        within = np.arange(4).reshape(2, 1, 2)
        return (4 * blocks[:, :, None, :, None] + within).ravel()


@functools.cache
def atlas(degree: int) -> Atlas:
    return Atlas(degree)


def _density(z: Expr, chart: Expr, weights: Weights) -> Expr:
    parts = list(chart)
    inverse = parts[charts.INVERSE]
    gradient = ufl.grad(z) * ufl.as_matrix([inverse[:2], inverse[2:]])
    connection = ufl.as_vector(parts[charts.CONNECTION])
    dz = finite_core.covariant_derivative(z, gradient, connection, weights)
    return (
        finite_core.distortion(z, dz, weights)
        + finite_core.condensation(z, weights)
        + finite_core.fossil(z, parts[charts.MEAN], ufl.as_vector(parts[charts.DEVIATOR]), weights)
    )


def _batches(data: Floats) -> list[dict[tuple[fem.IntegralType, int], Floats]]:
    return [{(fem.IntegralType.cell, 0): rows} for rows in data.reshape(-1, BATCH, data.shape[1])]
