"""Starting from an earlier result, which may be of another surface, core or model."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from femshell.arrays import Complexes, Floats
from femshell.frames import direction, to_complex
from femshell.parallel import on_root
from femshell.solvers.finite.adaptivity import adapt
from femshell.solvers.finite.continuation import follow, narrowing
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.guess import widest_between
from femshell.solvers.finite.minimum import Minimum
from femshell.solvers.finite.plan import DEFAULT_CORE, GLIDING_CORE, Plan
from femshell.solvers.finite.profiles import modulus, sharpened
from femshell.solvers.finite.refinement import with_degree
from femshell.state import State

_MOST_PASSES = 12

type Origin = Callable[[Floats], Floats]


def restart(
    base: Grid, start: State, plan: Plan, comm: MPI.Comm, origin: Origin | None = None
) -> Minimum:
    """The minimum on one piece that lies downhill of `start`, read at each point's `origin`."""
    places = base.model.scaled(np.reshape([defect.position for defect in start.defects], (-1, 3)))
    core = plan.core
    if core < GLIDING_CORE:
        core = max(core, min(DEFAULT_CORE, widest_between(base, places, plan) / 2))
    cores = [core, *narrowing(core, plan)] if core > plan.core else [core]
    grid, _ = with_degree(base, np.zeros(base.count, dtype=complex), max(plan.degree, 2))
    for _ in range(_MOST_PASSES):
        finer, z = adapt(grid, _sampled(grid, start, core, origin), core, plan.jump, slack=1.2)
        if finer is grid:
            break
        grid = finer
    return on_root(comm, lambda: follow(grid, z, core, cores, plan))


def _sampled(grid: Grid, start: State, core: float, origin: Origin | None) -> Complexes:
    model = grid.model
    points = model.unscaled(grid.points)
    points = origin(points) if origin else points
    director, order = start.sample(points, order=True)
    phase = direction(to_complex(director, grid.normals)) ** model.material.symmetry
    earlier = start.figures["core"] / model.length if start.inputs.get("model") == "finite" else 0
    # Widening would magnify the dip that curvature makes in |z|, so such cores are drawn afresh.
    if earlier > 0.7 * core:
        return sharpened(order * phase, max(earlier / core, 1))
    if not start.defects:
        return phase
    cores = model.scaled(np.array([defect.position for defect in start.defects]))
    distance, _ = KDTree(cores).query(model.scaled(points))
    return phase * modulus(distance, core)
