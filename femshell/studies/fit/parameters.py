"""The free parameters of a fit, and the coordinates in which they are varied."""

import inspect
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from femshell.arrays import Floats
from femshell.errors import InputError, brief
from femshell.material import listed
from femshell.model.problem import Problem
from femshell.studies.sweep.parameters import Keywords, own_setter, standard_setter

_NAMES = "k2, k3, coupling, anchoring, field, hx, hy, hz, and the arguments of your own terms"
# Terms drop out of the energy at special values, such as k3 = k1 or 0, and it is compiled anew.
_NUDGE = 1e-3


@dataclass(frozen=True)
class Parameter:
    """It is varied as asinh(value/`scale`), or as log(value/`scale`) if it must be positive.

    So a step of 1 is a large change for any parameter, and means a factor e for a large one.
    """

    name: str
    start: float
    scale: float
    is_positive: bool = False
    is_signed: bool = False

    @property
    def lowest(self) -> float:
        """The least coordinate."""
        return -math.inf if self.is_positive or self.is_signed else 0.0

    @property
    def first(self) -> float:
        """The coordinate to start from."""
        return (math.log if self.is_positive else math.asinh)(self.start / self.scale) + _NUDGE

    def value(self, coordinate: float) -> float:
        return self.scale * (math.exp if self.is_positive else math.sinh)(coordinate)

    def slope(self, coordinate: float) -> float:
        """The value's derivative by the coordinate."""
        return self.scale * (math.exp if self.is_positive else math.cosh)(coordinate)


def free_names(free: str | Iterable[str]) -> list[str]:
    """One name or several, checked and without repeats."""
    names = re.findall(r"[^\s,]+", free) if isinstance(free, str) else free
    names = list(names) if isinstance(names, Iterable) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"name the free parameters, not {brief(free)}. They are {_NAMES}")
    return list(dict.fromkeys(names))


def parameter(name: str, problem: Problem, keywords: Keywords) -> Parameter:
    """The parameter of a `name`. It starts from its value in the `problem`, if it has one there."""
    material, size, word = problem.material, problem.surface.size, name.lower()
    if (default := _own_default(word, problem.terms)) is not None:
        return Parameter(name, default, abs(default) or 1.0, is_signed=True)
    if word == "coupling":
        return Parameter(name, material.coupling, 1.0)
    if word in ("k2", "k3"):
        return Parameter(name, getattr(material, word), material.k1, is_positive=word == "k3")
    if match := re.fullmatch(r"anchoring([1-9]\d*)?", word):
        if all(rim.is_free for rim in problem.rims):
            raise InputError("no rim has a direction, so the data cannot determine an anchoring")
        standard_setter(word, {"anchoring": keywords.get("anchoring")} if match[1] else {})
        if not match[1] and len(listed(keywords.get("anchoring"))) > 1:
            raise InputError("each rim has its own anchoring: free anchoring1, anchoring2, …")
        rims = [problem.rims[int(match[1]) - 1]] if match[1] else problem.rims
        scale = material.k1 / size
        start = max(rim.strength or 0 for rim in rims) or 5 * scale
        return Parameter(name, start, scale, is_positive=True)
    # This field is as strong as the elasticity over the surface's size.
    scale = (material.k1 / size**2) ** (1 / material.symmetry)
    field = material.field or (0.0, 0.0, 0.0)
    if word == "field":
        standard_setter(word, {"field": field})
        return Parameter(name, math.hypot(*field), scale)
    if word in ("hx", "hy", "hz"):
        # A nematic feels the field's square, whose derivative is 0 where there is no field.
        start = field["xyz".index(word[1])] if any(field) else scale
        return Parameter(name, start, scale, is_signed=True)
    if word in ("k", "k1"):
        raise InputError("directors show only ratios of constants, and k1 sets the unit: free k3")
    raise InputError(f"{name!r} cannot be fitted. The parameters are {_NAMES}")


def with_values(keywords: Keywords, free: Sequence[Parameter], coordinates: Floats) -> Keywords:
    """The `keywords` of `solve`, with the `free` parameters at their `coordinates`."""
    for each, coordinate in zip(free, coordinates, strict=True):
        word = each.name.lower()
        others = {key: value for key, value in keywords.items() if key != word or key == "field"}
        setter = own_setter(word, {"terms": keywords["terms"]}) or standard_setter(word, others)
        assert setter is not None
        keywords = keywords | setter(each.value(float(coordinate)))
    return keywords


def first_coordinates(free: Sequence[Parameter]) -> Floats:
    return np.array([each.first for each in free])


def _own_default(word: str, terms: Sequence[Any]) -> float | None:
    for term in terms:
        try:
            arguments = list(inspect.signature(term).parameters.values())[1:]
        except (TypeError, ValueError):
            continue
        for argument in (each for each in arguments if each.name.lower() == word):
            if not isinstance(argument.default, numbers.Real):
                raise InputError(f"to be fitted, {argument.name} needs a number as its default")
            return float(argument.default)
    return None
