"""The equation of motion ∂z/∂t = T(u)z − h on a grid, in the model's scaled units.

With the mass matrix M, the energy's gradient g and the matrix B of u ↦ T(u)z, it is

    M ż = Bu − g,    h = M⁻¹g,    Stokes(u) = −Bᵀh/p² + the active force.

The same B stands in both, so the discrete energy falls at exactly the rate of dissipation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femshell.arrays import Complexes, Floats
from femshell.discretisation.system import FiniteEnergy
from femshell.frames import direction
from femshell.model.fluid import Fluid
from femshell.studies.evolve.factors import Factors
from femshell.studies.evolve.quadrature import Basis, Jet, Quadrature, products
from femshell.studies.evolve.stokes import Stokes


def transported(z: Jet, u: Jet, symmetry: int, alignment: float) -> Complexes:
    """T(u)z = −u·Dz + ip(ω/2)z + 2λ(E₁₁ + iE₁₂)."""
    advection = u.value * z.d + u.value.conj() * z.d_bar
    return (1j * symmetry) * u.d.imag * z.value + 2 * alignment * u.d_bar - advection


def force_density(z: Jet, h: Complexes, symmetry: int, fluid: Fluid) -> Jet:
    """What multiplies v, ∂v and ∂̄v in −δF[T(v)z] + ζQ:E(v)."""
    h = h / symmetry**2
    h_bar = h.conj()
    return Jet(
        h * z.d.conj() + h_bar * z.d_bar,
        (h_bar * z.value).imag * np.complex128(1j * symmetry),
        fluid.activity * z.value - 2 * fluid.alignment * h,
    )


@dataclass(frozen=True)
class Instant:
    """A field `z`, the energy's `gradient`, and M ż. With flow, also h, u and the force on u."""

    z: Complexes
    gradient: Complexes
    rate: Complexes
    h: Complexes | None = None
    u: Complexes | None = None
    force: Complexes | None = None


class Equations:
    """The motion under an `energy`, in a scaled `fluid` or with no flow."""

    def __init__(self, energy: FiniteEnergy, fluid: Fluid | None) -> None:
        self.energy, self.fluid, self.grid = energy, fluid, energy.grid
        self.area = self.grid.comm.allreduce(float(energy.areas.sum()))
        matrix = energy.create_matrix()
        energy.mass_matrix(matrix)
        energy.add_diagonal(matrix, energy.mass * ~energy.free)
        self.mass = Factors(matrix)
        self.mass.factorise()
        self._last: Instant | None = None
        self.dofs, self.mobility = self.grid.dofs, 1.0
        if fluid is not None:
            quadrature = Quadrature(self.grid)
            self._basis = Basis(quadrature, self.grid.model.symmetry)
            self.stokes = Stokes(quadrature, fluid, self._rim_drag(fluid))
            self.dofs += self.stokes.dofs
            self.mobility += fluid.backflow(math.pi * math.sqrt(self.grid.dofs / self.area))

    def _rim_drag(self, fluid: Fluid) -> Callable[[slice, Jet], Floats] | None:
        """The dissipation that the elements miss along a fixed rim.

        There z is still, so h = T(u)z, while the discrete h is 0. The difference is that value
        times a thin layer, the part of the rim's z that no free node can represent. Without its
        drag the flow would converge only at first order.
        """
        grid, basis, energy = self.grid, self._basis, self.energy
        if not any(rim.is_fixed for rim in grid.model.rims):
            return None
        held, p = energy.rims.target * ~energy.free, grid.model.symmetry
        layer = held - self._molecular_field(basis.projected(held) * energy.free)
        on_rim = direction(grid.in_cells(held).sum(axis=1))[:, None, None]

        def drag(part: slice, u: Jet) -> Floats:
            areas = basis.quadrature.areas[part] * np.abs(basis.values(layer, part)) ** 2
            z = Jet(on_rim[part], 0 * on_rim[part], 0 * on_rim[part])
            return products(areas, transported(z, u, p, fluid.alignment)) / p**2

        return drag

    def close(self) -> None:
        self.mass.close()
        if self.fluid is not None:
            self.stokes.close()

    def at(self, z: Complexes) -> Instant:
        """The last answer is kept, since a step starts where the one before was measured."""
        last = self._last
        if last is None or self.grid.comm.allreduce(not np.array_equal(last.z, z)):
            last = self._last = self._evaluated(z)
        return last

    def _evaluated(self, z: Complexes) -> Instant:
        gradient, fluid, grid = self.energy.gradient(z), self.fluid, self.grid
        if fluid is None:
            return Instant(z, gradient, -gradient)
        h, p = self._molecular_field(gradient), grid.model.symmetry
        order, flow = self._basis, self.stokes.basis
        jets = [(part, order.jet(z, part)) for part in grid.chunks()]
        forces = [
            flow.jet_moments(force_density(jet, order.values(h, part), p, fluid), part)
            for part, jet in jets
        ]
        force = grid.total(np.concatenate(forces))
        u = self.stokes.solve(force)
        rates = [
            order.moments(transported(jet, flow.jet(u, part), p, fluid.alignment), part)
            for part, jet in jets
        ]
        rate = grid.total(np.concatenate(rates)) * self.energy.free - gradient
        return Instant(z, gradient, rate, h, u, force)

    def _molecular_field(self, gradient: Complexes) -> Complexes:
        return self.grid.shared(self.mass.solve(self.energy.packed(gradient)).view(complex))

    def powers(self, now: Instant) -> tuple[float, float]:
        """The dissipation and the active stress's power. The energy changes by their difference."""
        h = self._molecular_field(now.gradient) if now.h is None else now.h
        rotational = self.grid.inner(h, now.gradient)
        if now.u is None or now.force is None:
            return rotational, 0.0
        viscous = self.grid.model.symmetry**2 * self.grid.inner(now.u, now.force)
        if self.fluid is None or not self.fluid.activity:
            return rotational + viscous, 0.0
        return rotational + viscous, viscous + self.grid.inner(h, now.rate + now.gradient)

    def rms_speed(self, now: Instant) -> float:
        if now.u is None:
            return 0.0
        flow = self.stokes.basis
        return math.sqrt(self.grid.inner(now.u, flow.projected(now.u)) / self.area)
