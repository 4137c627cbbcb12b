"""The first stage of the search: rounds of random starts with wide cores.

Each round improves its own best minimum, and knows nothing of the others. Rounds that built on one
best minimum would all stay in its trap, and their agreement would be no evidence.
"""

import functools
import itertools
from collections.abc import Iterable
from dataclasses import replace

from mpi4py import MPI

from femshell.algorithms.minima import charges
from femshell.algorithms.piece import Piece
from femshell.algorithms.search.multistart import ROUND, Route, Search
from femshell.algorithms.search.pairs import PairRemovals
from femshell.algorithms.search.recombination import LEAST_GAIN, Recombination
from femshell.algorithms.search.starts import RandomStarts, smoothest_start
from femshell.algorithms.search.wide_cores import Found, WideCores
from femshell.arrays import Floats
from femshell.discretisation.values import Values
from femshell.model.unknowns import Order
from femshell.parallel import map_over_ranks, on_root

# More starts, or pairs taken out of more minima, are surer and slower.
_MOST_STARTS, _MOST_THINNED = 16 * ROUND, 3
# A round without a gain counts 1 towards the search's end, or this if it finds the best by itself.
_CONFIRMATION = 3
# The count that is needed rises as the unknowns fall below the first figure, since rounds get
# cheap. Many defects need one confirmation's worth on any mesh.
_DEAR_UNKNOWNS, _DEFECTS_A_COUNT, _HIGHEST_COUNT = 30_000, 4, 12
# A wide basin need not be the lowest, so a mere half of the starts in one is no evidence.
_MAJORITY = 0.8


class Rounds:
    """Random starts on a `piece`, improved by recombining them and by taking out pairs of defects.

    Each rank of `comm` holds the whole mesh of the `wide` cores.
    """

    def __init__(self, piece: Piece, wide: WideCores, seed: int, comm: MPI.Comm) -> None:
        self._piece, self._wide, self._seed, self._comm = piece, wide, seed, comm
        self._recombination = Recombination(wide.parent, lambda _, x: wide.descend(wide.last, x))
        # The distinct ends of each round's descents, each with what it became when weighed.
        self._ends: list[tuple[Found, Found]] = []
        self._children: list[Found] = []

    def minima(self) -> list[Found]:
        """The distinct minima, most promising first.

        Rounds go on until nearly all starts agree, or the best has stood for long enough.
        """
        wanted, made, count, needed = self._piece.plan.starts, 0, 0, 1
        best: Found | None = None
        while made < wanted if wanted else count < needed and made < _MOST_STARTS:
            numbers = range(made, min(made + ROUND, wanted or _MOST_STARTS))
            own, before, made = self._round(numbers), best, numbers.stop
            self._children += self._recombined(self._ranked(self._ends, self._children))
            best = self._ranked(self._ends, self._children)[0]
            if before is None or not self._is_level(before, best):
                count = 0
            else:
                count += _CONFIRMATION if self._is_level(own, best) else 1
            needed = self._needed_count(best)
            if not wanted and self._agreeing_starts > _MAJORITY * made:
                break
        if self._wide.is_large and self._agreeing_starts > _MAJORITY * made:
            self._follow_valley()
        self._offer_smoothest()
        return self._ranked(self._ends, self._children)

    def _offer_smoothest(self) -> None:
        """It comes last, so that the rounds stay alike and their agreement means the same."""
        wide, search = self._wide, self._piece.new_search(self._comm)
        search.follow([lambda: wide.weighed(wide.descend(wide.first, smoothest_start(wide.first)))])
        self._children += search.minima
        self._children += self._recombined(self._ranked(self._ends, self._children))

    def _round(self, numbers: range) -> Found:
        """The best that the starts with these `numbers` lead to."""
        rough: Search[Values] = self._piece.new_search(self._comm)
        weighed, children, tried, wide = list[Found](), list[Found](), list[Floats](), self._wide
        routes: list[Route[Values]] = [functools.partial(self._start, n) for n in numbers]
        name = f"descending from random starts on {len(wide.last.grid.nodes):,} cells"
        while routes:
            rough.follow(routes, name)
            rough.ranked()  # which raises if all have failed
            weighed += map_over_ranks(wide.weighed, rough.minima[len(weighed) :], self._comm)
            ends = list(zip(rough.minima, weighed, strict=True))
            children += self._recombined(self._ranked(ends, children))
            ranked = self._ranked(ends, children)
            fields = on_root(self._comm, functools.partial(self._without_pairs, ranked, tried))
            routes = [functools.partial(wide.descend, wide.first, x) for x in fields]
            name = "taking out pairs of defects"
        self._ends += ends
        self._children += children
        return ranked[0]

    def _recombined(self, ranked: list[Found]) -> list[Found]:
        return on_root(self._comm, lambda: self._recombination.children(ranked))

    def _ranked(self, ends: Iterable[tuple[Found, Found]], children: list[Found]) -> list[Found]:
        search = self._piece.new_search(self._comm)
        for rough, weighed in ends:
            search.add(replace(weighed, starts=rough.starts))
        for child in children:
            search.add(child)
        return search.ranked()

    def _is_level(self, one: Found, best: Found) -> bool:
        return one.energy < best.energy + max(LEAST_GAIN, self._piece.resolution(best).energy)

    def _needed_count(self, best: Found) -> int:
        affordable = min(_DEAR_UNKNOWNS**2 // self._wide.last.grid.dofs**2, _HIGHEST_COUNT)
        return max(affordable, min(len(best.defects) // _DEFECTS_A_COUNT, _CONFIRMATION), 1)

    def _is_in_valley(self, rough: Found) -> bool:
        """Ends that lie apart along one flat valley agree too."""
        return rough.energy < min(each.energy for each, _ in self._ends) + LEAST_GAIN

    @property
    def _agreeing_starts(self) -> int:
        return sum(rough.starts for rough, _ in self._ends if self._is_in_valley(rough))

    def _follow_valley(self) -> None:
        """Replace the ends that lie apart along it by its lowest point. One may sit on a saddle."""
        apart = [rough for rough, _ in self._ends if self._is_in_valley(rough)][:ROUND]
        if len(apart) < 2:
            return
        ends = map_over_ranks(self._wide.down_its_valley, apart, self._comm)
        end = min(ends, key=lambda each: each.energy)
        for index, (rough, _) in enumerate(self._ends):
            if self._is_in_valley(rough) and charges(rough.defects) == charges(end.defects):
                self._ends[index] = rough, end

    @functools.cached_property
    def _starts(self) -> RandomStarts:
        return RandomStarts(self._wide.first, self._seed)

    @functools.cached_property
    def _removals(self) -> PairRemovals:
        return PairRemovals(self._wide.first.grid)

    def _start(self, number: int) -> Found:
        return replace(self._wide.descend(self._wide.first, self._starts(number)), starts=1)

    def _without_pairs(self, ranked: list[Found], tried: list[Floats]) -> list[Values]:
        """Some fields from the best minimum. Once the round has tried its pairs, from the next."""
        orders = [i for i, u in enumerate(self._piece.model.unknowns) if isinstance(u, Order)]
        fields = (
            x
            for minimum in ranked[:_MOST_THINNED]
            for index in orders
            if index or len({defect.charge > 0 for defect in minimum.defects}) > 1
            for x in self._removals.without_pairs(self._wide.on_first(minimum), index, tried)
        )
        return list(itertools.islice(fields, ROUND))
