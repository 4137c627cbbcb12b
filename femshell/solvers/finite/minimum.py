"""A minimum on one piece of the surface, as plain arrays that ranks can send to each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy.spatial.distance import pdist

from femshell.arrays import Complexes, Floats, Ints
from femshell.field import Defect
from femshell.solvers.finite.grid import Cells, Grid, create_mesh
from femshell.solvers.finite.locating import locate_defects
from femshell.solvers.finite.model import Model

_LEVEL_ENERGY, _LEVEL_THETA_DEG = 1e-5, 0.02


@dataclass(frozen=True)
class Reading:
    """What an approximation gives, for comparing with a finer one."""

    energy: float
    defects: tuple[Defect, ...]

    def theta_shift(self, other: Sequence[Defect]) -> float:
        """The most that a defect's Θ differs, in degrees. Infinite if they cannot be paired."""
        if len(self.defects) != len(other):
            return np.inf
        thetas = [np.sort([d.theta_deg for d in defects]) for defects in (self.defects, other)]
        return float(np.abs(thetas[0] - thetas[1]).max(initial=0))

    def is_level_with(self, later: "Reading") -> bool:
        """Whether a round of steps only slid defects along a valley with all but no slope.

        The pairs on a strongly coupled shell turn against each other like that, for hundreds of
        steps that change neither the energy nor Θ.
        """
        holds = bool(self.defects) and self.theta_shift(later.defects) < _LEVEL_THETA_DEG
        return holds and is_level(self.energy, later.energy)


def is_level(energy: float, later_energy: float) -> bool:
    return energy - later_energy < _LEVEL_ENERGY * later_energy


@dataclass(frozen=True)
class Minimum:
    """A field `z` on cells of a `degree`, and the number of `starts` that led to it."""

    energy: float
    core: float
    defects: tuple[Defect, ...]
    points: Floats
    normals: Floats
    z: Complexes
    nodes: Ints
    orientation: Ints
    degree: int
    starts: int = 1
    in_valley: bool = False
    """Whether the descent was ended because it had become level."""
    rough: Reading | None = None
    """What quadratic cells gave, if they were tried with this core."""
    gliding_defects: tuple[Defect, ...] = ()
    """The defects when they were last wide enough to glide over the mesh."""

    @classmethod
    def of(cls, grid: Grid, z: Complexes, energy: float, core: float) -> "Minimum":
        cells = grid.nodes, grid.cells.orientation, grid.element.degree
        return cls(
            energy, core, locate_defects(grid, z, core), grid.points, grid.normals, z, *cells
        )

    def resembles(self, other: "Minimum", length: float) -> bool:
        """Whether the two differ by a symmetry and the mesh's error, on a surface of `length`."""
        if [d.charge for d in self.defects] != [d.charge for d in other.defects]:
            return False
        shifts = np.abs(spacings(self.defects) - spacings(other.defects))
        same_shape = bool(np.all(shifts <= 0.1 * length))
        return same_shape and abs(self.energy - other.energy) < 1e-3 * (self.energy + 1e-3)


def spacings(defects: Sequence[Defect]) -> Floats:
    """All distances between `defects`, in rising order."""
    return np.sort(pdist(np.reshape([defect.position for defect in defects], (-1, 3))))


def distinct(minima: Sequence[Minimum], length: float) -> list[Minimum]:
    """The first of each kind of minimum, with the starts of all of that kind."""
    kinds: list[Minimum] = []
    for minimum in minima:
        for index, kind in enumerate(kinds):
            if kind.resembles(minimum, length):
                kinds[index] = replace(kind, starts=kind.starts + minimum.starts)
                break
        else:
            kinds.append(minimum)
    return kinds


def spread(model: Model, pieces: Sequence[Minimum], comm: MPI.Comm) -> tuple[Grid, Complexes]:
    """One grid over `comm`, with its field, from minima that every rank holds."""
    firsts = np.cumsum([0] + [len(piece.z) for piece in pieces])
    nodes = np.concatenate([piece.nodes + firsts[i] for i, piece in enumerate(pieces)])
    points, normals, z, orientation = (
        np.concatenate([getattr(piece, name) for piece in pieces])
        for name in ("points", "normals", "z", "orientation")
    )
    labels = np.repeat(np.arange(len(pieces)), [len(piece.nodes) for piece in pieces])
    vertices, triangles = np.unique(nodes[:, :3], return_inverse=True)
    mesh, mine = create_mesh(comm, points[vertices], triangles)
    grid = Grid(model, Cells(comm, mesh, orientation[mine], labels[mine]), pieces[0].degree)
    source = nodes[mine][grid.home]
    grid.points, grid.normals = points[source], normals[source]
    return grid, z[source]
