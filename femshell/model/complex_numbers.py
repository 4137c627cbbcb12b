"""Complex arithmetic on UFL vectors of a real and an imaginary part."""

import ufl
from ufl.core.expr import Expr


def product(a: Expr, b: Expr) -> Expr:
    return ufl.as_vector([a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]])


def conjugate(a: Expr) -> Expr:
    return ufl.as_vector([a[0], -a[1]])


def times_i(a: Expr) -> Expr:
    return ufl.as_vector([-a[1], a[0]])


def phase(angle: Expr) -> Expr:
    """e^{i·angle}."""
    return ufl.as_vector([ufl.cos(angle), ufl.sin(angle)])
