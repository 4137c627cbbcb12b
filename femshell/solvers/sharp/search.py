"""The search for the ground state: many starts on coarse meshes, shared out among the ranks."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

from mpi4py import MPI  # isort: skip

import numpy as np

from femshell.errors import ConvergenceError
from femshell.parallel import together
from femshell.solvers.sharp.defects import Defects
from femshell.solvers.sharp.journey import COARSE_NOISE, Start, descend
from femshell.solvers.sharp.level import Model
from femshell.solvers.sharp.minimum import Minimum, refined
from femshell.solvers.sharp.pairs import least_cost
from femshell.solvers.sharp.sizing import Sizing
from femshell.solvers.sharp.starts import Guesses

log = logging.getLogger(__name__)

FIRST_STARTS, MOST_STARTS = 4, 16


@dataclass
class Basin:
    minimum: Minimum
    starts: int = 1
    finer_energy: float | None = None

    @property
    def energy(self) -> float:
        return self.minimum.energy if self.finer_energy is None else self.finer_energy


class Search:
    """The distinct minima that have been found, and the same ones on every rank."""

    def __init__(self, model: Model, size: float, comm: MPI.Comm) -> None:
        self.model, self.sizing, self.comm = model, Sizing(model, size), comm
        self.basins: list[Basin] = []
        self.failures: list[ConvergenceError] = []
        self.tried = 0

    def explore(self, known: Defects, seed: int, starts: int | None) -> None:
        """Try each number of defects that the rim allows, for as long as it might win."""
        for count in self._counts(known):
            guesses = Guesses(self.model, seed, count, known)
            if count == 0 and self.model.rim.is_fixed:
                self.follow([guesses[0]])
                continue
            lower, failed = list(self.basins), len(self.failures)
            self.follow([guesses[number] for number in range(starts or FIRST_STARTS)])
            found = [basin.energy for basin in self.basins[len(lower) :]]
            rugged = len(found) > 1 or len(self.failures) > failed
            promising = min(found, default=np.inf) < _lowest(lower) + 1
            if starts is None and rugged and promising:
                self.follow([guesses[number] for number in range(FIRST_STARTS, MOST_STARTS)])

    def _counts(self, known: Defects) -> Iterator[int]:
        model, p = self.model, self.model.material.symmetry
        missing = round((1 - known.charges.sum()) * p)
        if model.rim.is_fixed:
            yield missing
            return
        if len(known) and (model.rim.is_free or not known.pinned.all()):
            yield 0
            return
        counts = np.sign(missing) * np.arange(abs(missing) + 1)
        # Slipping at the rim costs more than a defect from about w = 1.4/√core on the flat disc.
        firm = (model.rim.strength or 0) / model.material.stiffness > 10 / np.sqrt(model.core)
        # None and all are the likely winners, and knowing them saves work on the rest.
        for count in counts[-1:] if firm else dict.fromkeys([0, *counts[::-1]]):
            if abs(count) * least_cost(model, 1 / p) < _lowest(self.basins):
                yield int(count)

    def follow(self, starts: list[Start]) -> None:
        def attempt(start: Start) -> Minimum | ConvergenceError:
            try:
                return descend(self.model, start, self.sizing)
            except ConvergenceError as failure:
                return failure

        size = self.comm.size
        for first in range(0, len(starts), size):
            mine = starts[first : first + size][self.comm.rank :][:1]
            done = together(self.comm, lambda mine=mine: [attempt(start) for start in mine])  # type: ignore[misc]
            for outcomes in self.comm.allgather(done):
                for outcome in outcomes:
                    self._record(outcome)

    def _record(self, outcome: Minimum | ConvergenceError) -> None:
        self.tried += 1
        if isinstance(outcome, ConvergenceError):
            log.info("start %d: %s", self.tried, outcome)
            self.failures.append(outcome)
            return
        energy = outcome.energy * self.model.material.stiffness
        log.info("start %d: %d defects, energy %.3f", self.tried, len(outcome.defects), energy)
        for basin in self.basins:
            if _alike(basin.minimum, outcome):
                basin.starts += 1
                # Without defects only the energy tells minima apart, so two may have been merged.
                if not len(outcome.defects) and outcome.energy < basin.minimum.energy - 1e-6:
                    basin.minimum = outcome
                return
        self.basins.append(Basin(outcome))

    def ranked(self) -> list[Basin]:
        """The basins, lowest first."""
        if not self.basins:
            raise self.failures[0]
        basins = sorted(self.basins, key=lambda basin: basin.minimum.energy)
        lowest = basins[0].minimum.energy
        doubt = COARSE_NOISE + 0.01 * abs(lowest)
        rivals = [basin for basin in basins if basin.minimum.energy < lowest + doubt]
        for basin in rivals if len(rivals) > 1 else []:
            coarse = basin.minimum
            try:
                with refined(self.model, coarse, 2 * coarse.cuts, self.comm) as (_, fine):
                    basin.finer_energy = fine.energy
            except ConvergenceError:
                continue
        return sorted(basins, key=lambda basin: round(basin.energy, 8))


def _lowest(basins: list[Basin]) -> float:
    return min((basin.energy for basin in basins), default=np.inf)


def _alike(one: Minimum, other: Minimum) -> bool:
    """Whether two minima are the same, or images of each other under a symmetry of the disc."""
    first, second = one.defects, other.defects
    if len(first) != len(second):
        return False
    if not len(first):
        return abs(one.energy - other.energy) < 1e-3 * (1 + abs(one.energy))

    def shape(defects: Defects) -> np.ndarray:
        distances = np.abs(defects.centres[:, None] - defects.centres)
        return np.append(np.sort(np.abs(defects.centres)), np.sort(distances.ravel()))

    return (
        abs(one.energy - other.energy) < COARSE_NOISE
        and np.abs(shape(first) - shape(second)).max() < 0.005
    )
