"""A factor on the elastic density that varies over the surface, such as a film's thickness."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from femshell.arrays import Floats
from femshell.errors import InputError, positive
from femshell.field import place_text
from femshell.model.functions import PointFunction
from femshell.surfaces.surface import Surface


@dataclass(frozen=True)
class Stiffness:
    """A `function` of points (n, 3), which must be positive wherever it is used."""

    function: PointFunction
    is_at_vertices: bool = False

    @classmethod
    def of(cls, given: Any, surface: Surface) -> "Stiffness":
        """From a formula in x, y and z, a function of points, or values at a mesh's vertices."""
        if isinstance(given, Real):
            positive("the stiffness", given)  # a huge integer has no text
        if isinstance(given, str | Real) or callable(given):
            function = PointFunction.of("the stiffness", given)
            if function.is_constant:
                positive("the stiffness", function.function(np.zeros((1, 3)))[0])
            return cls(function)
        try:
            values = np.asarray(given, dtype=float).ravel()
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                "the stiffness is a formula, a function of points or an array of values, "
                f"not {type(given).__name__}"
            ) from None
        for extreme in (values.min(initial=1), values.max(initial=1)):
            positive("the stiffness at a vertex", extreme)
        name = f"values at {len(values)} vertices"
        return cls(PointFunction("the stiffness", name, surface.vertex_function(values)), True)

    @property
    def name(self) -> str:
        return self.function.name

    def __call__(self, points: Floats) -> Floats:
        values = self.function(points)
        for index in (values.argmin(), values.argmax()) if len(values) else ():
            positive(f"the stiffness at {place_text(points[index])}", values[index])
        return values
