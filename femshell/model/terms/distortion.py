"""The distortion energy with one constant."""

import ufl
from ufl.core.expr import Expr

from femshell.model.local import At


def distortion(at: At, k: float) -> Expr:
    """(k/2)|Dz|²/p², which at full order is (k/2)|Dn|²."""
    return at.parameter(k / (2 * at.symmetry**2)) * ufl.inner(at.Dz, at.Dz)
