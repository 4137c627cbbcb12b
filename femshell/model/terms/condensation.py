"""The cost of melting the order, which sets the size of a defect's core."""

from ufl.core.expr import Expr

from femshell.model.local import At


def condensation(at: At, k: float) -> Expr:
    """k(1 − |z|²)²/(4p²ξ²)."""
    return at.parameter(k / (4 * at.symmetry**2)) / at.core**2 * (1 - at.order_squared) ** 2
