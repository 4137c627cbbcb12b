"""A fresh grid for a field, with its fine cells where the cores are."""

from collections.abc import Callable

import numpy as np

from femshell.algorithms.piece import Piece
from femshell.arrays import Complexes
from femshell.discretisation.adaptivity import adapt
from femshell.discretisation.fields import director_field
from femshell.discretisation.grid import Grid
from femshell.discretisation.transfer import with_degree
from femshell.frames import direction, to_complex
from femshell.sampling.sampler import Sampler

_MOST_PASSES = 12


def graded_for(
    piece: Piece, sampled: Callable[[Grid], Complexes], core: float, degree: int
) -> tuple[Grid, Complexes]:
    """A grid on this rank that resolves the field which `sampled` gives on any grid."""
    grid, _ = with_degree(piece.base, np.zeros(piece.base.count, dtype=complex), degree)
    for _ in range(_MOST_PASSES):
        finer, z = adapt(grid, sampled(grid), core, piece.plan.jump, slack=1.2)
        if finer is grid:
            break
        grid = finer
    return grid, z


def regraded(piece: Piece, old: Grid, z: Complexes, core: float) -> tuple[Grid, Complexes]:
    """The field `z` on a fresh grid, on each of the `old` grid's ranks."""
    sampler = Sampler(director_field(old, z), old.comm)

    def sampled(grid: Grid) -> Complexes:
        director, order = sampler(grid.model.unscaled(grid.points))
        return order * direction(to_complex(director, grid.normals)) ** grid.model.symmetry

    return graded_for(piece, sampled, core, min(old.element.degree + (old.element.degree == 1), 3))
