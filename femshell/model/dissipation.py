"""How the unknowns move, as densities of power from which the assembler makes the equations.

Each unknown x has a force μ = δF/δx. The terms below, differentiated by μ, give what ∂x/∂t has
beside −Mμ, and differentiated by the velocity u, minus the force on the fluid. Since one term gives
both, the discrete energy falls at exactly the rate of dissipation. docs/time.md has the equations.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from femshell.arrays import Floats
from femshell.model.complex_numbers import times_i
from femshell.model.energy import Energy, Term
from femshell.model.fluid import Fluid
from femshell.model.functions import PointFunction
from femshell.model.local import At, FieldJet
from femshell.model.model import Model
from femshell.model.unknowns import ORDER, Scalar, Unknown, Vector

VELOCITY, PRESSURE = "flow velocity", "flow pressure"
ACTIVITY, DIFFUSION, NOISE, SPEED = "the activity", "the diffusion", "the noise", "the speed"
_INERTIA, _POTENTIAL = "the inertia", "the potential"

# A trace of compressibility and friction makes the matrix quasi-definite: it needs no pivoting.
_TRACE = 1e-8


class Flow(NamedTuple):
    """The material's motion at a point, in the frame."""

    velocity: Expr
    gradient: Expr
    """P(∇ₛu)P."""
    relative: Expr
    """The tangential velocity past the nodes."""
    spreading: Expr = 0
    """The divergence of the nodes' own velocity."""
    spin: Expr = 0
    """How fast the frame turns about the normal."""


class Supplied:
    """Stands for a function of so many parts, whose values the discretisation sets."""

    def __init__(self, size: int) -> None:
        self.size = size

    def __call__(self, points: Floats) -> Floats:
        return np.zeros((len(points), self.size))


class Dissipation:
    """The motion of a `model`'s unknowns, in a `fluid` or with no flow, at a `temperature`."""

    def __init__(self, model: Model, fluid: Fluid | None, temperature: float) -> None:
        self.model, self.fluid, self.temperature = model, fluid, temperature
        self.time_unit = model.length**2 / (model.energy_unit * model.symmetry**2)
        self.power_unit = model.energy_unit / self.time_unit
        self.forces = [*map(self._force_on, model.unknowns)]
        self.velocity = Vector(VELOCITY).changed(amplitude=model.length / self.time_unit)
        self.noise = Supplied(
            sum(2 if u.conserved else u.parts for u in model.unknowns) + 5 * bool(fluid)
        )
        self.layers = {u.name: Supplied(3) for u in model.unknowns if u.spin and self._is_held(u)}

    def scaled_mobility(self, unknown: Unknown) -> float:
        """M, in the model's units and the unknown's amplitude."""
        model = self.model
        per_area = mobility(unknown) / model.length ** (4 if unknown.conserved else 2)
        return per_area * self.time_unit * model.energy_unit / unknown.amplitude**2

    def power(self) -> Energy | None:
        """Of the unknowns, their forces and the velocity. None if they only relax."""
        terms, everything = self._power_terms(), [*self.model.unknowns, *self.forces, self.velocity]
        return Energy(terms, everything, size=self.model.length) if terms else None

    def _power_terms(self) -> list[Term]:
        unknowns, terms = self.model.unknowns, []
        if self.fluid is not None:
            terms.append(Term("the transport", self._transport))
            if self.fluid.activity:
                terms.append(Term(ACTIVITY, self._active))
        for index, unknown in enumerate(unknowns):
            if unknown.source is not None:
                source = functools.partial(self._source, index=index)
                terms.append(Term(f"the source of {unknown.name}", source))
        if any(each.conserved for each in unknowns):
            terms.append(Term(DIFFUSION, self._diffusion))
        if self.temperature:
            terms.append(Term(NOISE, self._noise))
        return terms

    def viscous(self) -> Energy:
        """That whose Hessian by the last two unknowns is Stokes's matrix, and |u|²/2."""
        fluid = self.fluid
        assert fluid is not None
        amplitude = fluid.viscosity / self.time_unit
        pressure = Scalar(PRESSURE).changed(amplitude=amplitude, is_of_lower_degree=True)

        def stokes(at: At) -> Expr:
            drag = self._drag(at) + self._rim_drag(at) / 2 + self._trace(at)
            return drag + at[PRESSURE] * ufl.tr(self._flow(at).gradient)

        terms = [Term("the flow", stokes), Term(SPEED, self._speed)]
        return Energy(terms, [self.model.unknowns[0], self.velocity, pressure])

    def backflow(self, wavenumber: float) -> list[float]:
        """The most by which flow multiplies each unknown's mobility, up to a `wavenumber`."""
        factor = 1 + (self.fluid.backflow(wavenumber) if self.fluid else 0)
        return [factor if each.spin else 1.0 for each in self.model.unknowns]

    def step_weights(self, step: float) -> dict[str, float]:
        """Those of the terms of the `implicit` energy, for a scaled `step`."""
        weights = dict.fromkeys([*self.model.energy.names, _POTENTIAL], 1.0)
        return weights | {_INERTIA: 1 / (step * self.time_unit), DIFFUSION: step * self.time_unit}

    def implicit(self, mobilities: Sequence[float]) -> Energy:
        """The energy with terms whose Hessian is the matrix of an implicit step.

        Conserved scalars add their forces as unknowns. `mobilities` are factors on the others' own.
        """
        unknowns = self.model.unknowns
        pairs = [pair for pair in zip(unknowns, self.forces, strict=True) if pair[0].conserved]

        def inertia(at: At) -> Expr:
            return sum(
                at.parameter(0.5 / (factor * mobility(u))) * ufl.inner(*[at.jets[u.name].value] * 2)
                for u, factor in zip(unknowns, mobilities, strict=True)
                if not u.conserved
            )

        terms = [Term(_INERTIA, inertia)]
        if pairs:
            terms.append(
                Term(_POTENTIAL, lambda at: -sum(at[c.name] * at[mu.name] for c, mu in pairs))
            )
            terms.append(Term(DIFFUSION, self._diffusion))
        return self.model.energy.extended(terms, [force for _, force in pairs])

    def _flow(self, at: At) -> Flow:
        u = at.jets[VELOCITY]
        return Flow(u.value, u.slope, u.value)

    def _force_on(self, unknown: Unknown) -> Unknown:
        amplitude = self.model.energy_unit / self.model.length**2 / unknown.amplitude
        return Unknown(f"force on {unknown.name}", unknown.spin, 1).changed(amplitude=amplitude)

    def _force(self, at: At, index: int) -> Expr:
        """μ, for the unknown of an `index`."""
        return at.jets[self.forces[index].name].value

    def _speed(self, at: At) -> Expr:
        return ufl.dot(*[self._flow(at).velocity] * 2) / 2

    def _drag(self, at: At) -> Expr:
        return sum(each * each for each in self._drags(at)) / 2

    def _trace(self, at: At) -> Expr:
        fluid = self.fluid
        assert fluid is not None
        friction = at.parameter(_TRACE * fluid.viscosity / self.model.length**2) * self._speed(at)
        return friction - at.parameter(_TRACE / fluid.viscosity / 2) * at[PRESSURE] ** 2

    def _is_held(self, unknown: Unknown) -> bool:
        is_fixed = any(rim.is_fixed for rim in self.model.rims)
        return is_fixed if unknown.name == ORDER else unknown.rim is not None

    def _carried(self, at: At, unknown: Unknown, x: FieldJet) -> Expr:
        """T(u)x = −u·Dx + i·spin·(ω/2)x, and for the order 2λ(E₁₁ + iE₁₂) too."""
        assert self.fluid is not None
        u = self._flow(at)
        rate = -ufl.dot(x.slope, u.relative)
        if unknown.spin:
            vorticity = u.gradient[1, 0] - u.gradient[0, 1] - 2 * u.spin
            rate += at.parameter(unknown.spin / 2) * vorticity * times_i(x.value)
        if unknown.name == ORDER:
            rate += at.parameter(2 * self.fluid.alignment) * _shear(u)
        return rate

    def _transport(self, at: At) -> Expr:
        total, u = 0, self._flow(at)
        for index, unknown in enumerate(self.model.unknowns):
            x, mu = at.jets[unknown.name], at.jets[self.forces[index].name]
            if unknown.conserved:  # by parts, since the discrete div u is 0 only on average
                change = ufl.dot(u.relative, mu.slope) - u.spreading * mu.value
                total += (x.value - at.parameter(unknown.mean)) * change
            else:
                total += ufl.inner(self._force(at, index), self._carried(at, unknown, x))
        return total

    def _active(self, at: At) -> Expr:
        """−ζQ:E."""
        assert self.fluid is not None
        return -activity(at, self.fluid) * ufl.dot(at.z, _shear(self._flow(at)))

    def _source(self, at: At, index: int) -> Expr:
        source = self.model.unknowns[index].source
        assert source is not None
        return _scalar(source, at) * self._force(at, index)

    def _diffusion(self, at: At) -> Expr:
        return -sum(
            at.parameter(each.mobility / 2) * ufl.dot(*[at.jets[force.name].slope] * 2)
            for each, force in zip(self.model.unknowns, self.forces, strict=True)
            if each.conserved
        )

    def _drags(self, at: At) -> list[Expr]:
        """Those whose squares add up to 2ηE:E + Γ|u|²."""
        assert self.fluid is not None
        u, root = self._flow(at), at.parameter(math.sqrt(self.fluid.viscosity))
        friction = at.parameter(math.sqrt(self.fluid.friction))
        return [*(2 * root * _shear(u)), root * ufl.tr(u.gradient), *(friction * u.velocity)]

    def _noise(self, at: At) -> Expr:
        """√(2T) times white noise, on each root of the dissipation."""
        roots = self._drags(at) if self.fluid else []
        for unknown, force in zip(self.model.unknowns, self.forces, strict=True):
            mu = at.jets[force.name]
            parts = mu.slope if unknown.conserved else mu.value if unknown.spin else [mu.value]
            roots += [at.parameter(math.sqrt(mobility(unknown))) * part for part in parts]
        white = at.function(self.noise, self.noise.size)
        return at.parameter(math.sqrt(2 * self.temperature)) * ufl.dot(white, ufl.as_vector(roots))

    def _rim_drag(self, at: At) -> Expr:
        """The dissipation that the elements miss along a rim where an unknown is held.

        There x is still, so Mμ = T(u)x, while the discrete μ is 0. The difference is that value
        times a thin layer, the part of the rim's x that no free node can represent. Without its
        drag the flow would converge only at first order.
        """
        total = 0
        for unknown in (each for each in self.model.unknowns if each.name in self.layers):
            share, *value = at.function(self.layers[unknown.name], 3)
            rate = self._carried(at, unknown, FieldJet(ufl.as_vector(value), ufl.zero(2, 2)))
            total += share * at.parameter(1 / mobility(unknown)) * ufl.dot(rate, rate)
        return total


def activity(at: At, fluid: Fluid) -> Expr:
    """ζ."""
    if isinstance(fluid.activity, PointFunction):
        return at.function(fluid.activity)
    return _scalar(fluid.activity, at) if callable(fluid.activity) else at.parameter(fluid.activity)


def _scalar(function: Callable, at: At) -> Expr:
    value = function(at)
    return at.parameter(value) if isinstance(value, int | float) else value


def mobility(unknown: Unknown) -> float:
    """An order's mobility is that of its angle."""
    return unknown.mobility * max(unknown.spin, 1) ** 2


def _shear(u: Flow) -> Expr:
    """E₁₁ + iE₁₂, the traceless part of the strain rate."""
    g = u.gradient
    return ufl.as_vector([g[0, 0] - g[1, 1], g[0, 1] + g[1, 0]]) / 2
