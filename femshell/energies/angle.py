"""The lifted Frank energy in the angle ψ of the director, as the sharp-core solver writes it.

The director is n = cos ψ t₁ + sin ψ t₂ in the frame of `surfaces.chart`, and ψ = ψ_s + u. The
part ψ_s winds round the defects and is known; u is the finite-element unknown. All that is known
enters through one coefficient, so the same compiled form serves every surface and defect count.
"""

from typing import Any, NamedTuple

import ufl

from femshell.material import Material

type Expr = Any


class Background(NamedTuple):
    """What the density needs at a point, besides u. Vectors are in the frame (t₁, t₂)."""

    area: Expr  # per unit area of the chart
    angle: Expr  # ψ_s
    turn_1: Expr  # ∇ₛψ_s + A
    turn_2: Expr
    first_1: Expr  # ∇ₛs₁
    first_2: Expr
    second_1: Expr  # ∇ₛs₂
    second_2: Expr
    mean_curvature: Expr
    deviator_1: Expr
    deviator_2: Expr


class Moduli(NamedTuple):
    """The weights of the density's terms, in units of the mean of k1 and k3."""

    anisotropy: Expr
    mean_curvature: Expr
    deviator: Expr
    twofold: Expr
    fourfold: Expr
    symmetry: Expr
    anchoring: Expr

    @classmethod
    def of(cls, material: Material, anchoring: float) -> "Moduli":
        """A term in cos jψ survives the average over p arms only if p divides j."""
        p, scale = material.symmetry, material.coupling / material.stiffness
        return cls(
            anisotropy=material.anisotropy,
            mean_curvature=scale * material.k3,
            deviator=scale * (material.k3 + material.k2) / 2,
            twofold=scale * 2 * material.k3 * (2 % p == 0),
            fourfold=scale * (material.k3 - material.k2) / 2 * (4 % p == 0),
            symmetry=p,
            anchoring=anchoring / material.stiffness,
        )


def angle_energy_density(u: Expr, at: Background, moduli: Moduli) -> Expr:
    """W_d + C·W₀ per unit area of the chart."""
    turn_1 = at.turn_1 + u.dx(0) * at.first_1 + u.dx(1) * at.second_1
    turn_2 = at.turn_2 + u.dx(0) * at.first_2 + u.dx(1) * at.second_2
    cos, sin = ufl.cos(2 * (at.angle + u)), ufl.sin(2 * (at.angle + u))
    bend_minus_splay = cos * (turn_1**2 - turn_2**2) + 2 * sin * turn_1 * turn_2
    distortion = turn_1**2 + turn_2**2 - moduli.anisotropy * bend_minus_splay

    # n·Sn = H + along, and n⊥·Sn = across.
    along = cos * at.deviator_1 + sin * at.deviator_2
    across = cos * at.deviator_2 - sin * at.deviator_1
    fossil = (
        moduli.mean_curvature * at.mean_curvature**2
        + moduli.deviator * (at.deviator_1**2 + at.deviator_2**2)
        + moduli.twofold * at.mean_curvature * along
        + moduli.fourfold * (along**2 - across**2)
    )
    return (distortion + fossil) * at.area / 2


def anchoring_density(misfit: Expr, moduli: Moduli) -> Expr:
    """The cost, per unit length of rim, of an angle `misfit` from the easy direction."""
    return moduli.anchoring / 2 * (2 / moduli.symmetry * ufl.sin(moduli.symmetry * misfit / 2)) ** 2
