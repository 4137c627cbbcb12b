"""When the cells of a shell that deforms cease to suit it, and the even cells that replace them."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from femshell.arrays import Floats
from femshell.discretisation.shell import Shell, Sizing
from femshell.discretisation.snapshot import Snapshot
from femshell.parallel import on_root
from femshell.studies.evolve.meshing import whole_grid
from femshell.surfaces.meshing.sizing import EQUILATERAL_AREA

# The most of each of the `Remeshing.distortions`. New cells have about 1.25, 1.3, 1.05 and 1.1.
_LIMITS = np.array([1.55, 1.8, 1.7, 2.0])
# Where new cells do no better than those limits, the old ones may grow worse by this factor.
_SLACK = 1.2


@dataclass
class Remeshing:
    """Keeps cells to a `sizing`. `fresh` are the `distortions` that they had when they were new."""

    sizing: Sizing
    fresh: list[float]
    count: int = 0

    def distortions(self, shell: Shell) -> Floats:
        """Four numbers that are 1 for perfect cells.

        They are the worst cell's size for its place, that of its sides for its area, and the
        unevenness of its nodes, and then the number of cells over that needed.
        """
        grid, edges = shell.grid, shell.grid.edge_lengths
        wanted = self.sizing.at_curvature(shell.greatest_curvature[grid.nodes].mean(axis=1))
        areas, densities = grid.areas.sum(axis=1), grid.areas / grid.element.weights
        of_cells = (
            edges.mean(axis=1) / wanted,
            EQUILATERAL_AREA * np.mean(edges**2, axis=1) / areas,
            densities.max(axis=1) / densities.min(axis=1),
        )
        worst = np.max(grid.comm.allgather(np.max(of_cells, axis=1, initial=0)), axis=0)
        needed = grid.comm.allreduce(float(np.sum(areas / wanted**2))) / EQUILATERAL_AREA
        return np.append(worst, grid.comm.allreduce(len(areas)) / needed)

    def is_due(self, shell: Shell) -> bool:
        limits = np.maximum(_LIMITS, _SLACK * np.array(self.fresh))
        return bool((self.distortions(shell) > limits).any())

    def remeshed(self, shell: Shell) -> Snapshot:
        """The same shape and values on new cells, whole on every rank."""
        whole, length = shell.on(MPI.COMM_SELF), shell.model.length

        def build() -> Snapshot:
            mesh = whole.surface.remeshed(lambda k: length * self.sizing.at_curvature(k * length))
            grid = whole_grid(whole.model, mesh, whole.grid.element.degree, whole.core)
            return Snapshot.of(grid, whole.values_on(grid), whole.core)

        self.count += 1
        return on_root(shell.grid.comm, build)
