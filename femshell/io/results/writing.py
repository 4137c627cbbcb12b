"""Writing one file so that it appears whole or not at all."""

import contextlib
import csv
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from femshell.errors import InputError, brief
from femshell.io.results.partial import partial_path, remove_abandoned

type PathLike = str | os.PathLike[str]

_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]+([eE][+-]?\d+)?$)")


def expanded(path: PathLike) -> Path:
    """A user's `path`, with a leading ~ expanded, which the shell does not do in `--out=~/a`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file or a folder is named by text or a Path, not {brief(path)}")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises on a name like ~a)


def cannot_write(path: Path, error: OSError) -> InputError:
    """The system's `error` as one line for the user."""
    return InputError(f"cannot write to {path}: {(error.strerror or str(error)).lower()}")


@contextlib.contextmanager
def write_atomically(path: PathLike) -> Iterator[Path]:
    """Give a temporary path with the same suffix, which replaces `path` if all goes well."""
    target = Path(os.path.realpath(path))
    try:
        if not target.parent.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
        remove_abandoned(target.parent)
        with partial_path(target.parent, target.suffix) as temporary:
            yield temporary
            temporary.replace(target)
    except OSError as error:
        raise cannot_write(Path(path), error) from error


def link_or_copy(source: PathLike, target: PathLike) -> None:
    """Copy a file. The copy takes no room where the file system can link the two."""
    target = Path(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copy2(source, target)


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table. Numbers keep all their digits, and None and NaN become empty cells."""
    with Path(path).open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(map(_cell, header))
        table.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula.
        return f"'{value}" if _FORMULA.match(value) else value
    if isinstance(value, float | np.floating) and np.isnan(value):
        return None
    return value
