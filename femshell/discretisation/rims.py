"""What the rims ask of the unknowns."""

import functools
import math

import numpy as np
from scipy.spatial import KDTree

from femshell.arrays import Complexes, Floats, norm
from femshell.discretisation.assembler import Integral
from femshell.discretisation.element import CORNERS, SIDES
from femshell.discretisation.grid import Grid
from femshell.discretisation.space import Space
from femshell.discretisation.values import columns, from_function, order_of, split
from femshell.frames import direction, to_complex
from femshell.material import Rim
from femshell.parallel import together

# Sides 0 and 2 of the reference triangle run anticlockwise, and side 1 clockwise.
_SENSE = np.array([1, -1, 1])
# A rim has a corner where it turns by the first, and the order's value jumps by the second. Smaller
# ones come from the cells.
_LEAST_CORNER, _LEAST_JUMP = math.radians(25), 0.1


def rim_geometry(grid: Grid) -> tuple[Complexes, Floats]:
    """The outward normal of the rim at each node, and the node's share of the rim's length.

    At a corner the normal is the mean of the two sides', and so is shorter than 1.
    """
    cell = grid.element
    cells, sides = grid.rim_sides
    steps = CORNERS[SIDES[:, 1]] - CORNERS[SIDES[:, 0]]
    along = np.einsum("sd,dsmn->smn", steps, cell.at_nodes[1:, cell.sides])
    tangents = along[sides] @ grid.points[grid.nodes[cells]]
    nodes = grid.nodes[cells[:, None], cell.sides[sides]]
    sense = (_SENSE[sides] * grid.cells.orientation[cells])[:, None]
    outward = -1j * sense * direction(to_complex(tangents, grid.normals[nodes]))
    lengths = grid.total(norm(tangents) * cell.side_weights, nodes)
    return grid.total(outward, nodes) / np.maximum(
        grid.total(np.ones(nodes.shape), nodes), 1
    ), lengths


class Boundary:
    """The `fixed` values are held at their `target`. Weak rims draw the order towards its own."""

    def __init__(self, grid: Grid, core: float) -> None:
        self._grid, model, unknowns = grid, grid.model, grid.model.unknowns
        self.target = np.zeros((grid.count, sum(each.parts for each in unknowns)))
        self.fixed, on_rim = np.zeros(self.target.shape, dtype=bool), grid.on_rim
        if all(rim.is_free for rim in model.rims) and not any(each.rim for each in unknowns):
            return
        outward, self._lengths = rim_geometry(grid)

        def at_angle(degrees: Floats | float, spin: int, is_anchored: np.ndarray) -> Complexes:
            easy = direction(outward) * np.exp(1j * np.radians(degrees))
            return easy**spin * _order_on_rim(grid, outward, core, spin, is_anchored) * is_anchored

        degrees = np.array([rim.degrees or 0 for rim in model.rims])[grid.rim_numbers]
        order_of(self.target)[:] = at_angle(degrees, model.symmetry, grid.is_anchored)
        self.fixed[grid.is_fixed, :2] = True
        place = model.unscaled(grid.points[on_rim]), grid.normals[on_rim]
        parts = zip(unknowns, split(self.target, unknowns), columns(unknowns), strict=True)
        for unknown, target, own in parts:
            self.fixed[on_rim, own] |= unknown.rim is not None
            if isinstance(rim := unknown.rim, Rim):
                target[:] = at_angle(rim.degrees or 0, unknown.spin, on_rim) / unknown.amplitude
            elif rim is not None:
                held = functools.partial(from_function, unknown, rim, *place, is_unit=True)
                target[on_rim] = together(grid.comm, held)

    def anchoring(self, space: Space) -> list[Integral]:
        """The rims' energy, if they have one, by the Gauss–Lobatto rule at their nodes."""
        grid, model = self._grid, self._grid.model
        if model.rim_energy is None:
            return []
        weak = np.flatnonzero((grid.is_anchored & ~grid.is_fixed)[: grid.owned])
        strengths = np.array([rim.strength or 0 for rim in model.rims])[grid.rim_numbers[weak]]
        cells, slots = (each[weak] for each in grid.home)
        integral = Integral.at_points(
            space,
            model.rim_energy,
            model.energy_unit,
            cells,
            grid.element.nodes[slots],
            strengths * self._lengths[weak] * model.length,
            order_of(self.target)[weak] * grid.turns[cells, slots],
        )
        return [integral]


def _order_on_rim(
    grid: Grid, outward: Complexes, core: float, spin: int, is_anchored: np.ndarray
) -> Floats | float:
    """|z| melts in a corner as in a core: a jump of z would cost more on every finer mesh."""
    turns = 2 * np.arccos(np.minimum(np.abs(outward), 1))
    jumps = np.abs(np.sin(spin * turns / 2))
    is_corner = is_anchored & (turns > _LEAST_CORNER) & (jumps > _LEAST_JUMP)
    corners = np.concatenate(grid.comm.allgather(grid.points[is_corner]))
    if not len(corners):
        return 1.0
    order = np.ones(grid.count)
    distances, _ = KDTree(corners).query(grid.points[grid.on_rim])
    # The corner keeps a trace of its phase, so that the charges still add up.
    order[grid.on_rim] = np.maximum(np.tanh(distances / (2 * core)), 1e-6)
    return order
