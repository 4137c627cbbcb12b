"""The coupling of the director to the surface's curvature: the paper's fossil energy W₀."""

import ufl
from ufl.core.expr import Expr

from femshell.model.complex_numbers import product
from femshell.model.local import At


def coupling(at: At, weight: float, k2: float, k3: float) -> Expr:
    """`weight`·W₀, with W₀ = ½k₂(n⊥·Sn)² + ½k₃(n·Sn)², averaged over the p directions.

    W₀ has the harmonics 0, 2ψ and 4ψ, of which the average keeps the multiples of pψ.
    """
    p, z, square = at.symmetry, at.z, at.order_squared
    mean, deviator = at.mean_curvature, at.deviator
    twist, bend = at.parameter(weight * k2 / 2), at.parameter(weight * k3 / 2)
    isotropic = bend * mean**2 + (twist + bend) / 2 * ufl.dot(deviator, deviator)
    density = isotropic * ((1 + square) / 2 if p == 2 else square)
    if 2 % p == 0:
        twofold = z if p == 2 else product(z, z)
        density += 2 * bend * mean * ufl.dot(deviator, twofold)
    if 4 % p == 0 and k2 != k3:
        fourfold = z if p == 4 else product(twofold, twofold)
        if (
            p == 1
        ):  # a bare z⁴ would outgrow the condensation energy where the surface curves sharply
            fourfold *= 2 / (1 + square)
        density += (bend - twist) / 2 * ufl.dot(product(deviator, deviator), fourfold)
    return density
