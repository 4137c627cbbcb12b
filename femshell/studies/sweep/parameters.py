"""The keywords of `solve` that a name of the user's own stands for."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any

from femshell.model.parameters.registry import Keywords

_FORMULAE = "stiffness", "pattern"


def own_setter(name: str, keywords: Keywords) -> Callable[[float], Keywords] | None:
    """For a `name` that the user has put in a formula, or in terms' signatures."""
    texts, terms = {key: keywords.get(key) for key in _FORMULAE}, keywords.get("terms", ())
    formulae = {
        k: t for k, t in texts.items() if isinstance(t, str) and with_value(t, name, 0) != t
    }
    arguments = [term_argument(term, name) for term in terms]
    if not (formulae or any(arguments)):
        return None

    def setter(value: float) -> Keywords:
        bound = [
            functools.partial(term, **{argument.name: value}) if argument else term
            for term, argument in zip(terms, arguments, strict=True)
        ]
        return {"terms": bound} | {k: with_value(text, name, value) for k, text in formulae.items()}

    return setter


def with_value(formula: str, name: str, value: float, form: str = "({!r})") -> str:
    """The `formula` with a `value` for a `name`. Without brackets, a^2 could be negative."""
    return re.sub(rf"(?<![\w.]){name}(?![a-z0-9_(])", form.format(value), formula, flags=re.I)


def term_argument(term: Any, name: str) -> inspect.Parameter | None:
    """The argument of a `term`, after `at`, that a `name` stands for."""
    try:
        arguments = list(inspect.signature(term).parameters.values())[1:]
    except (TypeError, ValueError):
        return None
    return next((each for each in arguments if each.name.lower() == name), None)
