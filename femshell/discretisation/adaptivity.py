"""Refining a grid wherever the order parameter changes fast, which is round the cores."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from femshell.arrays import Complexes, Floats, Ints, norm
from femshell.discretisation.element import SIDES
from femshell.discretisation.grid import Grid
from femshell.discretisation.probing.features import NODES, narrow_features
from femshell.discretisation.profiles import sharpened
from femshell.discretisation.transfer import Subdivision, subdivide
from femshell.errors import InputError
from femshell.memory import require_memory

BYTES_FACTORISED = 3500
"""The memory that an unknown takes under a direct solver."""

_MOST_SEARCH_CELLS = 400_000
_WIDE = 30

type Longest = Callable[[Floats], Floats | float]


def require_searchable(cells: int) -> None:
    """Refuse more cubic `cells` than one rank can factorise."""
    remedy = "choose a larger core, or smooth the surface"
    if cells > _MOST_SEARCH_CELLS:
        raise InputError(
            f"resolving the surface and its cores takes more than {_MOST_SEARCH_CELLS:,} cells: "
            f"{remedy}"
        )
    require_memory(9 * cells, BYTES_FACTORISED, remedy, MPI.COMM_SELF)


def adapt(
    grid: Grid,
    z: Complexes,
    core: float,
    jump: float,
    sharpening: float | Floats = 1,
    slack: float = 1,
) -> tuple[Grid, Complexes]:
    """Halve the edges along which z, once sharpened, changes by more than `jump`.

    The `sharpening` may be given for each node. Nothing is refined unless some edge exceeds
    the jump by the factor `slack`.
    """
    values, factors = grid.in_cells(z), np.broadcast_to(sharpening, len(z))
    of_cells = factors[grid.nodes].mean(axis=1, keepdims=True)
    subdivision = Subdivision.of(grid)
    while True:
        shapes = grid.element.values(subdivision.corners)
        corners = np.einsum("cvn,cn->cv", shapes, values[subdivision.ancestor])
        corners = sharpened(corners, of_cells[subdivision.ancestor])
        edges = _steep_edges(subdivision, corners, core, slack * jump)
        if not len(edges):
            break
        subdivision, slack = subdivision.split(edges), 1
        require_searchable(len(subdivision.ancestor))
    if subdivision.cells is not grid.cells:
        transfer = subdivide(grid, subdivision, grid.element.degree)
        grid, z, factors = transfer.fine, transfer(z), factors[transfer.sources].mean(axis=1)
    return grid, sharpened(z, factors)


def _steep_edges(subdivision: Subdivision, values: Complexes, core: float, jump: float) -> Ints:
    lengths = _lengths(subdivision)
    jumps = np.abs(values[:, SIDES[:, 0]] - values[:, SIDES[:, 1]])
    # In cells much wider than a core, the least error in |z| costs much energy.
    allowed = jump * np.minimum(1, _WIDE * core / lengths) ** 0.25
    # The floor on lengths ends the refinement at a rim's corner, where z is discontinuous.
    return np.unique(subdivision.cells.edges[(jumps > allowed) & (lengths > jump * core)])


def close_in(grid: Grid, places: Floats, core: float, jump: float) -> Grid:
    """Halve edges until they suit cores at the `places`, much as `adapt` would have them."""
    return shorten(grid, round_cores(places, core, jump))


def round_cores(places: Floats, core: float, jump: float) -> Longest:
    """The longest edges that suit cores at the `places`."""
    tree = KDTree(places)
    return lambda middles: jump * np.hypot(tree.query(middles)[0], 2 * core)


def resolve_features(grid: Grid, core: float) -> Grid:
    """Halve edges until they resolve the stiffness and the terms, down to the size of a core."""
    if grid.model.energy.is_uniform:
        return grid
    nodes = grid.element.values(NODES) @ grid.points[grid.nodes]
    return shorten(grid, narrow_features(grid.model, nodes, grid.sites, core, core).longest)


def shorten(grid: Grid, longest: Longest) -> Grid:
    """Halve edges until none is longer than `longest` says of its middle."""
    subdivision = shortened(grid, longest)
    return grid if subdivision.cells is grid.cells else subdivide(grid, subdivision, 2).fine


def shortened(grid: Grid, longest: Longest) -> Subdivision:
    subdivision = Subdivision.of(grid)
    while True:
        middles = subdivision.cells.corners[:, SIDES].mean(axis=2)
        long = _lengths(subdivision) > longest(middles)
        if not long.any():
            return subdivision
        subdivision = subdivision.split(np.unique(subdivision.cells.edges[long]))
        require_searchable(len(subdivision.ancestor))


def _lengths(subdivision: Subdivision) -> Floats:
    corners = subdivision.cells.corners
    return norm(corners[:, SIDES[:, 0]] - corners[:, SIDES[:, 1]])
