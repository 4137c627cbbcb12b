"""Following defects from one step to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from femshell.algorithms.defect_motion.held import Zeros
from femshell.arrays import Floats, dot
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import find_zeros
from femshell.discretisation.values import Values, order_of
from femshell.field import Defect, positions
from femshell.frames import frame, to_vectors, transport


def orientations(grid: Grid, x: Values, defects: Sequence[Defect]) -> Floats:
    """For each defect, a direction from it along which the director is radial.

    A defect of m turns has |p − m| of them. NaN stands where that is 0, and for |m| > 1.
    """
    if not defects:
        return np.empty((0, 3))
    p, (_, cells, places) = grid.model.symmetry, find_zeros(grid, x)
    zeros = Zeros(cells, places, 0, 0)
    _, nearest = KDTree(zeros.points(grid)).query(grid.model.scaled(positions(defects)))
    normals, centres = zeros.normals(grid), np.concatenate(grid.comm.allgather(grid.centres[cells]))
    slopes = (zeros.slopes(grid, order_of(x)) * transport(centres, normals)[:, None] ** p)[nearest]
    turns = np.array([round(defect.charge * p) for defect in defects])
    first, second = frame(normals[nearest])
    # Near the zero z = c·r·e^{imφ}, and the director is radial where that has the phase pφ.
    c = dot(slopes, first) - 1j * turns * dot(slopes, second)
    angles = np.angle(c) / np.where((np.abs(turns) == 1) & (turns != p), p - turns, np.nan)
    return to_vectors(np.cos(angles) + 1j * np.sin(angles), normals[nearest])


@dataclass
class Tracks:
    """Gives each defect a number that it keeps. One that moves beyond `reach` in a step is new."""

    reach: float
    alive: list[list[Any]] = field(default_factory=list)
    """The number, charge, x, y and z of each defect at the last step."""
    count: int = 0

    def rows(self, time: float, defects: Sequence[Defect], axes: Floats) -> list[list[Any]]:
        """The rows of tracks.csv for the `defects` of a new step."""
        old = np.reshape(self.alive, (-1, 5))
        charges = np.array([defect.charge for defect in defects])
        # Pairing two defects must cost less than ending one track and beginning another.
        costs = np.minimum(cdist(old[:, 2:], positions(defects)) / self.reach, 1) ** 2
        costs[old[:, 1, None] != charges] = 1
        pairs = zip(*linear_sum_assignment(costs), strict=True)
        before = {new: earlier for earlier, new in pairs if costs[earlier, new] < 1}
        rows, self.alive = [], []
        for index, defect in enumerate(defects):
            if index in before:
                number, event = int(old[before[index], 0]), ""
            else:
                number, event, self.count = self.count, "birth" if time else "start", self.count + 1
            self.alive.append([number, defect.charge, *defect.position])
            rows.append([time, *self.alive[-1], *axes[index].tolist(), event])
        gone = np.delete(old, list(before.values()), axis=0)
        partners = (cdist(gone[:, 2:], gone[:, 2:]) < 2 * self.reach) & (
            np.outer(gone[:, 1], gone[:, 1]) < 0
        )
        for (number, *rest), has_partner in zip(gone.tolist(), partners.any(axis=1), strict=True):
            event = "annihilation" if has_partner else "end"
            rows.append([time, int(number), *rest, None, None, None, event])
        return sorted(rows, key=lambda row: row[1])
