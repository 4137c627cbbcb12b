"""The search for the ground state: descents from many starts, shared out among the ranks."""

import functools
import logging
from collections.abc import Callable, Iterable
from dataclasses import replace

from femshell.algorithms.minima import Minimum, Resolution, merged
from femshell.errors import ConvergenceError
from femshell.parallel import Communicator, map_over_ranks
from femshell.progress import stage

log = logging.getLogger(__name__)

# Starts are made in rounds of a fixed size, so that the result does not depend on the ranks.
ROUND = 4
# More are surer, and slower.
_MOST_STARTS = 4 * ROUND

type Route[Field] = Callable[[], Minimum[Field]]


class Search[Field]:
    """The distinct minima found so far, the same on every rank of `comm`.

    Args:
        resolution: What tells a given minimum from others.
        comm: The ranks, each of which makes its descents alone.
    """

    def __init__(self, resolution: Callable[[Minimum], Resolution], comm: Communicator) -> None:
        self._resolution, self.comm = resolution, comm
        self.minima: list[Minimum[Field]] = []
        self.failures: list[ConvergenceError] = []
        self.notes: list[str] = []
        self.starts = 0

    def explore(
        self,
        descend: Callable[[int], Minimum[Field]],
        starts: int | None,
        rank: Callable[[Minimum[Field]], float] = lambda minimum: minimum.energy,
        ceiling: float = float("inf"),
    ) -> None:
        """Descend from so many numbered `starts`.

        With None, go on until the lowest by `rank` has been reached by a round's worth of starts,
        or looks unable to get under a `ceiling`, or four rounds have been made.
        """
        found: Search[Field] = Search(self._resolution, self.comm)
        while found.starts < (starts or _MOST_STARTS):
            numbers = range(found.starts, starts or found.starts + ROUND)
            routes = (functools.partial(descend, number) for number in numbers)
            found.follow(routes, "descending from random starts")
            found.starts += len(numbers)
            lowest = min(found.minima, key=rank, default=None)
            if lowest and (lowest.starts >= ROUND or rank(lowest) > ceiling):
                break
        self.starts += found.starts
        self.failures += found.failures
        for minimum in found.minima:
            self.add(minimum)

    def follow(
        self, routes: Iterable[Route[Field]], name: str = "descending", are_starts: bool = True
    ) -> None:
        """Add the ends of `routes`. Those that do not converge are counted and passed over.

        Routes that come from a known minimum are not starts, and do not count as agreeing with it.
        """
        listed = list(routes)

        def attempt(number: int) -> Minimum[Field] | ConvergenceError:
            stage(name, number, len(listed) if len(listed) > 1 else None)
            return _attempt(listed[number])

        for outcome in map_over_ranks(attempt, range(len(listed)), self.comm):
            if isinstance(outcome, ConvergenceError):
                log.info("a descent failed: %s", outcome)
                self.failures.append(outcome)
            else:
                self.add(outcome if are_starts else replace(outcome, starts=0))

    def add(self, minimum: Minimum[Field]) -> None:
        for index, known in enumerate(self.minima):
            if self._resolution(known).are_same(known, minimum):
                self.minima[index] = merged(known, minimum)
                return
        self.minima.append(minimum)

    def ranked(self) -> list[Minimum[Field]]:
        """The minima, lowest first."""
        if not self.minima:
            raise self.failures[0]
        return sorted(self.minima, key=lambda minimum: round(minimum.energy, 8))


def _attempt[Field](route: Route[Field]) -> Minimum[Field] | ConvergenceError:
    try:
        return route()
    except ConvergenceError as error:
        return error.with_traceback(None)
