"""Starting from an earlier result, which may be of another surface, core or model."""

from mpi4py import MPI
from scipy.spatial import KDTree

from femshell.algorithms.continuation import follow, narrowing
from femshell.algorithms.minima import Minimum
from femshell.algorithms.piece import Piece
from femshell.algorithms.plan import DEFAULT_CORE, MOBILE_CORE
from femshell.algorithms.regrading import graded_for
from femshell.arrays import Complexes
from femshell.discretisation.grid import Grid
from femshell.discretisation.profiles import modulus, sharpened
from femshell.discretisation.snapshot import Snapshot
from femshell.field import positions
from femshell.frames import direction, to_complex
from femshell.parallel import on_root
from femshell.state import State


def restart(piece: Piece, start: State, comm: MPI.Comm) -> Minimum[Snapshot]:
    """The minimum on one piece that lies downhill of `start`."""
    plan, core = piece.plan, piece.plan.core
    widest = piece.widest_between(piece.model.scaled(positions(start.defects)))
    if start.inputs.get("model") == "directors":  # its defects may have far to go
        core = widest
    elif core < MOBILE_CORE:
        core = max(core, min(DEFAULT_CORE, widest / 2))
    cores = [core, *narrowing(core, plan.core)] if core > plan.core else [core]
    grid, z = graded_for(piece, lambda grid: _sampled(grid, start, core), core, max(plan.degree, 2))
    return on_root(comm, lambda: follow(piece, grid, z, core, cores, plan.degree))


def _sampled(grid: Grid, start: State, core: float) -> Complexes:
    model = grid.model
    director, order = start.sample(model.unscaled(grid.points), order=True)
    phase = direction(to_complex(director, grid.normals)) ** model.symmetry
    earlier = start.figures["core"] / model.length if start.inputs.get("model") == "finite" else 0
    # Widening would magnify the dip that curvature makes in |z|, so such cores are drawn afresh.
    if earlier > 0.7 * core:
        return sharpened(order * phase, max(earlier / core, 1))
    if not start.defects:
        return phase
    distance, _ = KDTree(model.scaled(positions(start.defects))).query(grid.points)
    return phase * modulus(distance, core)
