"""Many runs, shared out among the ranks, and what each surface's seeds measure together."""

import dataclasses
import itertools
import logging
import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from femshell.analysis.averaging import Averaging
from femshell.analysis.measurement import Measurement, pool
from femshell.analysis.trajectory import analyze_frames
from femshell.errors import ConvergenceError, InputError, whole
from femshell.io.particles.file import RodFile
from femshell.io.results.journals import MD
from femshell.io.results.publishing import Folder
from femshell.io.results.resuming import resumable_folder
from femshell.io.results.writing import PathLike
from femshell.md.parameters import Parameters
from femshell.md.run import CHECKPOINT, TRAJECTORY, Run
from femshell.md.shell import ScaledShell
from femshell.md.start import molecule_count
from femshell.md.threads import Pacer, thread_counts
from femshell.parallel import Communicator, map_over_ranks
from femshell.rods import Rods
from femshell.surfaces.surface import Surface

log = logging.getLogger(__name__)

# In σ. It takes in about 75 molecules.
AVERAGING_RADIUS = 3.0


class Case:
    """A surface and the parameters of its runs. Making one refuses what cannot run."""

    def __init__(self, surface: Surface, parameters: Parameters, averaging: Averaging) -> None:
        self.surface, self.parameters = surface, parameters
        self.shell = ScaledShell(surface, parameters.size, parameters.gap)
        self.molecules = molecule_count(self.shell, parameters)
        self._averaging, self._radius = averaging, averaging.radius or AVERAGING_RADIUS
        self.name = f"{surface.name}, {parameters.walls} walls"
        self.folder_name = re.sub(r"[^\w.]+", "-", surface.name)[-80:].strip("-.")
        self.folder_name += f"-{parameters.walls}"

    def measure(self, run: Run) -> Measurement:
        """From the file, so that a run gives the same figures whether or not it was resumed."""
        parameters, scale = self.parameters, self.shell.scale
        frames = itertools.islice(RodFile(run.folder / TRAJECTORY), parameters.frames)
        return analyze_frames(
            (Rods(rods.positions / scale, rods.directors) for rods in frames),
            self.surface,
            dataclasses.replace(self._averaging, radius=self._radius / scale),
            skip=parameters.burn_in // parameters.frame_every,
        )

    def pooled(self, by_seed: dict[int, Measurement]) -> Measurement:
        averaging, result = self._averaging, pool(list(by_seed.values()))
        inputs: dict[str, Any] = {"surface": self.surface.name, "seeds": list(by_seed)}
        inputs |= dataclasses.asdict(self.parameters)
        inputs |= {"average": averaging.method, "radius": self._radius, "cap": averaging.cap_deg}
        figures = result.figures | {"molecules": self.molecules, "sigma": 1 / self.shell.scale}
        return dataclasses.replace(result, inputs=inputs, figures=figures)


@dataclasses.dataclass(frozen=True)
class Findings:
    """`results` has each case with a sound run, and `failures` a line for each unsound one."""

    results: dict[Case, Measurement]
    failures: list[str]


class Study:
    def __init__(self, cases: Sequence[Case], seed: int, runs: int, threads: int | None) -> None:
        first = whole("the seed", seed, 0, 2**53)
        self.seeds = range(first, first + whole("the number of runs", runs, 1, 10_000))
        self._threads = None if threads is None else whole("the number of threads", threads, 1)
        self._cases = cases
        for a, b in itertools.combinations(cases, 2):
            if a.folder_name == b.folder_name:
                raise InputError(f"two surfaces are named {a.surface.name}")

    def claim(
        self, out: PathLike | None, label: str, resume: bool, overwrite: bool, comm: Communicator
    ) -> AbstractContextManager[tuple[Folder, Path]]:
        """The output folder, and the folder in which to `conduct` the study."""
        return resumable_folder(
            out, label, MD, self._can_resume, resume=resume, overwrite=overwrite, comm=comm
        )

    def _can_resume(self, folder: Path) -> bool:
        found = sum(run.checkpoint() is not None for _, run in self._jobs(folder))
        if not found and any(Path(file).name == CHECKPOINT for file in MD.files(folder)):
            raise InputError(f"cannot resume {folder}: it ran other surfaces, walls or seeds")
        return found > 0

    def _jobs(self, folder: Path) -> list[tuple[Case, Run]]:
        runs = folder / MD.name
        return [
            (case, Run(case.shell, case.parameters, seed, runs / f"{case.folder_name}-seed-{seed}"))
            for seed in self.seeds
            for case in self._cases
        ]

    def conduct(self, folder: Path, comm: Communicator) -> Findings:
        """All ranks call this and get the findings. Each case has one seed before any has two."""
        jobs = self._jobs(folder)
        counts = thread_counts(self._threads, comm.size)

        def work(index: int) -> Measurement | str:
            case, run = jobs[index]
            name = f"{case.name}, seed {run.seed}"
            log.info("run %d of %d: %s, %d molecules", index + 1, len(jobs), name, case.molecules)
            try:
                run.complete(Pacer(counts))
            except ConvergenceError as error:
                log.info("failed: %s", error)
                return f"{name}: {error}"
            return case.measure(run)

        outcomes = map_over_ranks(work, range(len(jobs)), comm)
        sound: dict[Case, dict[int, Measurement]] = {case: {} for case in self._cases}
        for (case, run), outcome in zip(jobs, outcomes, strict=True):
            if not isinstance(outcome, str):
                sound[case][run.seed] = outcome
        return Findings(
            {case: case.pooled(by_seed) for case, by_seed in sound.items() if by_seed},
            [outcome for outcome in outcomes if isinstance(outcome, str)],
        )
