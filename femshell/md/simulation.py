"""Molecular dynamics from Python."""

import contextlib
import dataclasses
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from femshell.analysis.averaging import Averaging
from femshell.analysis.measurement import Measurement
from femshell.compiler import numba_errors
from femshell.errors import ConvergenceError, boolean
from femshell.io.results.writing import PathLike
from femshell.io.surfaces import read_surface
from femshell.md.parameters import Parameters
from femshell.md.study import Case, Study
from femshell.parallel import Communicator, communicator, on_root
from femshell.state import State
from femshell.surfaces.surface import Surface


@numba_errors()
def simulate(
    surface: Surface | str,
    *,
    seed: int = 1,
    runs: int = 1,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    average: str = "auto",
    radius: float | None = None,
    cap: float | None = None,
    comm: Communicator | None = None,
    **parameters: Any,
) -> State:
    """Simulate the paper's molecules on a closed surface of revolution, and find the defects.

    Θ is the mean over time and over `runs` seeds from `seed` on, which the ranks of `comm` share.
    The field and the defects are those of the first seed's last frame. A leak or a blow-up in any
    run raises ConvergenceError.

    With `out`, the result, the trajectories and the checkpoints are kept there, and `resume` goes
    on from them. `average`, `radius` (in σ) and `cap` are as in `femshell.analyze`. The other
    `parameters` are those of `femshell md --help`, such as walls="smooth" or time_step=0.005.
    """
    comm = communicator(comm)
    resume, overwrite = boolean("resume", resume), boolean("overwrite", overwrite)
    shell = on_root(comm, lambda: read_surface(surface))
    case = Case(shell, Parameters.checked(**parameters), Averaging.checked(average, radius, cap))
    study = Study([case], seed, runs, threads)
    with contextlib.ExitStack() as stack:
        if out is None and not resume:
            # Each run is written and read by one rank, so they need not share this folder.
            folder, work = None, Path(stack.enter_context(tempfile.TemporaryDirectory()))
        else:
            label = f"md-{shell.name}"
            folder, work = stack.enter_context(study.claim(out, label, resume, overwrite, comm))
        findings = study.conduct(work, comm)
        if findings.failures:
            raise ConvergenceError("; ".join(findings.failures))
        result = findings.results[case]
        if folder:
            on_root(comm, lambda: result.write(folder.staging))
    return _held_by_root(result, comm)


def _held_by_root(result: Measurement, comm: Communicator) -> Measurement:
    """A state's ranks each hold their own part of its field. Here rank 0 has it all."""
    if comm.size == 1:
        return result
    field, part = result.field, slice(None if comm.rank == 0 else 0)
    arrays = ("points", "triangles", "normals", "director", "order")
    share = dataclasses.replace(
        field,
        **{name: getattr(field, name)[part] for name in arrays},
        values={name: array[part] for name, array in field.values.items()},
        point_ids=np.arange(len(field.points))[part],
    )
    return dataclasses.replace(result, field=share, comm=comm)
