"""UFL forms of a complex field z, integrated cell by cell on the reference triangle.

All that tells cells apart is a coefficient. So one set of compiled forms serves every cell of
every surface.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl.core.expr import Expr

from femshell.arrays import Floats
from femshell.discretisation import cell_loops
from femshell.discretisation.forms import compile_template

CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])

type Kernel = Callable[[Floats, Floats], Floats]


class CellIntegrals:
    """Integrals over the reference triangle, for rows that hold a cell's nodal z and then its data.

    Args:
        element: The element of each part of z.
        quadrature_degree: That of the rule at whose points the data are given.
        width: How many data each point has.
        constants: How many constants there are.
        integrand: A function of z, the data and the constants.
        parts: How many real parts z has.
    """

    def __init__(
        self,
        element: Any,
        quadrature_degree: int,
        width: int,
        constants: int,
        integrand: Callable[[Expr, list[Expr], Expr], Expr],
        parts: int = 2,
    ) -> None:
        domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
        space = functools.partial(ufl.FunctionSpace, domain)
        self._nodes, self._parts, self._scalars = element.dim, parts, space(element)
        self._by_parts = space(basix.ufl.mixed_element([element] * parts))
        samples = basix.ufl.quadrature_element("triangle", (width,), degree=quadrature_degree)
        # The order in which these are made is their order in a row.
        self._z = ufl.Coefficient(space(basix.ufl.blocked_element(element, (parts,))))
        data = ufl.Coefficient(space(samples))
        self._density = integrand(self._z, list(data), ufl.Constant(domain, (constants,)))
        self._dx = ufl.dx(domain, degree=quadrature_degree)

    @functools.cached_property
    def moments(self) -> Kernel:
        """The integrals of the density times each basis function, as (cells, nodes)."""
        form = self._density * ufl.TestFunction(self._scalars) * self._dx
        return self._kernel(form, (self._nodes,))

    @functools.cached_property
    def gradients(self) -> Kernel:
        """The derivatives of each cell's energy, as (cells, nodes, parts)."""
        form = ufl.derivative(self._density * self._dx, self._z)
        return self._kernel(form, (self._nodes, self._parts))

    @functools.cached_property
    def gradients_and_moments(self) -> Kernel:
        """Both in one pass, as (cells, nodes, parts + 1)."""
        element = basix.ufl.blocked_element(self._scalars.ufl_element(), (self._parts + 1,))
        *change, weight = ufl.TestFunction(ufl.FunctionSpace(self._scalars.ufl_domain(), element))
        form = ufl.derivative(self._density * self._dx, self._z, ufl.as_vector(change))
        form += self._density * weight * self._dx
        return self._kernel(form, (self._nodes, self._parts + 1))

    @functools.cached_property
    def hessians(self) -> Kernel:
        """The second derivatives, as (cells, parts, nodes, parts, nodes).

        With the nodes innermost, the compiler can vectorise the kernel's loops.
        """
        first = ufl.derivative(self._density * self._dx, self._z, ufl.TestFunction(self._by_parts))
        form = ufl.derivative(first, self._z, ufl.TrialFunction(self._by_parts))
        return self._kernel(form, 2 * (self._parts, self._nodes))

    def _kernel(self, form: ufl.Form, shape: tuple[int, ...]) -> Kernel:
        """A function of the rows and the constants."""
        compiled = compile_template(form)
        ufcx = compiled.ufcx_form
        assert ufcx.form_integral_offsets[1] == 1, "the form must be a single cell integral"
        function = ufcx.form_integrals[0].tabulate_tensor_float64
        address = int(compiled.module.ffi.cast("uintptr_t", function))
        # The Hessian of a quadratic energy does not depend on z, and its kernel expects none.
        has_z = ufcx.num_coefficients and ufcx.original_coefficient_positions[0] == 0
        first = 0 if has_z else self._parts * self._nodes

        def kernel(rows: Floats, constants: Floats) -> Floats:
            tensors = cell_loops.tabulate(address, rows[:, first:], constants, math.prod(shape))
            return tensors.reshape(len(rows), *shape)

        return kernel
