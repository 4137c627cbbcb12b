"""Many independent solves, each done by one rank alone."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence

from femshell.parallel import Communicator, map_over_ranks
from femshell.progress import stage


def shared_out[Job, Result](
    work: Callable[[Job], Result], jobs: Sequence[Job], comm: Communicator
) -> list[Result]:
    """As `map_over_ranks`, for jobs that run the solvers."""

    def counted(number: int) -> Result:
        stage("solving", number, len(jobs))
        with quiet_solvers():
            return work(jobs[number])

    return map_over_ranks(counted, range(len(jobs)), comm)


@contextlib.contextmanager
def quiet_solvers() -> Iterator[None]:
    """Their progress would drown the batch's own."""
    solvers = "algorithms", "studies.sharp", "studies.finite", "studies.flexible", "progress"
    logs = [logging.getLogger(f"femshell.{name}") for name in solvers]
    levels = [log.level for log in logs]
    for log in logs:
        log.setLevel(max(logging.WARNING, log.getEffectiveLevel()))
    try:
        yield
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)
