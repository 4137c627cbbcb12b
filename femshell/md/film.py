"""The film of mobile molecules, and its motion in time."""

import dataclasses
import math

import numpy as np

from femshell.arrays import Floats
from femshell.errors import ConvergenceError
from femshell.md.frozen_walls import FrozenWalls
from femshell.md.groups import FAR_AWAY, as_rows, compact_order
from femshell.md.neighbours import NeighbourList
from femshell.md.pairs import add_mutual_forces, mutual_energy
from femshell.md.parameters import Parameters
from femshell.md.shell import ScaledShell
from femshell.md.smooth_walls import SmoothWalls
from femshell.md.start import Microstate, random_start
from femshell.md.vectors import Rows
from femshell.md.verlet import kick, kick_and_move

# Groups and lists are then made afresh from a snapshot alone, so a run that resumes from one
# repeats every rounding error of a run that never stopped.
REGROUP_EVERY = 250

# Rescaling hides the heat of too long a step, so two limits watch for it, in units of kT or ε if
# that is more. One molecule's kinetic energy reaches about 40 as it falls onto a wall.
_WILD_ENERGY = 200
# The energy that the integrator may make, for each molecule between two regroupings, once the
# start's violence is over. The default step makes about 0.002.
_MOST_HEATING = 0.15
_CALM_FROM_STEP = 1000

_SETTLING_STEPS = 500
_SETTLING_TIME_STEP = 0.002


class Film:
    def __init__(self, shell: ScaledShell, parameters: Parameters, start: Microstate) -> None:
        self.step, self.count = start.step, len(start.positions)
        self._shell, self.parameters, self._start = shell, parameters, start
        self._energy_unit = max(parameters.temperature, 1.0)
        self._near = NeighbourList(self.count, parameters.cutoff)
        self._walls = (
            FrozenWalls(start.wall_positions, start.wall_axes, parameters, self.count)
            if parameters.walls == "frozen"
            else SmoothWalls(shell, parameters, self.count)
        )
        self._regroup(start)

    @classmethod
    def started(cls, shell: ScaledShell, parameters: Parameters, seed: int) -> "Film":
        """A random film at step 0. Short steps have taken off the heat of its first overlaps."""
        gentle = dataclasses.replace(parameters, time_step=_SETTLING_TIME_STEP)
        film = cls(shell, gentle, random_start(shell, parameters, seed))
        for _ in range(_SETTLING_STEPS):
            moving, turning, _ = film._integrate()
            if (
                not math.isfinite(moving + turning)
                or moving > 1e3 * film.count * gentle.temperature
            ):
                raise ConvergenceError("the random start blew up: lower the density or anisotropy")
            film._rescale(moving, turning)
        film.check_for_leaks()
        return cls(shell, parameters, film.snapshot())

    def advance(self, steps: int) -> None:
        every = self.parameters.rescale_every
        for _ in range(steps):
            moving, turning, wild = self._integrate()
            self.step += 1
            if wild:
                raise self._unstable("the run blew up at")
            if every and self.step % every == 0:
                self._rescale(moving, turning)
            if self.step % REGROUP_EVERY == 0:
                self.check_for_leaks()
                expected = self._expected_energy
                self._regroup(self.snapshot())
                heating = (self._expected_energy - expected) / self.count / self._energy_unit
                if heating > _MOST_HEATING and self.step > _CALM_FROM_STEP:
                    raise self._unstable("errors of integration heated the film by")

    def snapshot(self) -> Microstate:
        return dataclasses.replace(
            self._start,
            step=self.step,
            positions=self._by_molecule(self._positions),
            axes=self._by_molecule(self._axes),
            velocities=self._by_molecule(self._velocities),
            spins=self._by_molecule(self._spins),
        )

    def forces_and_torques(self) -> tuple[Floats, Floats]:
        axes, pulls = self._by_molecule(self._axes), self._by_molecule(self._pulls)
        return self._by_molecule(self._forces), np.cross(axes, pulls)

    def potential_energy(self) -> float:
        return mutual_energy(*self._pairs()) + self._walls.energy(self._positions, self._axes)

    def check_for_leaks(self) -> None:
        depths, _ = self._shell.locate(self._positions[:, : self.count].T.astype(float))
        if leaked := np.count_nonzero(~(np.abs(depths) < self._shell.gap / 2)):
            cure = "more wall sweeps, " * (self.parameters.walls == "frozen")
            raise ConvergenceError(
                f"{leaked} of {self.count} molecules leaked through a wall by step {self.step}: "
                f"try {cure}a denser wall or a lower density"
            )

    def _unstable(self, what: str) -> ConvergenceError:
        step = self.parameters.time_step
        return ConvergenceError(f"{what} step {self.step}: try a time step below {step:g}")

    def _integrate(self) -> tuple[float, float, float]:
        motion = self._axes, self._velocities, self._spins, self._forces, self._pulls
        step, inertia = self.parameters.time_step, self.parameters.inertia
        kick_and_move(self._positions, *motion, step, inertia)
        self._find_forces()
        return kick(*motion, step, inertia, _WILD_ENERGY * self._energy_unit)

    def _rescale(self, moving: float, turning: float) -> None:
        half_kt = self.count * self.parameters.temperature / 2
        self._velocities *= math.sqrt(3 * half_kt / moving)
        self._spins *= math.sqrt(2 * half_kt / turning)
        self._expected_energy += 5 * half_kt - moving - turning

    def _regroup(self, snapshot: Microstate) -> None:
        order = self._order = compact_order(snapshot.positions)
        self._positions = as_rows(snapshot.positions[order], FAR_AWAY)
        self._axes = as_rows(snapshot.axes[order])
        self._velocities = as_rows(snapshot.velocities[order])
        self._spins = as_rows(snapshot.spins[order])
        self._forces, self._pulls = np.zeros_like(self._axes), np.zeros_like(self._axes)
        self._near.forget()
        self._walls.forget()
        self._find_forces()
        squares = np.sum(snapshot.velocities**2) + self.parameters.inertia * np.sum(
            snapshot.spins**2
        )
        self._expected_energy: float = squares / 2 + self.potential_energy()

    def _find_forces(self) -> None:
        self._near.update(self._positions)
        self._walls.set_forces(self._positions, self._axes, self._forces, self._pulls)
        add_mutual_forces(*self._pairs(), self._forces, self._pulls)

    def _pairs(self) -> tuple[object, ...]:
        near, parameters = (self._near.members, self._near.counts), self.parameters
        return self._positions, self._axes, *near, parameters.anisotropy, parameters.cutoff

    def _by_molecule(self, rows: Rows) -> Floats:
        vectors = np.empty((self.count, 3))
        vectors[self._order] = rows[:, : self.count].T
        return vectors
