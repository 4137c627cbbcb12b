"""What the rim asks of the order parameter."""

import math
from collections.abc import Collection

import numpy as np
from scipy.spatial import KDTree

from femshell.arrays import Complexes, Floats, Ints, norm
from femshell.discretisation.cell_integrals import CORNERS
from femshell.discretisation.element import SIDES
from femshell.discretisation.grid import Grid
from femshell.discretisation.probing.pointwise import Pointwise, Sites
from femshell.frames import direction, frame, to_complex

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


class Rims:
    """The `fixed` nodes hold z = `target`. On weak rims the model's rim energy draws z towards it.

    That energy is integrated by the Gauss–Lobatto rule, whose points are the nodes.
    """

    def __init__(self, grid: Grid, core: float) -> None:
        self._grid, self.fixed, model = grid, grid.is_fixed, grid.model
        self.target = np.zeros(grid.count, dtype=complex)
        self._density: Pointwise | None = None
        if all(rim.is_free for rim in model.rims):
            return
        outward, lengths = rim_geometry(grid)
        angles = np.radians([rim.degrees or 0 for rim in model.rims])[grid.rim_numbers]
        easy = direction(outward) * np.exp(1j * angles)
        self.target = easy**model.symmetry * _order_on_rim(grid, outward, core) * grid.is_anchored
        if model.rim_energy is None:
            return
        self._weak = weak = np.flatnonzero((grid.is_anchored & ~self.fixed)[: grid.owned])
        self._lengths = lengths[weak] * model.length
        strengths = np.array([rim.strength or 0 for rim in model.rims])[grid.rim_numbers[weak]]
        flat = np.zeros(len(weak))
        sites = Sites(
            model.unscaled(grid.points[weak]), *frame(grid.normals[weak]), flat, 0j * flat
        )
        units = core * model.length, model.energy_unit
        self._density = Pointwise(model.rim_energy, sites, *units, self.target[weak], strengths)

    def imposed(self, z: Complexes) -> Complexes:
        return np.where(self.fixed, self.target, z)

    def value(self, z: Complexes, only: Collection[str] | None = None) -> float:
        """This rank's part of the rim energy."""
        if self._density is None:
            return 0.0
        return float(self._density.values(z[self._weak], only=only) @ self._lengths)

    def gradient(self, z: Complexes) -> Complexes | float:
        if self._density is None:
            return 0.0
        gradient = np.zeros_like(z)
        gradient[self._weak] = self._density.gradients(z[self._weak]) * self._lengths
        return self._grid.shared(gradient)

    def hessian(self, z: Complexes) -> tuple[Ints, Floats]:
        """Nodes, and the 2 × 2 block of each."""
        if self._density is None:
            return np.empty((0, 1), dtype=np.int64), np.empty((0, 2, 2))
        blocks = self._density.hessians(z[self._weak]) * self._lengths[:, None, None]
        return self._weak[:, None], blocks


def _order_on_rim(grid: Grid, outward: Complexes, core: float) -> Floats | float:
    """|z| melts in a corner as in a core: a jump of z would cost more on every finer mesh."""
    turns = 2 * np.arccos(np.minimum(np.abs(outward), 1))
    jumps = np.abs(np.sin(grid.model.symmetry * turns / 2))
    is_corner = grid.is_anchored & (turns > _LEAST_CORNER) & (jumps > _LEAST_JUMP)
    corners = np.concatenate(grid.comm.allgather(grid.points[is_corner]))
    if not len(corners):
        return 1.0
    order = np.ones(grid.count)
    distances, _ = KDTree(corners).query(grid.points[grid.on_rim])
    # The corner keeps a trace of its phase, so that the charges still add up.
    order[grid.on_rim] = np.maximum(np.tanh(distances / (2 * core)), 1e-6)
    return order
