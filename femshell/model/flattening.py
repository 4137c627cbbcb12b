"""The energy of a map from a surface to the flat sheet that would actuate into it.

The unknowns are the flat coordinates u and v, and the pattern's angle there. The map must shorten
by the natural stretch along the director, and by the other one across it.
"""

from collections.abc import Sequence

import ufl
from ufl.core.expr import Expr

from femshell.model.energy import Energy, Term
from femshell.model.local import At, OfPoints
from femshell.model.unknowns import Scalar, Unknown

MISFIT, SMOOTHNESS = "misfit", "smoothness"


def flattening_unknowns(length: float) -> list[Unknown]:
    return [*(Scalar(name).changed(amplitude=length) for name in "uv"), Scalar("angle")]


def flattening_energy(
    unknowns: Sequence[Unknown], stretches: Sequence[float], winding: OfPoints
) -> Energy:
    """The pattern is the unknown angle plus a `winding`, which may hold a defect.

    Many patterns have the same metric. A little of the second term picks a smooth one.
    """

    def misfit(at: At) -> Expr:
        u, v, angle = (at.jets[each.name] for each in unknowns)
        whole = angle.value + at.function(winding)
        cosine, sine = ufl.cos(whole), ufl.sin(whole)
        along = (cosine * u.slope + sine * v.slope) * at.parameter(stretches[0])
        across = (cosine * v.slope - sine * u.slope) * at.parameter(stretches[1])
        excesses = ufl.dot(along, along) - 1, ufl.dot(across, across) - 1
        return (excesses[0] ** 2 + excesses[1] ** 2 + 2 * ufl.dot(along, across) ** 2) / 4

    def smoothness(at: At) -> Expr:
        slope = at.jets[unknowns[2].name].slope
        return at.parameter(unknowns[0].amplitude ** 2) * ufl.dot(slope, slope)

    return Energy([Term(MISFIT, misfit), Term(SMOOTHNESS, smoothness)], unknowns)
