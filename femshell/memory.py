"""Refusing a problem before it exhausts the memory, and recognising one that has."""

import contextlib
import errno
import math
import os
import platform
import re
import resource
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from femshell.errors import InputError, causes
from femshell.parallel import Communicator

_PROCESS, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
_GIB = 2**30
# The rest is for the system, and for the error of the estimate.
_USABLE_SHARE = 0.8
_PETSC_ERR_MEM = 55
# How the loader, C++, MPI and Python's threads say it.
_NO_MEMORY = re.compile(
    "failed to map segment|cannot map zero-fill|cannot allocate memory|unable to allocate"
    "|bad_alloc|out of memory|can't start new thread",
    re.IGNORECASE,
)


def require_memory(
    unknowns: float, bytes_each: float, remedy: str, comm: Communicator, kind: str = "unknowns"
) -> None:
    """Raise on all ranks unless together they can hold so many `unknowns`, of this `kind`."""
    machines, processes = {}, defaultdict[str, float](float)
    for node, shared, own in comm.allgather((platform.node(), _memory(), _room_under_ulimit())):
        machines[node] = shared
        processes[node] += own
    available = _USABLE_SHARE * sum(min(machines[node], processes[node]) for node in machines)
    if unknowns * bytes_each > available:
        limit = " under ulimit" * any(processes[node] < machines[node] for node in machines)
        raise InputError(
            f"about {unknowns:.2g} {kind} would need {unknowns * bytes_each / _GIB:.3g} GiB of "
            f"memory, and {available / _GIB:.3g} GiB can be spared{limit}: {remedy}"
        )


def is_out_of_memory(error: BaseException) -> bool:
    """Whether `error` comes of a failed allocation, in Python or in any library."""
    return any(
        isinstance(cause, MemoryError)
        or getattr(cause, "errno", None) == errno.ENOMEM
        or getattr(cause, "ierr", None) == _PETSC_ERR_MEM
        or _NO_MEMORY.search(str(cause))
        for cause in causes(error)
    )


def ulimits() -> dict[str, int]:
    """The limits that are set on this process's memory, in bytes, by their flag of `ulimit`."""
    kinds = {"-v": resource.RLIMIT_AS, "-d": resource.RLIMIT_DATA}
    limits = {flag: resource.getrlimit(kind)[0] for flag, kind in kinds.items()}
    return {flag: limit for flag, limit in limits.items() if limit != resource.RLIM_INFINITY}


def memory_limit() -> str:
    """The end of a message about memory: the tightest limit, and what to do."""
    limits = {"": _memory()} | {f" by ulimit {flag}": size for flag, size in ulimits().items()}
    source = min(limits, key=limits.__getitem__)
    return (
        f"which is limited to {limits[source] / _GIB:.3g} GiB{source}: "
        "allow more, or choose a smaller problem"
    )


def _memory() -> float:
    """The bytes that a machine's ranks share: its memory, or a container's or a job's limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _cgroup_limit_files():
        with contextlib.suppress(OSError, ValueError):  # "max" is no limit
            limits.append(int(path.read_text()))
    return min(limits)


def _cgroup_limit_files() -> Iterator[Path]:
    """Those of this process's control group and of all above it, in versions 2 and 1.

    A container sees its own group as the root. A scheduler puts a job in one further down.
    """
    groups = {"": "/", "memory": "/"}
    with contextlib.suppress(OSError, ValueError):
        for line in (_PROCESS / "cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        yield from (_CGROUPS / controller / folder / name for folder in (own, *own.parents))


def _room_under_ulimit() -> float:
    """The bytes that `ulimit -v` and `ulimit -d` leave to this process, with its libraries in."""
    pages = {"-v": 0, "-d": 0}
    with contextlib.suppress(OSError):
        counts = (_PROCESS / "statm").read_text().split()
        pages = {"-v": int(counts[0]), "-d": int(counts[5])}
    rooms = [limit - pages[flag] * resource.getpagesize() for flag, limit in ulimits().items()]
    return max(min(rooms, default=math.inf), 0)
