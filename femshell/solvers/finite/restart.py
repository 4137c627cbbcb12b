"""Starting from an earlier result, which may be of another surface, core or model."""

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from femshell.frames import Complexes, direction, to_complex
from femshell.parallel import on_root
from femshell.solvers.finite.adaptivity import adapt
from femshell.solvers.finite.continuation import settle
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.minimum import Minimum
from femshell.solvers.finite.plan import Plan
from femshell.solvers.finite.profiles import modulus, sharpened
from femshell.state import State

_MOST_PASSES = 12


def restart(base: Grid, start: State, plan: Plan, comm: MPI.Comm) -> Minimum:
    """The minimum on one piece that lies downhill of `start`."""
    grid = base
    for _ in range(_MOST_PASSES):
        finer, z = adapt(grid, _sampled(grid, start, plan.core), plan.core, plan.jump, slack=1.2)
        if finer is grid:
            break
        grid = finer
    return on_root(comm, lambda: Minimum.of(*settle(grid, z, plan.core, plan.jump), plan.core))


def _sampled(grid: Grid, start: State, core: float) -> Complexes:
    model = grid.model
    director, order = start.sample(model.unscaled(grid.points), order=True)
    phase = direction(to_complex(director, grid.normals)) ** model.material.symmetry
    if start.inputs.get("model") == "finite":
        return sharpened(order * phase, start.figures["core"] / (core * model.length))
    if not start.defects:
        return phase
    cores = model.scaled(np.array([defect.position for defect in start.defects]))
    distance, _ = KDTree(cores).query(grid.points)
    return phase * modulus(distance, core)
