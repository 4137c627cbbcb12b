"""The traps of a grid on one rank, and a field whose defects have been moved into them."""

from collections.abc import Sequence

import numpy as np

from femshell.algorithms.search.branch_cuts import BranchCuts
from femshell.algorithms.search.coulomb_gas import Move
from femshell.algorithms.search.traps import CoreCosts
from femshell.arrays import norm
from femshell.discretisation.adaptivity import round_cores, shortened
from femshell.discretisation.grid import Grid
from femshell.discretisation.profiles import modulus
from femshell.discretisation.transfer import subdivide
from femshell.discretisation.values import Values, order_of, with_order


def core_costs(grid: Grid, core: float) -> CoreCosts:
    corners = grid.nodes[:, :3].astype(np.int64)
    anticlockwise = np.where(grid.cells.orientation[:, None] < 0, corners[:, ::-1], corners)
    vertices, triangles = np.unique(anticlockwise, return_inverse=True)
    return CoreCosts(
        grid.model,
        grid.points[vertices],
        grid.normals[vertices],
        triangles,
        grid.sites,
        anchored=grid.is_anchored[vertices],
        has_loose_rim=grid.has_loose_rim,
        core=core,
    )


def after_moves(
    grid: Grid, x: Values, moves: Sequence[Move], core: float, jump: float
) -> tuple[Grid, Values]:
    """`x` once the `moves` are made, on cells that suit its new cores."""
    places = np.vstack([move.places for move in moves])
    finer = shortened(grid, round_cores(places, core, jump))
    transfer = subdivide(grid, finer, grid.element.degree)
    grid, x = transfer.fine, transfer(x)
    z = order_of(x)
    cuts, order = BranchCuts(grid), np.abs(z)
    for move in moves:
        z = z * cuts.phase_between(move.source, move.sink)
    # A core that has left heals in a few steps.
    for place in places:
        order = np.minimum(order, modulus(norm(grid.points - place), core))
    return grid, with_order(x, z * order / np.maximum(np.abs(z), 1e-12))
