"""A live run's hold on its output folder.

The hold is a mark beside the run's staging folder, and counts while that folder's lock is held.
So it ends with the process, however that ends.
"""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from femshell.errors import InputError
from femshell.io.results.partial import is_live, marked

_SOLE, _SHARED = ".sole", ".shared"


@contextlib.contextmanager
def held(staging: Path, alone: bool) -> Iterator[None]:
    """Hold the folder that `staging` is in, or refuse it.

    A run that writes as it goes must be there `alone`. Those that write once can share it.
    """
    folder, mine = staging.parent, staging.with_suffix(_SOLE if alone else _SHARED)
    try:
        with locked(folder):
            mine.touch()
            others = {*marked(folder, _SOLE), *(marked(folder, _SHARED) if alone else ())}
            if any(map(is_live, others - {mine})):
                mine.unlink()  # before the lock goes, or a third run could be refused for it
                raise InputError(
                    f"another process is running in {folder}: "
                    "wait for it or stop it, or choose another folder"
                )
        yield
    finally:
        with contextlib.suppress(OSError):
            mine.unlink()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Have the `folder` to oneself for a moment."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
