"""A field on one piece of the surface, as plain arrays that ranks can send to each other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from femshell.arrays import Floats, Ints
from femshell.discretisation.grid import Cells, Grid, create_mesh
from femshell.discretisation.values import Values
from femshell.field import Defect
from femshell.model.model import Model

# Sharing cells out afresh pays if a share is so far off, while one rank can still hold them all.
_IMBALANCE, _MOST_GATHERED = 0.08, 300_000


@dataclass(frozen=True)
class Reading:
    """What one approximation gives, for comparing with a finer one."""

    energy: float
    defects: tuple[Defect, ...]
    part: float = 0.0
    """A part of the energy whose error could cancel that of the rest."""


@dataclass(frozen=True)
class SoftMotions:
    """Orthonormal `shapes` (modes, defects, 3) in which the `defects` move at little cost."""

    defects: tuple[Defect, ...]
    shapes: Floats


@dataclass(frozen=True)
class Snapshot:
    """Values `x` with a `core`, on cells of a `degree`."""

    core: float
    points: Floats
    normals: Floats
    x: Values
    nodes: Ints
    orientation: Ints
    degree: int
    rough: Reading | None = None
    """What quadratic cells gave, if they were tried with this core."""
    mobile_defects: tuple[Defect, ...] = ()
    """The defects when their cores were last wide enough to move freely over the mesh."""
    checked: tuple[float, float] | None = None
    """The last predicted decrease and shift, if this is a minimum with no soft motion to follow."""
    soft: SoftMotions | None = None
    """Those of the defects, from when their cores were widest."""

    @classmethod
    def of(cls, grid: Grid, x: Values, core: float) -> "Snapshot":
        """Of a grid in one piece, on every rank of it."""
        if grid.comm.size > 1:
            return cls.gathered(grid, x, core)[0]
        cells = grid.nodes, grid.cells.orientation, grid.element.degree
        return cls(core, grid.points, grid.normals, x, *cells)

    @classmethod
    def gathered(cls, grid: Grid, x: Values, core: float) -> list["Snapshot"]:
        """A field that is spread over ranks, whole on each: one snapshot for every piece."""
        of_nodes = [values[: grid.owned] for values in (grid.points, grid.normals, x)]
        of_cells = [grid.numbers[grid.nodes], grid.cells.orientation, grid.cells.piece]
        shares = zip(*grid.comm.allgather(of_nodes + of_cells), strict=True)
        points, normals, x, nodes, orientation, labels = map(np.concatenate, shares)
        pieces = []
        for label in range(labels.max() + 1):
            used, cells = np.unique(nodes[labels == label], return_inverse=True)
            rest = cells, orientation[labels == label], grid.element.degree
            pieces.append(cls(core, points[used], normals[used], x[used], *rest))
        return pieces


def rebalanced(grid: Grid, x: Values, core: float) -> tuple[Grid, Values]:
    """The same field with its cells shared out afresh, if the ranks' shares are unequal.

    Halving keeps the shares in proportion, so a grid too large to gather has had its turn.
    """
    counts = np.array(grid.comm.allgather(len(grid.nodes)))
    if np.abs(counts / counts.mean() - 1).max() < _IMBALANCE or counts.sum() > _MOST_GATHERED:
        return grid, x
    return spread(grid.model, Snapshot.gathered(grid, x, core), grid.comm)


def spread(model: Model, pieces: Sequence[Snapshot], comm: MPI.Comm) -> tuple[Grid, Values]:
    """One grid over `comm`, with its field, from snapshots that every rank holds."""
    firsts = np.cumsum([0] + [len(piece.x) for piece in pieces])
    nodes = np.concatenate([piece.nodes + firsts[i] for i, piece in enumerate(pieces)])
    points, normals, x, orientation = (
        np.concatenate([getattr(piece, name) for piece in pieces])
        for name in ("points", "normals", "x", "orientation")
    )
    labels = np.repeat(np.arange(len(pieces)), [len(piece.nodes) for piece in pieces])
    vertices, triangles = np.unique(nodes[:, :3], return_inverse=True)
    mesh, mine = create_mesh(comm, points[vertices], triangles)
    grid = Grid(model, Cells(comm, mesh, orientation[mine], labels[mine]), pieces[0].degree)
    grid.source = source = nodes[mine][grid.home]
    grid.points, grid.normals = points[source], normals[source]
    return grid, x[source]


def distributed(whole: Grid, comm: MPI.Comm) -> Grid:
    """This rank's share of a grid that every rank holds `whole`."""
    if comm.size == 1:
        whole.source = np.arange(whole.count)
        return whole
    return spread(whole.model, [Snapshot.of(whole, np.zeros((whole.count, 0)), 0.0)], comm)[0]
