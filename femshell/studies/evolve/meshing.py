"""One mesh for a whole run, fine enough for a core anywhere on it."""

import math

import numpy as np
from mpi4py import MPI

from femshell.arrays import Complexes
from femshell.discretisation.adaptivity import resolve_features
from femshell.discretisation.grid import Grid, flat_grid
from femshell.discretisation.transfer import with_degree
from femshell.errors import InputError
from femshell.memory import require_memory
from femshell.model.fluid import Fluid
from femshell.model.model import Model
from femshell.model.problem import Problem
from femshell.parallel import on_root
from femshell.studies.models import typical_stiffness
from femshell.surfaces.meshing.sizing import EQUILATERAL_AREA
from femshell.surfaces.surface import TriangleMesh
from femshell.surfaces.triangles import topology

# By degree: the usual and the longest cells, in units of the shortest length of the physics.
_USUAL, _LONGEST = {2: 1.0, 3: 2.0}, {2: 2.0, 3: 3.5}
# In the surface's size, for cubic cells.
_COARSEST = 0.3
_BYTES_EACH = 3000
# A core on the longest cells changes z by less than this from one node to the next.
MOST_JUMP = 1.2


def mesh_size(
    problem: Problem, core: float, degree: int, fluid: Fluid | None, comm: MPI.Comm
) -> float:
    """The user's mesh size or the default, if it resolves the physics and fits in the memory."""
    lengths = {"core size": core}
    if fluid is not None and fluid.activity:
        k = on_root(comm, lambda: typical_stiffness(problem))
        lengths["active length √(k/|ζ|)"] = fluid.active_length(k)
    name, surface = min(lengths, key=lengths.__getitem__), problem.surface
    shortest = lengths[name]
    size = problem.mesh_size or _USUAL[degree] * min(shortest, _COARSEST / 2 * surface.size)
    if size > _LONGEST[degree] * shortest * (1 + 1e-9):
        raise InputError(
            f"a mesh size of {size:g} cannot resolve the {name} of {shortest:.3g}: "
            f"at degree {degree} it must be at most {_LONGEST[degree] * shortest:.3g}"
        )
    cells = surface.area / EQUILATERAL_AREA / size / size
    remedy = (
        "choose a larger mesh size"
        if problem.mesh_size
        else f"the whole surface must resolve the {name} of {shortest:.3g}, so make that larger"
    )
    require_memory(cells * degree**2 * (1 if fluid is None else 2.25), _BYTES_EACH, remedy, comm)
    return size


def whole_grid(model: Model, mesh: TriangleMesh, degree: int, core: float | None = None) -> Grid:
    """Curved cells of a `degree` on one rank. Given a `core`, they resolve narrow features."""
    grid = flat_grid(model, model.scaled(mesh.points), mesh.triangles)
    if core is not None:
        grid = resolve_features(grid, core)
    if degree != grid.element.degree:
        grid, _ = with_degree(grid, np.zeros(grid.count, dtype=complex), degree)
    grid.cells.piece[:] = topology.pieces(grid.nodes[:, :3].astype(np.int64))[1]
    return grid


def largest_jump(grid: Grid, z: Complexes) -> float:
    """The most that z differs between neighbouring nodes, away from the rims."""
    values = grid.in_cells(z)[~grid.on_rim[grid.nodes].any(axis=1)]
    first, second = topology.edges(grid.element.triangles.astype(np.int64)).vertices.T
    jump = np.abs(values[:, first] - values[:, second]).max(initial=0)
    return grid.comm.allreduce(float(jump) if np.isfinite(jump) else math.inf, MPI.MAX)
