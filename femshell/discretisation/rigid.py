"""A grid's symmetries, and the changes that they make to a field."""

from collections.abc import Sequence

import numpy as np

from femshell.arrays import Complexes, dot
from femshell.discretisation.geometry import fixed as charts
from femshell.discretisation.grid import Grid
from femshell.discretisation.probing.symmetries import Symmetry, symmetries_of
from femshell.discretisation.rims import rim_geometry
from femshell.frames import to_complex, to_vectors, transport


def piece_symmetries(grid: Grid) -> list[Symmetry]:
    """Those of a `grid` on one rank and in one piece."""
    outward = to_vectors(rim_geometry(grid)[0], grid.normals)[grid.on_rim]
    rim = grid.model.unscaled(grid.points[grid.on_rim])
    return symmetries_of(grid.model, grid.sites, rim, outward, bool(grid.is_anchored.any()))


def rigid_modes(
    grid: Grid, z: Complexes, symmetries: Sequence[Sequence[Symmetry]]
) -> list[Complexes]:
    """How each symmetry of each piece changes `z`."""
    piece, derivative = grid.cells.piece[grid.home[0]], covariant_derivative(grid, z)
    modes = []
    for label, of_piece in enumerate(symmetries):
        for symmetry in of_piece:
            velocity = to_complex(symmetry.at(grid.points), grid.normals)
            turn = grid.model.symmetry * (dot(grid.normals, symmetry.spin) + symmetry.turn)
            slide = velocity.real * derivative[0] + velocity.imag * derivative[1]
            modes.append((piece == label) * ~grid.is_fixed * (1j * turn * z - slide))
    return modes


def covariant_derivative(grid: Grid, z: Complexes) -> list[Complexes]:
    """Dz along e₁ and e₂ of each node's frame, averaged over its cells."""
    values, table = grid.in_cells(z), grid.element.at_nodes
    along = np.empty((2, *values.shape), dtype=complex)
    for part in grid.chunks():
        chart = grid.chart(part, table)
        inverse = chart[..., charts.INVERSE].reshape(*chart.shape[:2], 2, 2)
        dz = np.einsum("cm,bnm,cnba->cna", values[part], table[1:], inverse, optimize=True)
        dz += 1j * grid.model.symmetry * values[part, :, None] * chart[..., charts.CONNECTION]
        first = transport(grid.normals[grid.nodes[part]], grid.centres[part, None])
        for axis, step in enumerate((first, 1j * first)):
            along[axis, part] = step.real * dz[..., 0] + step.imag * dz[..., 1]
    cells = grid.total(np.ones(values.shape))
    return [grid.total(rates * grid.turns.conj()) / cells for rates in along]
