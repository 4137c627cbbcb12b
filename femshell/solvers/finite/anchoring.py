"""What the rim asks of the order parameter."""

import math

import numpy as np

from femshell.arrays import Floats, norm
from femshell.frames import Complexes, direction, to_complex
from femshell.solvers.finite.element import CORNERS, SIDES
from femshell.solvers.finite.grid import Grid

# Sides 0 and 2 of the reference triangle run anticlockwise, and side 1 clockwise.
_SENSE = np.array([1, -1, 1])


def rim_geometry(grid: Grid) -> tuple[Complexes, Floats]:
    """The outward normal of the rim at each node, and the node's share of the rim's length."""
    cell = grid.element
    cells, sides = grid.rim_sides
    steps = CORNERS[SIDES[:, 1]] - CORNERS[SIDES[:, 0]]
    along = np.einsum("sd,dsmn->smn", steps, cell.at_nodes[1:, cell.sides])
    tangents = along[sides] @ grid.points[grid.nodes[cells]]
    nodes = grid.nodes[cells[:, None], cell.sides[sides]]
    sense = (_SENSE[sides] * grid.cells.orientation[cells])[:, None]
    outward = -1j * sense * direction(to_complex(tangents, grid.normals[nodes]))
    lengths = grid.total(norm(tangents) * cell.side_weights, nodes)
    return direction(grid.total(outward, nodes)), lengths


class Anchoring:
    """The `fixed` nodes hold z = `target`. Others pay ½·`stiffness`·|z − target|²."""

    def __init__(self, grid: Grid) -> None:
        model, rim = grid.model, grid.model.rim
        self.fixed = grid.on_rim & rim.is_fixed
        self.target = np.zeros(grid.count, dtype=complex)
        self.stiffness = np.zeros(grid.count)
        if rim.degrees is None:
            return
        outward, lengths = rim_geometry(grid)
        easy = outward * np.exp(1j * math.radians(rim.degrees))
        self.target = easy**model.material.symmetry
        if rim.strength is not None:
            self.stiffness = rim.strength * model.length / model.material.stiffness * lengths

    def imposed(self, z: Complexes) -> Complexes:
        return np.where(self.fixed, self.target, z)
