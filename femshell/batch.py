"""Many independent solves, each done by one rank alone."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence

from femshell.parallel import Communicator, together


def shared_out[Job, Result](
    work: Callable[[Job], Result], jobs: Sequence[Job], comm: Communicator
) -> list[Result]:
    """Every rank gets all results, in order. The nth job always goes to the same rank."""
    with _quiet_solvers():
        mine = together(comm, lambda: [work(job) for job in jobs[comm.rank :: comm.size]])
    shares = comm.allgather(mine)
    return [shares[index % comm.size][index // comm.size] for index in range(len(jobs))]


@contextlib.contextmanager
def _quiet_solvers() -> Iterator[None]:
    """Their progress would drown the batch's own."""
    log = logging.getLogger("femshell.solvers")
    level = log.level
    log.setLevel(max(logging.WARNING, log.getEffectiveLevel()))
    try:
        yield
    finally:
        log.setLevel(level)
