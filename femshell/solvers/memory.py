"""Refusing a problem before it exhausts the memory."""

import contextlib
import os
import platform
from pathlib import Path

from femshell.errors import InputError
from femshell.parallel import Communicator

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_GIB = 2**30


def require_memory(unknowns: float, bytes_each: float, remedy: str, comm: Communicator) -> None:
    """Raise on all ranks unless their machines together can hold so many `unknowns`."""
    available = 0.8 * sum(dict(comm.allgather((platform.node(), _memory()))).values())
    if unknowns * bytes_each > available:
        raise InputError(
            f"about {unknowns:.2g} unknowns would need {unknowns * bytes_each / _GIB:.3g} GiB of "
            f"memory, and {available / _GIB:.3g} GiB can be spared: {remedy}"
        )


def _memory() -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)
