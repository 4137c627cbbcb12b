"""Helfrich's energy of a fluid membrane."""

from ufl.core.expr import Expr

from femshell.model.local import At


def bending(at: At, modulus: float, spontaneous_curvature: float) -> Expr:
    """(κ/2)(κ₁ + κ₂ − c₀)²."""
    excess = at.mean_curvature - at.parameter(spontaneous_curvature / 2)
    return at.parameter(2 * modulus) * excess**2
