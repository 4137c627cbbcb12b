"""The lifted functional with its variations, compiled once and bound to many meshes."""

import dataclasses
import functools
from typing import Any

from mpi4py import MPI  # noqa: F401  # isort: skip

import basix
import basix.ufl
import dolfinx
import ufl

from femshell.discretisation.forms import compile_template
from femshell.energies.lifted import Lift, lifted_functional
from femshell.model.complex_numbers import phase, times_i
from femshell.model.energy import Density

_GLL = basix.LagrangeVariant.gll_warped
# With Gauss–Lobatto nodes a cubic arc has almost exactly its circle's mean radius.
GEOMETRY = basix.ufl.element("Lagrange", "triangle", 3, _GLL, shape=(2,))


class SharpForms:
    """The forms of a `density`, and perhaps a `rim`'s, with placeholders for their coefficients.

    The angle is ψ = ψ_s + u, where ψ_s winds round the defects and u is the unknown.
    """

    def __init__(self, density: Density, rim: Density | None, degree: int) -> None:
        domain, quadrature_degree = ufl.Mesh(GEOMETRY), max(2 * degree, 4)
        self.element = basix.ufl.element(
            "Lagrange", "triangle", degree, basix.LagrangeVariant.equispaced
        )
        # The energy holds the second derivatives of h, which must be more accurate than u. At
        # even degrees the errors from the normal's jumps between cells cancel.
        self.height_element = basix.ufl.element(
            "Lagrange", "triangle", 4 if degree == 1 else 6, _GLL
        )
        self.sample_element = basix.ufl.quadrature_element(
            "triangle", (3 + density.function_count,), degree=quadrature_degree
        )
        self.quadrature_points = self.sample_element.custom_quadrature()[0]

        space = ufl.FunctionSpace(domain, self.element)
        self.u, self.rim_winding = ufl.Coefficient(space), ufl.Coefficient(space)
        self.h = ufl.Coefficient(ufl.FunctionSpace(domain, self.height_element))
        self.samples = ufl.Coefficient(ufl.FunctionSpace(domain, self.sample_element))
        self.constants = ufl.Constant(domain, (len(density.constants),))
        self.rim_constants = ufl.Constant(domain, (len(rim.constants) if rim else 1,))
        self.numbers = ufl.Constant(domain, (5,))
        squeeze, symmetry, charge, easy_angle, strength = self.numbers

        s, (winding, along_1, along_2, *functions) = ufl.SpatialCoordinate(domain), self.samples
        lift, dx = Lift(s, self.h, squeeze), ufl.dx(domain, degree=quadrature_degree)
        angle, slope = winding + self.u, ufl.as_vector([along_1, along_2]) + ufl.grad(self.u)
        bulk = functools.partial(density, constants=self.constants, values=functions)
        energy = lifted_functional(bulk, angle, slope, lift, symmetry, dx)
        if rim is not None:
            tangent = lift.basis * times_i(s) / ufl.sqrt(ufl.dot(s, s))
            easy_axis = phase(symmetry * (easy_angle + ufl.atan2(-tangent[0], tangent[1])))
            angle = self.rim_winding + charge * ufl.atan2(s[1], s[0]) + self.u
            at = lift.primitives(angle, ufl.zero(2), symmetry)
            on_rim = rim(
                at._replace(easy_axis=easy_axis, anchoring=strength), self.rim_constants, []
            )
            length = ufl.sqrt(ufl.dot(tangent, tangent))
            energy += on_rim * length * ufl.ds(domain, degree=2 * degree + 2)
        residual = ufl.derivative(energy, self.u)
        mass = ufl.TrialFunction(space) * ufl.TestFunction(space) * lift.area * dx
        self._forms = {"energy": energy, "residual": residual, "mass": mass}
        self._forms["hessian"] = ufl.derivative(residual, self.u)
        self._compiled: dict[str, Any] = {}

    def bind(
        self, name: str, space: dolfinx.fem.FunctionSpace, coefficients: dict, constants: dict
    ) -> dolfinx.fem.Form:
        """The energy, residual, hessian or mass, given what each placeholder stands for."""
        form = self._forms[name]
        if name not in self._compiled:
            self._compiled[name] = _outlined(compile_template(form))
        spaces = [space] * len(form.arguments())
        return dolfinx.fem.create_form(
            self._compiled[name], spaces, space.mesh, {}, coefficients, constants
        )


def _outlined(compiled: dolfinx.fem.forms.CompiledForm) -> dolfinx.fem.forms.CompiledForm:
    """Binding searches the form for its coefficients. A bare list of them is searched faster."""
    form = compiled.ufl_form
    terminals = [*form.coefficients(), *form.constants()]
    outline = sum(terminal[(0,) * len(terminal.ufl_shape)] for terminal in terminals)
    return dataclasses.replace(compiled, ufl_form=outline * ufl.dx(form.ufl_domain()))


sharp_forms = functools.cache(SharpForms)
