"""The free parameters of a fit, and the coordinates in which they are varied."""

import math
import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from femshell.arrays import Floats
from femshell.errors import InputError, brief
from femshell.model.parameters.declaration import Scale
from femshell.model.parameters.registry import (
    Keywords,
    component,
    component_names,
    component_setter,
)
from femshell.model.problem import Problem
from femshell.studies.sweep.parameters import own_setter, term_argument

_NAMES = f"{component_names('fit')}, and the arguments of your own terms"
# Terms drop out of the energy at special values, such as k3 = k1 or 0, and it is compiled anew.
_NUDGE = 1e-3


@dataclass(frozen=True)
class FreeParameter:
    """It is varied as asinh(value/unit), or as log(value/unit) if it must be positive.

    So a step of 1 is a large change for any parameter, and means a factor e for a large one.
    """

    name: str
    scale: Scale

    @property
    def is_positive(self) -> bool:
        return self.scale.sign == "positive"

    @property
    def lowest(self) -> float:
        """The least coordinate."""
        return 0.0 if self.scale.sign == "non-negative" else -math.inf

    @property
    def first(self) -> float:
        """The coordinate to start from."""
        ratio = self.scale.start / self.scale.unit
        return (math.log if self.is_positive else math.asinh)(ratio) + _NUDGE

    def value(self, coordinate: float) -> float:
        return self.scale.unit * (math.exp if self.is_positive else math.sinh)(coordinate)

    def slope(self, coordinate: float) -> float:
        """The value's derivative by the coordinate."""
        return self.scale.unit * (math.exp if self.is_positive else math.cosh)(coordinate)


def free_names(free: str | Iterable[str]) -> list[str]:
    """One name or several, checked and without repeats."""
    names = re.findall(r"[^\s,]+", free) if isinstance(free, str) else free
    names = list(names) if isinstance(names, Iterable) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"name the free parameters, not {brief(free)}. They are {_NAMES}")
    return list(dict.fromkeys(names))


def free_parameter(name: str, problem: Problem, keywords: Keywords) -> FreeParameter:
    """The parameter of a `name`. It starts from its value in the `problem`, if it has one there."""
    word = name.lower()
    for argument in filter(None, (term_argument(term, word) for term in problem.terms)):
        if not isinstance(argument.default, numbers.Real):
            raise InputError(f"to be fitted, {argument.name} needs a number as its default")
        default = float(argument.default)
        return FreeParameter(name, Scale(default, abs(default) or 1.0))
    if (found := component(word)) and (scale := found[1].scale):
        component_setter(word, keywords)  # which refuses a part that the given value lacks
        given = keywords.get(found[0].name, found[0].default)
        return FreeParameter(name, scale(word, given, problem))
    if word in ("k", "k1"):
        raise InputError("directors show only ratios of constants, and k1 sets the unit: free k3")
    raise InputError(f"{name!r} cannot be fitted. The parameters are {_NAMES}")


def with_values(keywords: Keywords, free: Sequence[FreeParameter], coordinates: Floats) -> Keywords:
    """The `keywords` of `solve`, with the `free` parameters at their `coordinates`."""
    for each, coordinate in zip(free, coordinates, strict=True):
        word = each.name.lower()
        setter = own_setter(word, {"terms": keywords["terms"]}) or component_setter(word, keywords)
        assert setter is not None
        keywords = keywords | setter(each.value(float(coordinate)))
    return keywords


def first_coordinates(free: Sequence[FreeParameter]) -> Floats:
    return np.array([each.first for each in free])
