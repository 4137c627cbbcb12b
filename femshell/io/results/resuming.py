"""The output folder of work that can be stopped and taken up again."""

import contextlib
import logging
import os
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path

from femshell.errors import InputError, boolean
from femshell.io.results.folder import output_folder
from femshell.io.results.journals import (
    Journal,
    journals_with_work,
    new_replacement,
    replacements,
)
from femshell.io.results.publishing import Folder, remove_empty
from femshell.io.results.report import REPORT, read_report
from femshell.io.results.writing import PathLike
from femshell.parallel import Communicator, on_root

log = logging.getLogger(__name__)


@contextlib.contextmanager
def resumable_folder(
    out: PathLike | None,
    label: str,
    journal: Journal,
    can_resume: Callable[[Path], bool],
    *,
    resume: bool,
    overwrite: bool,
    comm: Communicator,
) -> Iterator[tuple[Folder, Path]]:
    """As `output_folder`, for a run that has the folder to itself and writes a `journal` in it.

    Also gives the folder for that journal. With `overwrite`, this is apart from any earlier run.
    With `resume`, rank 0 asks `can_resume` of each folder that may have the run. That says whether
    there is anything to go on from, and raises InputError if it is another run's.
    """
    resume, overwrite = boolean("resume", resume), boolean("overwrite", overwrite)
    if resume and out is None:
        raise InputError("to resume, name the folder of the earlier run with --out")
    if resume and overwrite:
        raise InputError("--resume goes on and --overwrite starts anew: choose one")

    def choose(path: Path) -> Path:
        if os.path.lexists(subfolder := path / journal.name) and not subfolder.is_dir():
            raise InputError(f"{subfolder} is in the way: move it, or choose another folder")
        if resume:
            return _run_to_resume(path, journal, can_resume)
        is_taken = (path / REPORT).exists() or journals_with_work(path)
        return new_replacement(path) if overwrite and is_taken else path

    with output_folder(out, label, overwrite or resume, comm, alone=True) as folder:
        folder.work = work = on_root(comm, lambda: choose(folder.path))
        how = (
            "with --resume in place of --overwrite" if overwrite else "by adding --out {} --resume"
        )
        log.info("if stopped, go on %s", how.format(shlex.quote(str(folder.path))))
        if work != folder.path:
            log.info("this run is kept in %s until it can replace the earlier one", work)
        try:
            yield folder, work
        except BaseException:
            if comm.rank == 0 and work != folder.path:
                remove_empty([work])
            raise


def _run_to_resume(path: Path, journal: Journal, can_resume: Callable[[Path], bool]) -> Path:
    """The latest run in `path` that can go on. In a folder with no run, one starts."""
    has_result = (path / REPORT).exists()
    is_own = not has_result or journal.wrote(read_report(path / REPORT))
    refusals = []
    for place in replacements(path) + [path] * is_own:
        try:
            if can_resume(place):
                return place
        except InputError as refusal:
            refusals.append(refusal)
    if refusals:
        raise refusals[0]
    others = [other.command for other in journals_with_work(path) if other != journal]
    if has_result or others:
        held = f"a run of {others[0]}" if others else "a result"
        raise InputError(
            f"cannot resume {path}: it holds {held}, but no run of {journal.command} to go on with"
        )
    return path
