"""What the rim asks of the order parameter."""

import math

import numpy as np
from scipy.spatial import KDTree

from femshell.arrays import Complexes, Floats, norm
from femshell.frames import direction, to_complex
from femshell.solvers.finite.element import CORNERS, SIDES
from femshell.solvers.finite.grid import Grid

# Sides 0 and 2 of the reference triangle run anticlockwise, and side 1 clockwise.
_SENSE = np.array([1, -1, 1])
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


class Anchoring:
    """The `fixed` nodes hold z = `target`. Others pay ½·`stiffness`·|z − target|²."""

    def __init__(self, grid: Grid, core: float) -> None:
        model, rim = grid.model, grid.model.rim
        self.fixed = grid.on_rim & rim.is_fixed
        self.target = np.zeros(grid.count, dtype=complex)
        self.stiffness = np.zeros(grid.count)
        if rim.degrees is None:
            return
        outward, lengths = rim_geometry(grid)
        easy = direction(outward) * np.exp(1j * math.radians(rim.degrees))
        self.target = easy**model.material.symmetry * _order_on_rim(grid, outward, core)
        if rim.strength is not None:
            self.stiffness = rim.strength * model.length / model.material.stiffness * lengths

    def imposed(self, z: Complexes) -> Complexes:
        return np.where(self.fixed, self.target, z)


def _order_on_rim(grid: Grid, outward: Complexes, core: float) -> Floats | float:
    """|z| melts in a corner as in a core: a jump of z would cost more on every finer mesh."""
    turns = 2 * np.arccos(np.minimum(np.abs(outward), 1))
    jumps = np.abs(np.sin(grid.model.material.symmetry * turns / 2))
    is_corner = grid.on_rim & (turns > _LEAST_CORNER) & (jumps > _LEAST_JUMP)
    corners = np.concatenate(grid.comm.allgather(grid.points[is_corner]))
    if not len(corners):
        return 1.0
    order = np.ones(grid.count)
    distances, _ = KDTree(corners).query(grid.points[grid.on_rim])
    # The corner keeps a trace of its phase, so that the charges still add up.
    order[grid.on_rim] = np.maximum(np.tanh(distances / (2 * core)), 1e-6)
    return order
