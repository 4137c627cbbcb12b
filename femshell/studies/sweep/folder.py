"""Solving many points in an output folder, which keeps the progress and then gets the result."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from femshell.errors import ConvergenceError, InputError
from femshell.io.results.journals import SWEEP
from femshell.io.results.resuming import resumable_folder
from femshell.io.results.writing import PathLike
from femshell.parallel import Communicator, on_root
from femshell.studies.sweep.point import Point
from femshell.studies.sweep.progress import Progress, can_resume


class _Result(Protocol):
    @property
    def points(self) -> list[Point]: ...

    def write(self, directory: Path) -> None: ...


def carried_out_in[R: _Result](
    out: PathLike | None,
    label: str,
    settings: dict[str, Any],
    carry_out: Callable[[Progress], R],
    *,
    resume: bool,
    overwrite: bool,
    comm: Communicator,
) -> tuple[R, Path]:
    """The result of `carry_out`, and its folder. Only a run with the same `settings` is resumed."""
    is_same = partial(can_resume, settings=settings)
    with resumable_folder(
        out, label, SWEEP, is_same, resume=resume, overwrite=overwrite, comm=comm
    ) as (folder, work):
        progress = on_root(comm, lambda: Progress.opened(work, settings))
        try:
            result = carry_out(progress)
        except InputError:
            if comm.rank == 0:
                progress.discard_if_empty()
            raise
        if work != folder.path and not any(point["converged"] for point in result.points):
            raise ConvergenceError(
                f"every value failed, so the result in {folder.path} stays: "
                + result.points[0]["failure"]
            )
        on_root(comm, lambda: result.write(folder.staging))
        on_root(comm, lambda: progress.copy_fields(folder.staging))
    return result, folder.path
