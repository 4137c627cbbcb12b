"""The changes of a field that cost nothing: the surface's own symmetries, and turning all arms."""

import math

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from femshell.arrays import Complexes, Floats, dot
from femshell.frames import to_complex, to_vectors, transport
from femshell.solvers.finite import charts
from femshell.solvers.finite.anchoring import rim_geometry
from femshell.solvers.finite.energy import Energy
from femshell.solvers.finite.grid import Grid

_LEAST_LEAK = 1e-3
_LEAST_COST = 1e-6


def rigid_modes(energy: Energy, z: Complexes) -> list[Complexes]:
    """Each piece's rigid modes. Those that leave `z` as it is are zero, and some may coincide."""
    grid = energy.grid
    piece = grid.cells.piece[grid.home[0]]
    outward = to_vectors(rim_geometry(grid)[0], grid.normals) * grid.on_rim[:, None]
    derivative = _covariant_derivative(grid, z)
    modes = []
    for label in range(grid.comm.allreduce(int(piece.max(initial=0)), MPI.MAX) + 1):
        inside = piece == label
        for motion in _symmetries(grid, inside, outward):
            velocity = to_complex(motion[:3] + np.cross(motion[3:], grid.points), grid.normals)
            spin = grid.model.material.symmetry * dot(grid.normals, motion[3:])
            slide = velocity.real * derivative[0] + velocity.imag * derivative[1]
            modes.append(inside * (slide - 1j * spin * z))
        if _turns_freely(energy, z, inside):
            modes.append(inside * 1j * z)
    return [mode * ~energy.anchoring.fixed for mode in modes]


def is_sphere(grid: Grid) -> bool:
    everywhere = np.ones(grid.count, dtype=bool)
    closed = not grid.model.surface.has_rim
    return closed and len(_symmetries(grid, everywhere, 0 * grid.normals)) == 3


def _symmetries(grid: Grid, inside: NDArray[np.bool_], outward: Floats) -> Floats:
    """The rigid motions (velocity, spin) that run along a piece, and along its rim."""
    (nodes,) = np.nonzero(inside[: grid.owned])
    count = grid.comm.allreduce(len(nodes))
    middle = grid.comm.allreduce(grid.points[nodes].sum(axis=0)) / count
    arms = grid.points[nodes] - middle
    radius = math.sqrt(grid.comm.allreduce(float(np.vdot(arms, arms))) / count)
    leaks = np.zeros((6, 6))
    for across in (grid.normals[nodes], outward[nodes]):
        rows = np.hstack([across, np.cross(arms / radius, across)])
        leaks += grid.comm.allreduce(rows.T @ rows) / count
    squares, motions = grid.comm.bcast(np.linalg.eigh(leaks))
    velocity, spin = np.hsplit(motions.T[squares < _LEAST_LEAK**2], 2)
    return np.hstack([velocity * radius - np.cross(spin, middle), spin])


def _turns_freely(energy: Energy, z: Complexes, inside: NDArray[np.bool_]) -> bool:
    grid = energy.grid
    if not grid.model.rim.is_free and grid.comm.allreduce(int((grid.on_rim & inside).sum())):
        return False
    values = [energy.value(z * np.exp(1j * angle * inside)) for angle in (0, 1, 2)]
    return bool(np.ptp(values) <= _LEAST_COST * abs(values[0]) + 1e-12)


def _covariant_derivative(grid: Grid, z: Complexes) -> list[Complexes]:
    """Dz along e₁ and e₂ of each node's frame, averaged over its cells."""
    values, table = grid.in_cells(z), grid.element.at_nodes
    along = np.empty((2, *values.shape), dtype=complex)
    for part in grid.chunks():
        chart = grid.chart(part, table)
        inverse = chart[..., charts.INVERSE].reshape(*chart.shape[:2], 2, 2)
        dz = np.einsum("cm,bnm,cnba->cna", values[part], table[1:], inverse, optimize=True)
        dz += (
            1j
            * grid.model.material.symmetry
            * values[part, :, None]
            * chart[..., charts.CONNECTION]
        )
        first = transport(grid.normals[grid.nodes[part]], grid.centres[part, None])
        for axis, step in enumerate((first, 1j * first)):
            along[axis, part] = step.real * dz[..., 0] + step.imag * dz[..., 1]
    cells = grid.total(np.ones(values.shape))
    return [grid.total(rates * grid.turns.conj()) / cells for rates in along]
