"""Looking for other minima far along a soft mode.

Wide cores tilt the energy a little. Along a soft mode that can remove the ground state's basin
altogether, so that every start agrees on another minimum.
"""

import functools
import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from femshell.algorithms.continuation import follow
from femshell.algorithms.minima import Minimum
from femshell.algorithms.piece import Piece
from femshell.algorithms.regrading import sampler
from femshell.algorithms.search.guess import field_with
from femshell.algorithms.search.multistart import Search
from femshell.arrays import Floats
from femshell.discretisation.probing.moduli import narrowing_rates
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.system import System
from femshell.field import Defect, positions

# In the surface's size, over all defects together: about a quarter turn of one pair.
_DISTANCE, _STEPS = 1.0, 4
# The trials may have so many nodes in all. More are surer, and slower.
_NODES = 24_000
# In k/p²: what the extrapolation to narrow cores may still miss.
_DOUBT = 0.01


def along_soft_modes(
    piece: Piece, minimum: Minimum[Snapshot], comm: MPI.Comm
) -> list[Minimum[Snapshot]]:
    """Other minima, with cores of medium width, that may be lower once their cores are narrow."""
    soft, count = minimum.field.soft, _NODES // len(minimum.field.x)
    if soft is None or not count or piece.widest_core < 2 * piece.ranking_core:
        return []
    core = math.sqrt(piece.widest_core * piece.ranking_core)
    steps = [sign * _DISTANCE * shape for shape in soft.shapes for sign in (1, -1)][:count]
    search: Search[Snapshot] = piece.new_search(comm)
    routes = (
        functools.partial(_after, piece, minimum.field, core, s) for s in (0 * steps[0], *steps)
    )
    search.follow(routes, "following the soft modes")
    own, *others = search.minima or [minimum]
    return [each for each in others if each.energy < own.energy + _DOUBT]


def _after(piece: Piece, near: Snapshot, core: float, step: Floats) -> Minimum[Snapshot]:
    """The minimum downhill of a `step`, with an energy from which the ξ² term is taken out."""
    soft = near.soft
    assert soft is not None
    model, places = piece.model, positions(soft.defects)
    for _ in range(_STEPS):
        places = model.surface.project(places + step * model.length / _STEPS)[0]
    charges = (defect.charge for defect in soft.defects)
    defects = [Defect(q, (x, y, z)) for q, (x, y, z) in zip(charges, places.tolist(), strict=True)]
    grid, values, _ = field_with(piece, defects, core, core, sampler(piece, near))
    end = follow(piece, grid, values, core, [core], 3)
    # F = F₀ + π Σκ ln(1/ξ) + aξ², and ξ dF/dξ is −2 times the condensation energy.
    grid, values = spread(model, [end.field], MPI.COMM_SELF)
    condensation = System(grid, core).total(values, model.energy.core_terms)
    rate = float(np.sum(narrowing_rates(model, end.defects)))
    rise = condensation + rate * (math.log(core / piece.plan.core) - 0.5)
    return replace(end, energy=end.energy + rise, starts=0)
