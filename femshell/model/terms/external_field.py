"""The energy in a uniform magnetic or electric field.

A file here that assigns PARAMETERS is found by itself. It loads for `--help`, so it imports UFL
only inside its term.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from femshell.errors import InputError, finite
from femshell.material import LARGEST_RATIO, as_list
from femshell.model.parameters.declaration import (
    Component,
    Flag,
    Parameter,
    Scale,
    Setter,
    entry_setter,
)

if TYPE_CHECKING:
    from ufl.core.expr import Expr

    from femshell.model.local import At
    from femshell.model.parameters.values import Arguments
    from femshell.model.problem import Problem


def external_field(at: "At", field: Sequence[float]) -> "Expr":
    """−H·z for a vector, and −½H·(Q + P/2)H for a nematic, which at full order is −½(H·n)²."""
    import ufl

    if at.symmetry > 2:
        raise InputError(
            f"a field is for symmetry 1 or 2, not {at.symmetry}: write a term with at.alignment"
        )
    h = at.parameter(field)
    if at.symmetry == 1:
        return -at.alignment(h)
    return -(at.alignment(h) + ufl.dot(at.tangential(h), at.tangential(h))) / 4


def _vector(given: Any) -> tuple[float, ...]:
    components = [0, 0, 0] if given is None else as_list(given)
    if len(components) != 3:
        raise InputError(f"the field takes three components, x, y and z, not {given!r}")
    return tuple(finite("a component of the field", value) for value in components)


def _checked(given: Any, values: "Arguments") -> tuple[float, ...]:
    # A vector's energy is linear in the field, and a nematic's quadratic.
    power = 1 if values["symmetry"] == 1 else 1 / 2
    most = (LARGEST_RATIO * values.elastic_scale / values.surface.size**2) ** power
    return tuple(values.within("a component of the field", h, -most, most) for h in _vector(given))


def _setter(name: str, given: Any) -> Setter:
    field = _vector(given)
    if name != "field":
        return entry_setter(field, "xyz".index(name[1]))
    if not any(field):
        raise InputError("to vary the field's strength, give its direction with --field")
    return lambda strength: [strength * h / math.hypot(*field) for h in field]


def _scale(name: str, given: Any, problem: "Problem") -> Scale:
    # This field is as strong as the elasticity over the surface's size.
    unit = (problem.material.k1 / problem.surface.size**2) ** (1 / problem.material.symmetry)
    field = _vector(given)
    if name == "field":
        return Scale(math.hypot(*field), unit, "non-negative")
    # A nematic feels the field's square, whose derivative is 0 where there is no field.
    return Scale(field["xyz".index(name[1])] if any(field) else unit, unit)


PARAMETERS = (
    Parameter(
        "field",
        "An external field H, which adds −½(H·n)² for a nematic.",
        _checked,
        Flag(("HX", "HY", "HZ"), nargs=3),
        components=[Component("field hx hy hz", _setter, _scale)],
        term=external_field,
    ),
)
