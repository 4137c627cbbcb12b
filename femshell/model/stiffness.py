"""A factor on the elastic density that varies over the surface, such as a film's thickness."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from femshell.arrays import Floats
from femshell.errors import InputError, positive
from femshell.material import function_name
from femshell.surfaces.analytic.expression import Expression
from femshell.surfaces.surface import Surface


@dataclass(frozen=True)
class Stiffness:
    """A `function` of points (n, 3), which is checked wherever it is used."""

    name: str
    function: Callable[[Floats], Any]
    is_at_vertices: bool = False

    @classmethod
    def of(cls, given: Any, surface: Surface) -> "Stiffness":
        """From a formula in x, y and z, a function of points, or values at a mesh's vertices."""
        if isinstance(given, Real):
            positive("the stiffness", given)  # a huge integer has no text
        if isinstance(given, str | Real):
            formula = Expression(str(given), ("x", "y", "z"))
            if not formula.used:
                positive("the stiffness", formula.evaluate())
            return cls(formula.text, lambda p: formula.evaluate(x=p[:, 0], y=p[:, 1], z=p[:, 2]))
        if callable(given):
            return cls(f"the function {function_name(given)}", given)
        try:
            values = np.asarray(given, dtype=float).ravel()
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                "the stiffness is a formula, a function of points or an array of values, "
                f"not {type(given).__name__}"
            ) from None
        for extreme in (values.min(initial=1), values.max(initial=1)):
            positive("the stiffness at a vertex", extreme)
        return cls(f"values at {len(values)} vertices", surface.vertex_function(values), True)

    def __call__(self, points: Floats) -> Floats:
        try:
            values = np.asarray(self.function(points.copy()), dtype=float)
        except Exception as error:
            raise InputError(
                f"the stiffness failed on an array of points of shape {points.shape}, with "
                f"{type(error).__name__}: {error}"
            ) from error
        if values.shape not in ((), (len(points),)):
            raise InputError(
                f"the stiffness must give one number for each of {len(points)} points, "
                f"not an array of shape {values.shape}"
            )
        values = np.broadcast_to(values, len(points))
        for index in (values.argmin(), values.argmax()) if len(values) else ():
            place = "({:.3g}, {:.3g}, {:.3g})".format(*points[index])
            positive(f"the stiffness at {place}", values[index])
        return values
