"""The energy of a map from a surface to the flat sheet that would actuate into it.

The unknowns are the flat coordinates u and v, and the pattern's angle there. The map must shorten
by the natural stretch along the director, and by the other one across it. Many patterns allow
that, and a little of a second term picks a smooth one.
"""

import functools
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from femshell.arrays import Floats
from femshell.model.energy import Energy, Term
from femshell.model.local import At
from femshell.model.unknowns import Scalar, Unknown

MISFIT, SMOOTHNESS = "misfit", "smoothness"


def flattening_unknowns(length: float) -> list[Unknown]:
    return [*(Scalar(name).changed(amplitude=length) for name in "uv"), Scalar("angle")]


def flattening_strains(
    angle: Any, slopes: Sequence[Any], stretches: Sequence[Any], library: ModuleType
) -> list[Any]:
    """Three of the map, and the angle's two slopes. The `library` is UFL or NumPy."""
    (u, v, turning), cosine, sine = slopes, library.cos(angle), library.sin(angle)
    a, b = ((cosine * u[k] + sine * v[k]) * stretches[0] for k in range(2))
    c, d = ((cosine * v[k] - sine * u[k]) * stretches[1] for k in range(2))
    of_map = (a * a + b * b - 1) / 2, (c * c + d * d - 1) / 2, (a * c + b * d) / 2**0.5
    return [*of_map, turning[0], turning[1]]


def flattening_energy(unknowns: Sequence[Unknown], stretches: Sequence[float]) -> Energy:
    @functools.cache
    def squares(at: At) -> list[Expr]:
        values, slopes = zip(*(at.jets[each.name] for each in unknowns), strict=True)
        angle = values[2] + at.function(winding)
        strains = flattening_strains(angle, slopes, at.parameter(stretches), ufl)
        return [(a - b) ** 2 for a, b in zip(strains, at.function(no_strain, 5), strict=True)]

    area = unknowns[0].amplitude ** 2
    misfit = Term(MISFIT, lambda at: sum(squares(at)[:3]))
    smoothness = Term(SMOOTHNESS, lambda at: at.parameter(area) * sum(squares(at)[3:]))
    return Energy([misfit, smoothness], unknowns)


def winding(points: Floats) -> Floats:
    """Stands for the part of the angle that winds round a defect, which a system sets."""
    return np.zeros(())


def no_strain(points: Floats) -> Floats:
    return np.zeros(5)
