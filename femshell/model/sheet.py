"""The energy of a solid sheet whose director is imprinted. docs/sheets.md has its formula.

The unknowns are the displacement and the change of the normal. That normal is a field of its own,
so that curvature needs only first derivatives. A penalty on shear keeps it a unit normal.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from ufl.core.expr import Expr

from femshell.arrays import Floats
from femshell.model.energy import Energy, Term
from femshell.model.local import At
from femshell.model.model import Model
from femshell.model.problem import Sheet
from femshell.model.unknowns import Scalar, Unknown

STRETCHING, BENDING, SHEAR = "stretching", "bending", "shear"

_NAMES = [f"{what} {axis}" for what in ("displacement", "normal") for axis in "xyz"]
# Of the displacement's, in the shift of a Hessian, where it restrains rotations.
_NORMAL_WEIGHT = 0.05

type Components = Any
"""A sequence of UFL scalars or NumPy arrays. A symmetric tensor has those of 11, 22 and 12."""


class Strains(NamedTuple):
    """Their components along m and across it, in natural lengths."""

    stretching: Components
    """(a − ā)/2."""
    bending: Components
    """b."""
    shear: Components
    """The normal's products with the two tangents, and half the excess of its square."""


@dataclass(frozen=True)
class SheetModel(Model):
    """That of a `sheet`, whose slopes are about as steep as its unknowns' amplitudes say."""

    sheet: Sheet = field(kw_only=True)

    @property
    def slope(self) -> float:
        return self.unknowns[-1].amplitude

    @property
    def thickness(self) -> float:
        """The actuated one, in the model's length."""
        return self.sheet.actuated_thickness / self.length


def sheet_unknowns(length: float, slope: float) -> list[Unknown]:
    """For a sheet that deforms by a typical `slope` over its `length`."""
    measures = [(length * slope, 1.0)] * 3 + [(slope, _NORMAL_WEIGHT)] * 3
    pairs = zip(_NAMES, measures, strict=True)
    return [Scalar(name).changed(amplitude=a, weight=w) for name, (a, w) in pairs]


def sheet_energy(sheet: Sheet, unknowns: Sequence[Unknown]) -> Energy:
    """The penalty's modulus is the rigidity over the square of `at.core`, which each cell sets."""

    @functools.cache
    def excess(at: At) -> Strains:
        axes = natural_axes(at.function(sheet.pattern, 2), at.parameter(sheet.natural_stretches))
        values, slopes = zip(*(at.jets[name] for name in _NAMES), strict=True)
        natural = iter(at.function(stress_free, 9))
        present = strains(values, slopes, axes)
        return Strains(*([part - next(natural) for part in each] for each in present))

    def term(name: str, modulus: float, square: Callable[[At, Components], Expr]) -> Term:
        factor = modulus * sheet.natural_area / 2
        return Term(name, lambda at: at.parameter(factor) * square(at, getattr(excess(at), name)))

    def elastic(at: At, e: Components) -> Expr:
        return squared_norm(e, at.parameter(sheet.poisson))

    stretching, bending = (
        term(STRETCHING, sheet.stiffness, elastic),
        term(BENDING, sheet.rigidity, elastic),
    )
    shear = term(SHEAR, sheet.rigidity, lambda at, e: _dot(e, e) / at.core**2)
    return Energy([stretching, bending, shear], unknowns)


def stress_free(points: Floats) -> Floats:
    """Stands for the nine `Strains` that cost nothing, which a system sets at its own points."""
    return np.zeros(9)


def strains(values: Components, slopes: Components, axes: Sequence[Components]) -> Strains:
    """From the six unknowns, their `slopes` along x and y, and the two `natural_axes`."""
    rates = [[x * slope[0] + y * slope[1] for slope in slopes] for x, y in axes]
    first, second = ([x + r[0], y + r[1], r[2]] for (x, y), r in zip(axes, rates, strict=True))
    normal, (one, other) = [values[3], values[4], 1 + values[5]], (rate[3:] for rate in rates)
    return Strains(
        [(_dot(first, first) - 1) / 2, (_dot(second, second) - 1) / 2, _dot(first, second) / 2],
        [-_dot(first, one), -_dot(second, other), -(_dot(first, other) + _dot(second, one)) / 2],
        [_dot(first, normal), _dot(second, normal), (_dot(normal, normal) - 1) / 2],
    )


def natural_axes(m: Components, stretches: Components) -> list[Components]:
    """The vectors along `m` and across it that its natural `stretches` make 1 long."""
    return [[m[0] / stretches[0], m[1] / stretches[0]], [-m[1] / stretches[1], m[0] / stretches[1]]]


def squared_norm(e: Components, poisson: Any) -> Any:
    """‖e‖², less its factor 1/(1 − ν²)."""
    shearing = e[2] * e[2]
    return e[0] * e[0] + e[1] * e[1] + 2 * (poisson * e[0] * e[1] + (1 - poisson) * shearing)


def is_elliptic(e: Components, poisson: float) -> Any:
    """Whether short waves in the plane cost energy at the strains `e`, which are arrays.

    Under strong compression they gain it: the law then prefers a crushed material.
    """
    mean, spread = (e[0] + e[1]) / 2, np.hypot((e[0] - e[1]) / 2, e[2])
    resists_shear = 4 * mean + 1 - poisson > 0
    return resists_shear & (1 + 3 * (mean - spread) + poisson * (mean + spread) > 0)


def _dot(a: Components, b: Components) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
