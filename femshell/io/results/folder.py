"""The folder that a result goes to: claimed before the work, filled only after it."""

import contextlib
import errno
import os
import re
from collections.abc import Iterator
from pathlib import Path

from femshell.errors import InputError, boolean
from femshell.io.results.holding import held
from femshell.io.results.journals import journals_with_work
from femshell.io.results.partial import (
    discard,
    note_reserved_folder,
    partial_path,
    remove_abandoned,
)
from femshell.io.results.publishing import Folder, new_folder, our_files, publish, remove_empty
from femshell.io.results.report import FIELD, REPORT
from femshell.io.results.writing import PathLike, cannot_write, expanded
from femshell.parallel import Communicator, on_root

_DEFAULT_PARENT = Path("results")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


@contextlib.contextmanager
def output_folder(
    out: PathLike | None, label: str, overwrite: bool, comm: Communicator, alone: bool = False
) -> Iterator[Folder]:
    """Claim `out`, or a new folder under results/ named after `label`. Collective.

    With `alone`, no other run may use the folder meanwhile.
    """
    overwrite = boolean("overwrite", overwrite)
    name = re.sub(r"[^\w.]+", "-", label)[:50].strip("-.") or "result"
    with contextlib.ExitStack() as clean_up:
        folder = on_root(comm, lambda: _claim(out, name, overwrite, alone, clean_up))
        failure = None
        try:
            yield folder
        except OSError as error:
            if error.errno not in _NO_ROOM and folder.staging.name not in str(error.filename):
                raise
            failure = error
        except BaseException:
            # Rank 0 may be inside a collective call, which it will never leave.
            if comm.rank > 0:
                discard(folder.staging)
                remove_empty(folder.created)
            raise
        for failure_on_rank in filter(None, comm.allgather(failure)):
            raise cannot_write(folder.path, failure_on_rank) from failure
        folder.path = on_root(comm, lambda: publish(folder, name, overwrite))


def _claim(
    out: PathLike | None, name: str, overwrite: bool, alone: bool, clean_up: contextlib.ExitStack
) -> Folder:
    """Check that the result can be written, and make its staging folder."""
    parent = _DEFAULT_PARENT if out is None else expanded(out)
    if parent.parent.name == _DEFAULT_PARENT.name:  # a run without --out is resumed with it
        remove_abandoned(parent.parent)
    remove_abandoned(parent)
    created = [path for path in (parent, *parent.parents) if not os.path.lexists(path)]
    clean_up.callback(remove_empty, created)
    try:
        if os.path.lexists(parent) and not parent.is_dir():
            raise InputError(f"cannot write to {parent}: it is a file, not a folder")
        if out is None and alone:
            parent = new_folder(parent, name)
            created.insert(0, parent)
        folder = Folder(parent, _new_staging(parent, clean_up), created)
        _probe_room(folder.staging)
        if out is None and not alone:
            folder.path = new_folder(parent, name)
            created.insert(0, folder.path)
            note_reserved_folder(folder.staging, folder.path)
        else:
            clean_up.enter_context(held(folder.staging, alone))
            _refuse_occupied(parent, overwrite)
    except OSError as error:
        raise cannot_write(parent, error) from error
    return folder


def _new_staging(parent: Path, clean_up: contextlib.ExitStack) -> Path:
    parent.mkdir(parents=True, exist_ok=True)
    try:
        staging = clean_up.enter_context(partial_path(parent))
    except FileNotFoundError:
        # Another run has just failed, and removed the empty parent.
        parent.mkdir(parents=True, exist_ok=True)
        staging = clean_up.enter_context(partial_path(parent))
    staging.mkdir()
    return staging


def _refuse_occupied(path: Path, overwrite: bool) -> None:
    ours = our_files(path)
    if REPORT in ours and not overwrite:
        raise InputError(
            f"{path} already holds a result: choose another folder, or replace it with --overwrite"
        )
    if (runs := journals_with_work(path)) and not overwrite:
        raise InputError(
            f"{path} holds an earlier run of {runs[0].command}: "
            "go on with --resume, or replace it with --overwrite"
        )
    for name in (REPORT, FIELD):
        if os.path.lexists(path / name) and name not in ours:
            raise InputError(
                f"{path / name} is in the way, and femshell replaces only its own files:"
                " move it, or choose another folder"
            )


def _probe_room(staging: Path) -> None:
    """Find a full disk before the work, and not after it."""
    probe = staging / "probe"
    probe.write_bytes(bytes(4096))
    probe.unlink()
