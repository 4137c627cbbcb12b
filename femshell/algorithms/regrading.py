"""A fresh grid for given values, with its fine cells where the cores are."""

import functools
from collections.abc import Callable

from mpi4py import MPI

from femshell.algorithms.piece import Piece
from femshell.discretisation.adaptivity import adapt
from femshell.discretisation.grid import Grid
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.transfer import Transfer, to_degree
from femshell.discretisation.values import Values

# Each resolves the cores a few times more finely, so these reach the smallest.
_MOST_PASSES = 12


def graded_for(
    piece: Piece, sampled: Callable[[Grid], Values], core: float, degree: int
) -> Snapshot:
    """On a grid that resolves the values which `sampled` gives on any grid."""
    grid = to_degree(piece.base, degree).fine
    for _ in range(_MOST_PASSES):
        finer, x = adapt(grid, sampled(grid), core, piece.plan.jump, slack=1.2)
        if finer is grid:
            break
        grid = finer
    return Snapshot.of(finer, x, core)


def sampler(piece: Piece, field: Snapshot) -> Callable[[Grid], Values]:
    """The values of a `field` on any grid of its `piece`."""
    known = functools.cache(lambda: spread(piece.model, [field], MPI.COMM_SELF))
    return lambda grid: Transfer.between(known()[0], grid)(known()[1])


def regraded(pieces: list[Piece], old: Grid, x: Values, core: float) -> tuple[Grid, Values]:
    """The values `x` on a fresh grid, on the `old` one's ranks."""
    degree, fields = max(old.element.degree, 2), Snapshot.gathered(old, x, core)
    fresh = [
        graded_for(piece, sampler(piece, field), core, degree)
        for piece, field in zip(pieces, fields, strict=True)
    ]
    return spread(old.model, fresh, old.comm)
