"""Hidden names for unfinished output, and the removal of what a killed run left under them.

Beside each partial file or folder lies a lock file, which its writer holds. The system frees the
lock when the writer dies, however it dies.
"""

import contextlib
import fcntl
import functools
import os
import platform
import re
import secrets
import shutil
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

_PREFIX, _LOCK = ".femshell-partial-", ".lock"
_NAME = re.compile(re.escape(_PREFIX) + r"([0-9a-f]{8}-)*[0-9a-f]{8}(?=\.|$)")
# Some cluster file systems keep locks to one machine, so there only age shows that a run is dead.
_LONGEST_RUN_SECONDS = 30 * 86400


@contextlib.contextmanager
def partial_path(folder: Path, suffix: str = "") -> Iterator[Path]:
    """A new hidden path in `folder`. Whatever is still there after the block is removed."""
    while True:
        name = _PREFIX + "-".join([*_machine(), secrets.token_hex(4)])
        try:
            with (folder / (name + _LOCK)).open("x") as lock:
                with contextlib.suppress(OSError):  # some network file systems have no locks
                    fcntl.flock(lock, fcntl.LOCK_EX)
                # Until it was locked, another run could take it for abandoned.
                if Path(lock.name).exists():
                    try:
                        yield folder / (name + suffix)
                    finally:
                        _remove(folder / (name + suffix))
                    return
        finally:
            _remove(folder / (name + _LOCK))


def note_reserved_folder(partial: Path, reserved: Path) -> None:
    """Have an empty folder beside `partial` removed with it, should the run be killed."""
    with partial.with_name(partial.name + _LOCK).open("ab") as lock:
        lock.write(os.fsencode(reserved.name))


def discard(partial: Path) -> None:
    """Remove a partial folder, its marks and its lock on behalf of the rank that holds them."""
    for path in list(partial.parent.glob(partial.name + "*")):
        _remove(path)


def marked(folder: Path, suffix: str) -> list[Path]:
    """The partial files in `folder` with a `suffix`."""
    return list(folder.glob(f"{_PREFIX}*{suffix}"))


def is_live(partial: Path) -> bool:
    """Whether a process holds the lock of a `partial` file."""
    try:
        with partial.with_suffix(_LOCK).open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def remove_abandoned(folder: Path) -> None:
    """Remove the partial output in `folder` whose writers are dead."""
    groups: dict[str, list[Path]] = {}
    with contextlib.suppress(OSError):
        for path in folder.glob(_PREFIX + "*"):
            if match := _NAME.match(path.name):
                groups.setdefault(match[0], []).append(path)
    for name, paths in groups.items():
        with contextlib.suppress(OSError, ValueError):  # it is locked, gone, or another user's
            if _is_from_this_machine(name) or all(map(_is_old, paths)):
                _remove_unless_locked(paths, folder / (name + _LOCK))


def _remove(path: Path) -> None:
    """Remove a file or a folder with its content, as far as possible."""
    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()


def _remove_unless_locked(paths: list[Path], lock_path: Path) -> None:
    with contextlib.ExitStack() as stack:
        reserved = b""
        with contextlib.suppress(FileNotFoundError):
            lock = stack.enter_context(lock_path.open("r+b"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            reserved = lock.read()
        for path in sorted(paths, key=lambda path: path == lock_path):
            _remove(path)
        if reserved:
            lock_path.with_name(os.fsdecode(reserved)).rmdir()


def _is_old(path: Path) -> bool:
    return time.time() - path.lstat().st_mtime > _LONGEST_RUN_SECONDS


def _is_from_this_machine(name: str) -> bool:
    return not set(_machine()).isdisjoint(name.split("-"))


@functools.cache
def _machine() -> tuple[str, ...]:
    """Digests of the host's name, which outlasts a restart, and of its containers' one boot."""
    host = boot = platform.node()
    with contextlib.suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
    return tuple(f"{zlib.crc32(os.fsencode(text)):08x}" for text in (host, boot))
