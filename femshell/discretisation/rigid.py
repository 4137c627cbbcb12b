"""A grid's symmetries, and the changes that they make to the unknowns."""

from collections.abc import Sequence

import numpy as np

from femshell.arrays import Floats, dot
from femshell.discretisation import charts
from femshell.discretisation.grid import Grid
from femshell.discretisation.objective import Objective
from femshell.discretisation.probing.symmetries import Symmetry, symmetries_of
from femshell.discretisation.rims import rim_geometry
from femshell.discretisation.values import Values, joined, split
from femshell.frames import to_complex, to_vectors, transport

# In the mean square. The cells fake less, and a defect that moves makes far more.
_LEAST_CHANGE = 1e-3


def piece_symmetries(grid: Grid) -> list[Symmetry]:
    """Those of a `grid` on one rank and in one piece."""
    outward = to_vectors(rim_geometry(grid)[0], grid.normals)[grid.on_rim]
    rim = grid.model.unscaled(grid.points[grid.on_rim])
    return symmetries_of(grid.model, grid.sites, rim, outward, bool(grid.is_anchored.any()))


def rigid_modes(grid: Grid, x: Values, symmetries: Sequence[Sequence[Symmetry]]) -> list[Values]:
    """How each symmetry of each piece changes `x`."""
    if not any(symmetries):
        return []
    piece, unknowns, modes = grid.cells.piece[grid.home[0]], grid.model.unknowns, []
    parts = split(x, unknowns)
    slopes = [covariant_derivative(grid, p, u.spin) for u, p in zip(unknowns, parts, strict=True)]
    for label, of_piece in enumerate(symmetries):
        for symmetry in of_piece:
            velocity, changes = to_complex(symmetry.at(grid.points), grid.normals), []
            for index, (unknown, (first, second)) in enumerate(zip(unknowns, slopes, strict=True)):
                changes.append(-velocity.real * first - velocity.imag * second)
                if unknown.spin:
                    turn = dot(grid.normals, symmetry.spin) + symmetry.turns.get(unknown.name, 0)
                    changes[-1] += 1j * unknown.spin * turn * parts[index]
            modes.append((piece == label)[:, None] * joined(changes))
    return modes


def orthonormal(
    objective: Objective, modes: Sequence[Floats], weighted: Sequence[Floats], scale: float = 1.0
) -> Floats:
    """From `modes` and the mass times each, the mass times an orthonormal basis of their span.

    A motion that changes the state by little, for its `scale`, is the state's own symmetry.
    """
    products = [[objective.inner(a, b) for a in modes] for b in weighted]
    squares, mixes = np.linalg.eigh(np.reshape(products, (len(modes), len(modes))))
    kept = squares > _LEAST_CHANGE * scale
    return np.tensordot((mixes[:, kept] / np.sqrt(squares[kept])).T, np.array(weighted), 1)


def covariant_derivative(grid: Grid, field: np.ndarray, spin: int) -> list[np.ndarray]:
    """That of a `field` along e₁ and e₂ of each node's frame, averaged over its cells."""
    values, table = grid.in_cells(field, spin), grid.element.at_nodes
    along = np.empty((2, *values.shape), dtype=values.dtype)
    for part in grid.chunks():
        chart = grid.chart(part, table)
        inverse = chart[..., charts.INVERSE].reshape(*chart.shape[:2], 2, 2)
        slope = np.einsum("cm,bnm,cnba->cna", values[part], table[1:], inverse, optimize=True)
        if spin:
            slope += 1j * spin * values[part, :, None] * chart[..., charts.CONNECTION]
        first = transport(grid.normals[grid.nodes[part]], grid.centres[part, None])
        for axis, step in enumerate((first, 1j * first)):
            along[axis, part] = step.real * slope[..., 0] + step.imag * slope[..., 1]
    cells, back = grid.total(np.ones(values.shape)), grid.turns_for(spin).conj() if spin else 1
    return [grid.total(rates * back) / cells for rates in along]
