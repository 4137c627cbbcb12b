"""The part of every search that moves the best minimum's defects into traps."""

import functools
import math
from collections.abc import Iterator

from scipy.spatial.distance import cdist

from femshell.algorithms.minima import Minimum
from femshell.algorithms.search.coulomb_gas import Move, trap_moves
from femshell.algorithms.search.multistart import Search
from femshell.algorithms.search.traps import CoreCosts
from femshell.arrays import Floats, norm
from femshell.parallel import on_root

# In the surface's size: moves this far apart are made together, and ends this near are the same.
_APART, _SAME_PLACE = 0.5, 0.1
# In the model's unit. Coarse meshes fake less.
_LEAST_GAIN = 0.03

type Batches = list[list[Move]]


def trap_rounds[Field](
    search: Search[Field], costs: CoreCosts, trials: int
) -> Iterator[tuple[Minimum[Field], Batches]]:
    """The best minimum with the moves to try on it, for as long as the caller finds lower ones.

    Each minimum gets so many `trials`, and at least one if a move is likely to pay.
    """
    tried: list[Move] = []
    lowest, untried = math.inf, 0
    while (best := search.ranked()[0]).energy < lowest - _LEAST_GAIN:
        choose = functools.partial(_batches, costs, best, tried, trials)
        lowest, (batches, untried) = best.energy, on_root(search.comm, choose)
        tried += (move for batch in batches for move in batch)
        if batches:
            yield best, batches
    if untried:
        search.notes.append(
            f"some moves of a defect to a tip or a soft spot were left untried ({untried}): "
            "more --starts would try them"
        )


def _batches(
    costs: CoreCosts, best: Minimum, tried: list[Move], trials: int
) -> tuple[Batches, int]:
    """Sets of new moves, the likeliest first, and the number of likely moves that are left over."""
    waiting, batches, tried = trap_moves(costs, best.defects), list[list[Move]](), list(tried)
    while waiting := [move for move in waiting if not any(_is_same(move, t) for t in tried)]:
        batch = waiting[:1]
        if len(batches) >= max(trials, batch[0].is_likely):
            break
        for move in (move for move in waiting if move.is_likely):
            if all(cdist(move.places, other.places).min() > _APART for other in batch):
                batch.append(move)
        tried += batch
        batches.append(batch)
    return batches, sum(move.is_likely for move in waiting)


def _is_same(one: Move, other: Move) -> bool:
    return _is_near(one.source, other.source) and _is_near(one.sink, other.sink)


def _is_near(one: Floats | None, other: Floats | None) -> bool:
    if one is None or other is None:
        return one is other
    return bool(norm(one - other) < _SAME_PLACE)
