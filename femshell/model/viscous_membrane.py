"""The dissipation of a membrane that is viscous, cannot stretch, and changes its shape.

The nodes rise along the normals of a reference shape, and the material flows past them. Its
velocity is the sum of the two. The tilt is carried by the rise as the order is by the flow, so it
stays normal to the surface, and its force reaches the fluid through the same term.

Forces are per area of the reference, which keeps their mass matrix constant. Those on conserved
scalars are not, since their gradients are needed.
"""

import functools

import ufl
from ufl.core.expr import Expr

from femshell.model.dissipation import PRESSURE, SPEED, VELOCITY, Dissipation, Flow, mobility
from femshell.model.energy import Energy, Term
from femshell.model.fluid import Fluid
from femshell.model.local import At
from femshell.model.membrane import TILT, shear
from femshell.model.model import Model
from femshell.model.unknowns import Scalar, Vector

RISE = "shell rise"
DRAG, INEXTENSIBILITY, TRACE = "the drag", "the inextensibility", "the trace"
RELAXATION, VOLUME, SHEAR = "the relaxation", "the volume", "the shear"
TENSION = "the tension"


class ViscousMembrane(Dissipation):
    """The motion of a `model`'s unknowns in a `fluid`, and of the shape of its `free` model.

    The shell is kept from moving rigidly where nothing resists that. So it is where no net force or
    torque can act on it, or the cells' own small pull would make it drift.
    """

    def __init__(self, model: Model, free: Model, fluid: Fluid, keeps_volume: bool) -> None:
        super().__init__(model, fluid, 0.0)
        self.free, self.shape, energy = free, free.unknowns[-2:], model.energy
        self.all_forces = *self.forces, self._force_on(self.shape[1])
        tension = model.energy_unit / model.length**2
        self.flow = (
            Scalar(RISE).changed(amplitude=self.velocity.amplitude),
            self.velocity,
            # Only the matrix of an implicit stage has it, to express bending by first derivatives.
            Vector("shell tilting").changed(is_of_lower_degree=True),
            Scalar(PRESSURE).changed(amplitude=tension, is_of_lower_degree=True),
        )
        self.everything = *free.unknowns, *self.all_forces, *self.flow
        self.drag = (4 * fluid.viscosity + fluid.friction * model.length**2) * model.symmetry**2
        """That on a ripple, in the scaled units."""
        is_isotropic = energy.is_uniform and not energy.density.is_embedded
        rigid = 6 if is_isotropic or not fluid.friction else 3 * energy.is_uniform
        self._held = [Term(VOLUME, self._inflation)] * keeps_volume + [
            Term(f"the momentum {index}", functools.partial(self._momentum, index=index))
            for index in range(rigid)
        ]

    @functools.cached_property
    def powers(self) -> Energy:
        """The terms of `power`, and those of the relaxation and the tilt."""
        more = [Term(RELAXATION, self._relaxation), Term("the tilt", self._tilt)]
        return self._energy([*self._power_terms(), *more])

    @functools.cached_property
    def resistance(self) -> Energy:
        """That whose gradient by the flow balances the forces, and |u|²/2.

        The weights of the `constraints` among its terms are their multipliers.
        """
        terms = {DRAG: self._drag, INEXTENSIBILITY: self._stretching}
        terms |= {TENSION: lambda at: at[PRESSURE], TRACE: self._trace, SPEED: self._speed}
        return self._energy([*(Term(*each) for each in terms.items()), *self._held])

    @functools.cached_property
    def constraints(self) -> Energy | None:
        """Terms whose integrals the flow keeps at 0."""
        return self._energy(self._held) if self._held else None

    @functools.cached_property
    def stiffness(self) -> Energy:
        """The free energy with the work of the tension and the pressure, and a penalty on shear.

        Its Hessian need not be exact, and a tilt of lower degree halves the cost of its factors.
        """
        model, (height, tilt) = self.model, self.shape

        def volume(at: At) -> Expr:
            support = ufl.dot(at.position - at.parameter(model.origin.tolist()), at.normal)
            return at.parameter(model.energy_unit / model.length**3 / 3) * support

        terms = [
            Term(TENSION, lambda at: at[PRESSURE]),
            Term(SHEAR, functools.partial(shear, modulus=height.weight * model.energy_unit)),
            Term(VOLUME, volume),
        ]
        unknowns = *model.unknowns, height, tilt.changed(is_of_lower_degree=True), self.flow[-1]
        return self.free.energy.extended(terms, unknowns[-1:]).with_measures(unknowns)

    @functools.cached_property
    def contracted(self) -> Energy:
        """Half the squares of the conserved scalars, per area of the reference and its dilation."""

        def density(at: At) -> Expr:
            scalars = (each for each in self.model.unknowns if each.conserved)
            total = sum(at.parameter(0.5 / u.amplitude**2) * at[u.name] ** 2 for u in scalars)
            return total / at.dilation**2

        return self._energy([Term("the squares", density)])

    def _energy(self, terms: list[Term]) -> Energy:
        return Energy(terms, self.everything, size=self.model.length)

    def _flow(self, at: At) -> Flow:
        u, rise, (a, b) = at.jets[VELOCITY], at.jets[RISE], at.jets[TILT].value
        gradient = self._rise_gradient(at)
        of_nodes = ufl.as_matrix([[gradient[i, j] for j in range(2)] for i in range(2)])
        tilting, cosine = self._tilting(at), at.axis[2]
        return Flow(
            velocity=rise.value * at.axis + ufl.as_vector([*u.value, 0]),
            gradient=u.slope + of_nodes,
            relative=u.value,
            spreading=ufl.tr(of_nodes),
            spin=(b * tilting[0] - a * tilting[1]) * cosine**2 / (1 + cosine),
        )

    def _rise_gradient(self, at: At) -> Expr:
        """That of the nodes' velocity, with rows along e₁, e₂ and ν."""
        rise = at.jets[RISE]
        return ufl.outer(at.axis, rise.slope) + rise.value * at.axis_slope

    def _tilting(self, at: At) -> Expr:
        """The tilt's rate of change, for that of the normal, −ν·∇ₛv."""
        turning, tilt, cosine = -self._rise_gradient(at)[2, :], at.jets[TILT].value, at.axis[2]
        return turning / cosine + tilt * ufl.dot(tilt, turning) / (1 + cosine)

    def _force(self, at: At, index: int) -> Expr:
        is_conserved = self.model.unknowns[index].conserved
        return super()._force(at, index) / (1 if is_conserved else at.dilation)

    def _tilt(self, at: At) -> Expr:
        return ufl.dot(at.jets[self.all_forces[-1].name].value, self._tilting(at)) / at.dilation

    def _relaxation(self, at: At) -> Expr:
        return -sum(
            at.parameter(mobility(each) / 2) * ufl.inner(*[self._force(at, index)] * 2)
            for index, each in enumerate(self.model.unknowns)
            if not each.conserved
        )

    def _stretching(self, at: At) -> Expr:
        """p div u, by parts, so that the area's rate of change is exactly 0."""
        u, p = self._flow(at), at.jets[PRESSURE]
        return p.value * u.spreading - ufl.dot(p.slope, u.relative)

    def _inflation(self, at: At) -> Expr:
        pressure = self.model.energy_unit / self.model.length**3
        return at.parameter(pressure) * self._flow(at).velocity[2]

    def _momentum(self, at: At, index: int) -> Expr:
        """Along the three axes, and then about them."""
        model, u = self.model, self._flow(at).velocity
        momentum = u[0] * at.frame[0] + u[1] * at.frame[1] + u[2] * at.normal
        if index >= 3:
            arm = at.position - at.parameter(model.origin.tolist())
            momentum = ufl.cross(arm, momentum) * at.parameter(1 / model.length)
        return at.parameter(model.energy_unit / model.length**3) * momentum[index % 3]
