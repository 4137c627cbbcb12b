"""The keywords of `solve` that a sweep's parameter stands for."""

import functools
import inspect
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from femshell.errors import InputError
from femshell.field import Defect
from femshell.material import field_vector, frank_constants, listed

type Keywords = dict[str, Any]
type Setter = Callable[[float], Keywords]

_WHOLE = ("symmetry", "degree", "seed")
_PLAIN: tuple[str, ...] = ("k", "coupling", "rim", "anchoring", "core", "mesh_size", *_WHOLE)
_PLAIN += ("bending", "volume", "spontaneous_curvature")
NAMES = (
    *_PLAIN,
    "k1",
    "k2",
    "k3",
    "field",
    "hx",
    "hy",
    "hz",
    "rim2",
    "anchoring2",
    "pin_x",
    "pin2_y",
)


def own_setter(name: str, keywords: Keywords) -> Setter | None:
    """For a `name` that the user has put in the stiffness's formula, or in terms' signatures."""
    stiffness, terms = keywords.get("stiffness"), keywords.get("terms", ())
    in_formula = isinstance(stiffness, str) and with_value(stiffness, name, 0.0) != stiffness
    spellings = [_argument(term, name) for term in terms]
    if not (in_formula or any(spellings)):
        return None

    def setter(value: float) -> Keywords:
        bound = [
            functools.partial(term, **{spelling: value}) if spelling else term
            for term, spelling in zip(terms, spellings, strict=True)
        ]
        return {"terms": bound} | (
            {"stiffness": with_value(str(stiffness), name, value)} if in_formula else {}
        )

    return setter


def standard_setter(name: str, keywords: Keywords) -> Setter | None:
    """For a `name` that `solve` knows, or a part of one."""
    if name in _PLAIN:
        if name in keywords:
            raise InputError(f"{name} is varied, so it cannot be set as well")
        return lambda value: {name: int(value) if name in _WHOLE and value.is_integer() else value}
    if name in ("k1", "k2", "k3"):
        return _entry("k", frank_constants(keywords.get("k", 1)), int(name[1]) - 1)
    if name in ("hx", "hy", "hz"):
        return _entry("field", field_vector(keywords.get("field", (0, 0, 0))), "xyz".index(name[1]))
    if name == "field":
        direction = np.array(field_vector(keywords.get("field", (0, 0, 0))))
        if not direction.any():
            raise InputError("to vary the field's strength, give its direction with --field")
        length = math.hypot(*direction)
        return lambda value: {"field": (value * direction / length).tolist()}
    if match := re.fullmatch(r"(rim|anchoring)([1-9]\d*)", name):
        values = listed(keywords.get(match[1]))
        if len(values) < max(2, int(match[2])):
            raise InputError(f"to vary {name}, give --{match[1]} a value for each rim")
        return _entry(match[1], values, int(match[2]) - 1)
    if match := re.fullmatch(r"pin([1-9]\d*)?_([xyz])", name):
        return _pin_setter(keywords.get("pinned", []), int(match[1] or 1) - 1, match[2])
    return None


def with_value(formula: str, name: str, value: float, form: str = "({!r})") -> str:
    """The `formula` with a `value` for a `name`. Without brackets, a^2 could be negative."""
    return re.sub(rf"(?<![\w.]){name}(?![a-z0-9_(])", form.format(value), formula, flags=re.I)


def _entry(keyword: str, values: Any, index: int) -> Setter:
    return lambda value: {keyword: [*values[:index], value, *values[index + 1 :]]}


def _pin_setter(pins: list[Any], index: int, axis: str) -> Setter:
    if index >= len(pins):
        raise InputError(f"there is no pin number {index + 1} to move: give it with --pin")
    pin = pins[index]
    numbers = [pin.charge, *pin.position] if isinstance(pin, Defect) else [*listed(pin), 0][:4]
    moved = _entry("pin", numbers, 1 + "xyz".index(axis))
    return lambda value: {"pinned": [*pins[:index], moved(value)["pin"], *pins[index + 1 :]]}


def _argument(term: Any, name: str) -> str | None:
    """The argument of a `term`, after `at`, that a `name` stands for."""
    try:
        arguments = list(inspect.signature(term).parameters)[1:]
    except (TypeError, ValueError):
        return None
    return next((each for each in arguments if each.lower() == name), None)
