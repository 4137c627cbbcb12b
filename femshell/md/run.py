"""One seed on one surface: its files, and its way from the start or a checkpoint to the end."""

import contextlib
import dataclasses
import logging
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from femshell.compiler import numba_errors
from femshell.errors import InputError
from femshell.io.results.writing import cannot_write, write_atomically
from femshell.md.checkpoint import Checkpoint
from femshell.md.film import REGROUP_EVERY, Film
from femshell.md.parameters import Parameters
from femshell.md.shell import ScaledShell
from femshell.md.threads import Pacer
from femshell.md.trajectory import frame_text
from femshell.progress import stage

log = logging.getLogger(__name__)

TRAJECTORY, WALLS, CHECKPOINT = "trajectory.xyz", "walls.xyz", "checkpoint.npz"

_SECONDS_BETWEEN_CHECKPOINTS = 4

# They do not change the path of a run, so a resumed one may have others.
_FREE_TO_CHANGE = ("steps", "burn_in")


@dataclasses.dataclass(frozen=True)
class Run:
    shell: ScaledShell
    parameters: Parameters
    seed: int
    folder: Path

    def checkpoint(self) -> Checkpoint | None:
        """The one in the folder, if any. One that another run has left is refused."""
        trajectory = self.folder / TRAJECTORY
        length = trajectory.stat().st_size if trajectory.exists() else 0
        if not (self.folder / CHECKPOINT).exists():
            if length:
                raise InputError(f"cannot resume {self.folder}: {CHECKPOINT} is missing")
            return None
        found = Checkpoint.read(self.folder / CHECKPOINT)
        for name, value in self._settings.items():
            if (stored := found.settings.get(name)) != value:
                raise InputError(
                    f"cannot resume {self.folder}: it ran with "
                    f"{name.replace('_', '-')} {stored}, not {value}"
                )
        if not np.allclose(found.outline, self.shell.outline, rtol=0, atol=1e-6):
            raise InputError(f"cannot resume {self.folder}: it ran on another surface")
        if length < found.trajectory_bytes:
            raise InputError(f"cannot resume {self.folder}: {TRAJECTORY} is missing or cut short")
        return found

    def complete(self, pacer: Pacer) -> None:
        """Bring the trajectory up to the last step, from the checkpoint if there is one."""
        with self._trajectory() as trajectory, numba_errors(), pacer.in_charge():
            if not (found := self.checkpoint()):
                film = self._begin(trajectory)
            elif found.snapshot.step >= self.parameters.steps:
                return
            else:
                log.info("resuming at step %d", found.snapshot.step)
                trajectory.truncate(found.trajectory_bytes)
                film = Film(self.shell, self.parameters, found.snapshot)
            self._advance(film, pacer, trajectory)

    @property
    def _settings(self) -> dict[str, Any]:
        settings = dataclasses.asdict(self.parameters) | {"seed": self.seed}
        return {name: value for name, value in settings.items() if name not in _FREE_TO_CHANGE}

    @contextlib.contextmanager
    def _trajectory(self) -> Iterator[BinaryIO]:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with (self.folder / TRAJECTORY).open("ab") as file:
                yield file
        except OSError as error:
            raise cannot_write(self.folder, error) from error

    def _begin(self, trajectory: BinaryIO) -> Film:
        film = Film.started(self.shell, self.parameters, self.seed)
        if self.parameters.walls == "frozen":
            start = film.snapshot()
            walls = frame_text("wall", start.wall_positions, start.wall_axes, 0, 0)
            with write_atomically(self.folder / WALLS) as temporary:
                temporary.write_bytes(walls)
        self._save(film, trajectory)
        return film

    def _advance(self, film: Film, pacer: Pacer, trajectory: BinaryIO) -> None:
        steps, frame_every = self.parameters.steps, self.parameters.frame_every
        saved_step, saved_time = film.step, time.monotonic()
        while film.step < steps:
            to_go = min(every - film.step % every for every in (frame_every, REGROUP_EVERY))
            pacer.run(film.advance, to_go)
            if film.step % frame_every == 0:
                film.check_for_leaks()
                now, clock = film.snapshot(), film.step * self.parameters.time_step
                trajectory.write(frame_text("rod", now.positions, now.axes, film.step, clock))
            stage("simulating", film.step, steps)
            seconds, left = time.monotonic() - saved_time, steps - film.step
            is_due = seconds > _SECONDS_BETWEEN_CHECKPOINTS or left < REGROUP_EVERY
            if is_due and film.step % REGROUP_EVERY == 0:
                self._save(film, trajectory)
                _show_progress(film, steps, (film.step - saved_step) / seconds)
                saved_step, saved_time = film.step, time.monotonic()

    def _save(self, film: Film, trajectory: BinaryIO) -> None:
        trajectory.flush()
        os.fsync(trajectory.fileno())
        length = os.fstat(trajectory.fileno()).st_size
        checkpoint = Checkpoint(film.snapshot(), self._settings, self.shell.outline, length)
        checkpoint.write(self.folder / CHECKPOINT)


def _show_progress(film: Film, steps: int, steps_per_second: float) -> None:
    log.info(
        "step %d of %d, potential energy %.3f a molecule, %.0f s to go",
        film.step,
        steps,
        film.potential_energy() / film.count,
        (steps - film.step) / steps_per_second,
    )
