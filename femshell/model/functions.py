"""Users' functions of position: numbers, formulae in x, y and z, or Python functions."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from femshell.arrays import Floats
from femshell.errors import InputError, brief, finite
from femshell.field import place_text
from femshell.material import function_name
from femshell.surfaces.analytic.expression import Expression


@dataclass(frozen=True)
class PointFunction:
    """A `function` of points (n, 3), whose values are checked. Messages call it `what`."""

    what: str
    name: str
    function: Callable[[Floats], Any]
    shape: tuple[int, ...] = ()
    is_constant: bool = False

    @classmethod
    def of(cls, what: str, given: Any, is_vector: bool = False) -> "PointFunction":
        """From a function, a number or a formula. A vector takes three, in one text or a list."""
        shape = (3,) if is_vector else ()
        if callable(given):
            return cls(what, f"the function {function_name(given)}", given, shape)
        texts = [given] if not is_vector else _split(given) if isinstance(given, str) else given
        if not isinstance(texts, Sequence | np.ndarray) or is_vector and len(texts) != 3:
            raise InputError(f'{what} is three expressions, as in "1, z, x*y", not {brief(given)}')
        for text in texts:
            if isinstance(text, Real):
                finite(what, text)  # a huge integer has no text
            elif not isinstance(text, str):
                raise InputError(f"{what} is a number, a formula or a function, not {brief(given)}")
        parts = [Expression(str(text), ("x", "y", "z")) for text in texts]

        def function(points: Floats) -> Floats:
            x, y, z = points.T
            values = [part.evaluate(x=x, y=y, z=z) + 0 * x for part in parts]
            return np.column_stack(values) if is_vector else values[0]

        name = ", ".join(part.text for part in parts)
        return cls(what, name, function, shape, not any(part.used for part in parts))

    def __call__(self, points: Floats) -> Floats:
        try:
            values = np.asarray(self.function(points.copy()), dtype=float)
        except Exception as error:
            raise InputError(
                f"{self.what} failed on an array of points of shape {points.shape}, with "
                f"{type(error).__name__}: {error}"
            ) from error
        if values.shape not in (self.shape, (len(points), *self.shape)):
            raise InputError(
                f"{self.what} must give {'a vector' if self.shape else 'one number'} for each of "
                f"{len(points)} points, not an array of shape {values.shape}"
            )
        values = np.broadcast_to(values, (len(points), *self.shape))
        for index in np.argwhere(~np.isfinite(values))[:1, 0]:
            raise InputError(f"{self.what} is not finite at {place_text(points[index])}")
        return values


def _split(text: str) -> list[str]:
    """At the commas that no bracket encloses. One pair of brackets may enclose them all."""
    depths = np.cumsum([(letter in "([") - (letter in ")]") for letter in text])
    commas = [found.start() for found in re.finditer(",", text) if not depths[found.start()]]
    if not commas and (inner := re.fullmatch(r"\s*[(\[](.*)[)\]]\s*", text)):
        return _split(inner[1])
    return [text[a + 1 : b] for a, b in zip([-1, *commas], [*commas, len(text)], strict=True)]
