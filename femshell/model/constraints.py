"""Integrals over the surface that keep given values."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from ufl.core.expr import Expr

from femshell.arrays import Floats
from femshell.model.energy import Energy, Term
from femshell.model.local import At
from femshell.model.unknowns import Unknown


@dataclass(frozen=True)
class Constraints:
    """On each piece of the surface, each term of `integrands` integrates to its target.

    They are scaled so that a violation of 1 is a large one.
    """

    integrands: Energy
    targets: Floats
    by_piece: bool = False
    """Whether the surface has several pieces."""


def conservation(unknowns: Sequence[Unknown], area: float, by_piece: bool) -> list[Term]:
    """For each conserved scalar, a term whose integral is 0.

    It keeps the mean of the initial values, or `by_piece` their integral on each piece.
    """

    def excess(at: At, unknown: Unknown) -> Expr:
        assert unknown.initial is not None
        is_varying = by_piece and not unknown.initial.is_constant
        level = at.function(unknown.initial) if is_varying else at.parameter(unknown.mean)
        return (at[unknown.name] - level) * at.parameter(1 / (unknown.amplitude * area))

    conserved = (each for each in unknowns if each.conserved)
    return [
        Term(f"mean {each.name}", functools.partial(excess, unknown=each)) for each in conserved
    ]
