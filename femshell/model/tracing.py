"""Calling a term with symbols, checking its result, and taking the numbers out of it."""

import numbers
from collections.abc import Callable
from typing import Any

import ufl
from ufl import classes
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from femshell.errors import InputError
from femshell.model.local import At, Symbol

_SPATIAL = (classes.CompoundDerivative, classes.Restricted)
_FOREIGN = (classes.GeometricQuantity, classes.Constant, classes.FormArgument)


def traced(what: str, density: Callable[[At], Any], at: At) -> Expr:
    """The term's `density` as a UFL scalar, in which each number is a parameter of `at`."""
    try:
        value = density(at)
        expression = at.parameter(float(value)) if isinstance(value, numbers.Real) else value
        _require_local_scalar(expression)
        return _without_numbers(expression, at)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    except Exception as error:
        raise InputError(
            f"{what} failed with {type(error).__name__}: {error}. "
            "It must use UFL's functions, such as ufl.sin, on the quantities of `at`"
        ) from error


def _require_local_scalar(expression: Any) -> None:
    if isinstance(expression, ufl.Form):
        raise InputError("it must return a scalar density, not its integral: leave out dx")
    if not isinstance(expression, Expr):
        raise InputError(f"it must return a UFL scalar, not {type(expression).__name__}")
    if expression.ufl_shape or expression.ufl_free_indices:
        shape = f"the shape {expression.ufl_shape}" if expression.ufl_shape else "free indices"
        raise InputError(f"it must return a scalar, but its result has {shape}")
    for node in unique_pre_traversal(expression):
        if isinstance(node, _SPATIAL):
            raise InputError(
                "it cannot take derivatives in space: use at.grad, at.gradient or at.Dz"
            )
        if isinstance(node, _FOREIGN) and not isinstance(node, Symbol):
            raise InputError("it may use only numbers and the quantities of `at`")
        if isinstance(node, classes.ComplexValue):
            raise InputError("it must be real: a complex number is a vector of its two parts")


def _without_numbers(expression: Expr, at: At) -> Expr:
    """Replace literals by parameters, in an order that does not depend on their values."""
    outlines: dict[int, int] = {}
    replaced: dict[int, Expr] = {}

    def is_number(node: Expr) -> bool:
        # UFL writes a difference as a sum with the factor −1.
        return isinstance(node, classes.RealValue) and node.value() not in (1, -1)

    def outline(node: Expr) -> int:
        if id(node) not in outlines:
            if isinstance(node, classes.MultiIndex):
                parts = [int(i) if isinstance(i, classes.FixedIndex) else -1 for i in node]
            elif isinstance(node, Symbol):
                parts = list(node.name.encode())
            else:
                parts = sorted(map(outline, node.ufl_operands))
            outlines[id(node)] = 0 if is_number(node) else hash((node._ufl_typecode_, *parts))
        return outlines[id(node)]

    def visit(node: Expr) -> Expr:
        if is_number(node):
            return at.parameter(node.value())
        if node._ufl_is_terminal_:
            return node
        if id(node) not in replaced:
            replaced[id(node)] = rebuild(node, *node.ufl_operands)
        return replaced[id(node)]

    def rebuild(node: Expr, *operands: Expr) -> Expr:
        if isinstance(node, classes.Power) and isinstance(operands[1], classes.RealValue):
            whole = float(operands[1]).is_integer()
            return visit(operands[0]) ** (int(operands[1]) if whole else visit(operands[1]))
        if isinstance(node, classes.BesselFunction):
            return type(node)(operands[0], visit(operands[1]))
        if isinstance(node, classes.Division) and is_number(operands[1]):
            return classes.Product(visit(operands[0]), at.parameter(1 / operands[1].value()))
        if isinstance(node, classes.Sum | classes.Product):
            operands = tuple(sorted(operands, key=outline))
        return node._ufl_expr_reconstruct_(*map(visit, operands))

    return visit(expression)
