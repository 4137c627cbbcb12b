"""The excess of splay over bend, or of bend over splay."""

import ufl
from ufl.core.expr import Expr

from femshell.model.complex_numbers import conjugate, product, times_i
from femshell.model.local import At


def anisotropy(at: At, k1: float, k3: float) -> Expr:
    """At full order, |k1 − k3|/2 times the square of the stiffer of splay and bend.

    Being a square, it is bounded below, which the usual cubic term is not. It is for p = 1 and 2.
    """
    divergence = at.Dz[:, 0] - times_i(at.Dz[:, 1])
    mirrored = conjugate(divergence) if at.symmetry == 1 else product(at.z, conjugate(divergence))
    stiffer = divergence + at.parameter(1 if k1 > k3 else -1) * mirrored
    return at.parameter(abs(k1 - k3) / (8 * at.symmetry**2)) * ufl.dot(stiffer, stiffer)
