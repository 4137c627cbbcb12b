"""The energy with its first and second variation, compiled once and bound to many meshes."""

import dataclasses
import functools

from mpi4py import MPI  # noqa: F401  # isort: skip

import basix
import basix.ufl
import dolfinx
import ufl

from femshell.energies.angle import Background, Moduli, anchoring_density, angle_energy_density
from femshell.solvers.forms import compile_template

# With Gauss–Lobatto nodes a cubic arc has almost exactly its circle's mean radius.
GEOMETRY = basix.ufl.element(
    "Lagrange", "triangle", 3, basix.LagrangeVariant.gll_warped, shape=(2,)
)


class Templates:
    """The elements of one `degree`, and the forms on them with stand-ins for the coefficients."""

    def __init__(self, degree: int, weak_rim: bool) -> None:
        domain = ufl.Mesh(GEOMETRY)
        quadrature_degree = max(2 * degree, 4)
        self.element = basix.ufl.element(
            "Lagrange", "triangle", degree, basix.LagrangeVariant.equispaced
        )
        self.background_element = basix.ufl.quadrature_element(
            "triangle", (len(Background._fields),), degree=quadrature_degree
        )
        self.quadrature_points = self.background_element.custom_quadrature()[0]

        space = ufl.FunctionSpace(domain, self.element)
        self.u, self.easy_u, self.rim_length = (ufl.Coefficient(space) for _ in range(3))
        self.background = ufl.Coefficient(ufl.FunctionSpace(domain, self.background_element))
        self.moduli = ufl.Constant(domain, (len(Moduli._fields),))
        self.surplus_charge = ufl.Constant(domain)

        moduli = Moduli(*self.moduli)
        dx = ufl.dx(domain, degree=quadrature_degree)
        self.energy = angle_energy_density(self.u, Background(*self.background), moduli) * dx
        if weak_rim:
            s = ufl.SpatialCoordinate(domain)
            misfit = self.u - self.easy_u + self.surplus_charge * ufl.atan2(s[1], s[0])
            ds = ufl.ds(domain, degree=2 * degree + 2)
            self.energy += anchoring_density(misfit, moduli) * self.rim_length * ds
        residual = ufl.derivative(self.energy, self.u)
        hessian = ufl.derivative(residual, self.u)
        self._compiled = [
            _outlined(compile_template(form)) for form in (self.energy, residual, hessian)
        ]

    def bind(
        self, space: dolfinx.fem.FunctionSpace, coefficients: dict, constants: dict
    ) -> list[dolfinx.fem.Form]:
        """The energy, residual and Hessian, given what each stand-in stands for."""
        return [
            dolfinx.fem.create_form(form, [space] * rank, space.mesh, {}, coefficients, constants)
            for rank, form in enumerate(self._compiled)
        ]


def _outlined(compiled: dolfinx.fem.forms.CompiledForm) -> dolfinx.fem.forms.CompiledForm:
    """Binding searches the form for its coefficients. A bare list of them is searched faster."""
    form = compiled.ufl_form
    terminals = [*form.coefficients(), *form.constants()]
    outline = sum(terminal[(0,) * len(terminal.ufl_shape)] for terminal in terminals)
    return dataclasses.replace(compiled, ufl_form=outline * ufl.dx(form.ufl_domain()))


templates = functools.cache(Templates)
