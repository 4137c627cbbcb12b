"""How many threads to use. The choice changes the speed of a run, but none of its numbers."""

import contextlib
import os
from collections.abc import Callable, Iterator
from time import monotonic

import numba

_STEPS_PER_TIMING = 25

# Trying another number of threads may take a share 1/this of the time.
_PATIENCE = 30


def thread_counts(threads: int | None, ranks: int) -> list[int]:
    """The numbers worth trying: the user's, or 1, 2, 4, … up to this rank's share of the cores."""
    cores = numba.config.NUMBA_NUM_THREADS
    if threads is not None:
        return [min(threads, cores)]
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    most = max(1, min(int(allowed), cores) if allowed.isdecimal() else cores // ranks)
    return sorted({min(2**power, most) for power in range(most.bit_length() + 1)})


class Pacer:
    """Keeps to the fastest of `counts`.

    Threads meet several times a step. On a busy machine, or with few molecules, waiting for each
    other can cost them far more than they gain.
    """

    def __init__(self, counts: list[int]) -> None:
        self._counts, self._best = counts, 0
        self._seconds_per_step: dict[int, float] = {}
        self._next_trial, self._upwards = 0.0, True

    @contextlib.contextmanager
    def in_charge(self) -> Iterator[None]:
        before = numba.get_num_threads()
        numba.set_num_threads(self._counts[self._best])
        try:
            yield
        finally:
            numba.set_num_threads(before)

    def run(self, advance: Callable[[int], None], steps: int) -> None:
        for done in range(0, steps, _STEPS_PER_TIMING):
            piece, choice = min(_STEPS_PER_TIMING, steps - done), self._choose()
            numba.set_num_threads(self._counts[choice])
            start = monotonic()
            advance(piece)
            self._learn(choice, monotonic() - start, piece)

    def _choose(self) -> int:
        if not self._seconds_per_step or monotonic() < self._next_trial:
            return self._best
        upwards, self._upwards = self._upwards, not self._upwards
        return min(max(self._best + (1 if upwards else -1), 0), len(self._counts) - 1)

    def _learn(self, choice: int, seconds: float, steps: int) -> None:
        paces, pace = self._seconds_per_step, seconds / steps
        if choice == self._best:
            paces[choice] = 0.8 * paces.get(choice, pace) + 0.2 * pace
        else:
            paces[choice] = pace
        # More threads must pay for the cores that they take.
        best = min(paces, key=lambda index: paces[index] * 1.15**index)
        if choice != best:
            self._next_trial = monotonic() + _PATIENCE * seconds
        self._best = best
