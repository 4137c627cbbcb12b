"""A user's own measures of each state of a sweep."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from femshell.errors import InputError
from femshell.material import function_name
from femshell.state import State
from femshell.surfaces.analytic.expression import Expression
from femshell.surfaces.surface import triangle_areas

_VARIABLES = ("x", "y", "z", "nx", "ny", "nz", "order")


@dataclass(frozen=True)
class Measure:
    """A function of a state, or a formula whose mean over the surface is taken."""

    name: str
    given: Callable[[State], Any] | str

    def __call__(self, state: State) -> float:
        if isinstance(self.given, str):
            return _surface_mean(Expression(self.given, _VARIABLES), state)
        try:
            return float(self.given(state))
        except Exception as error:
            raise InputError(
                f"the measure {self.name} must give a number for each state, but failed with "
                f"{type(error).__name__}: {error}"
            ) from error


def measures_of(given: Any, taken: tuple[str, ...]) -> list[Measure]:
    """From a function, a formula, "NAME=FORMULA", a list of those, or a dictionary by name."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        each = given if isinstance(given, list | tuple) else [] if given is None else [given]
        pairs = [_named(one) for one in each]
    names = [name for name, _ in pairs]
    for name, measure in pairs:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"a measure's name is a word, such as twist, not {name!r}")
        if name in taken or name.startswith("energy_") or names.count(name) > 1:
            raise InputError(f"the table has a column {name} already: call the measure otherwise")
        if isinstance(measure, str):
            Expression(measure, _VARIABLES)
        elif not callable(measure):
            raise InputError(f"a measure is a function or a formula, not {type(measure).__name__}")
    return [Measure(*pair) for pair in pairs]


def _named(given: Any) -> tuple[str, Any]:
    if not isinstance(given, str):
        return function_name(given, anonymous="measure"), given
    match = re.fullmatch(r"\s*([^=]*?)\s*=(.*)", given, re.DOTALL)
    return (match[1], match[2]) if match else ("measure", given)


def _surface_mean(formula: Expression, state: State) -> float:
    field = state.field
    columns = dict(zip(_VARIABLES, [*field.points.T, *field.director.T, field.order], strict=True))
    values = np.broadcast_to(formula.evaluate(**columns), len(field.points))
    areas = triangle_areas(field.points, field.triangles)
    return float(np.average(values[field.triangles].mean(axis=1), weights=areas))
