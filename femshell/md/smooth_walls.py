"""Walls that act, at each point, as a flat and even sheet of frozen molecules without a cutoff.

At the height h above a sheet of n molecules per σ², U = 2πn[(2/5)h⁻¹⁰ − (1 + ε·P₂(ℓ·ν)/4)h⁻⁴].
"""

import math

import numpy as np
from numba import prange

from femshell.arrays import Floats
from femshell.md.compiling import inlined, threaded_kernel
from femshell.md.depth import Chart, cylindrical, locate
from femshell.md.parameters import Parameters
from femshell.md.shell import ScaledShell
from femshell.md.vectors import Rows


class SmoothWalls:
    def __init__(self, shell: ScaledShell, parameters: Parameters, count: int) -> None:
        self._meridian = shell.meridian
        self._potential = shell.gap / 2, parameters.wall_density, parameters.wall_anisotropy
        self._energies = np.zeros(count)

    def forget(self) -> None:
        """Smooth walls keep no lists."""

    def set_forces(self, positions: Rows, axes: Rows, forces: Rows, pulls: Rows) -> None:
        _set_forces(
            positions, axes, *self._meridian, *self._potential, forces, pulls, self._energies
        )

    def energy(self, positions: Rows, axes: Rows) -> float:
        self.set_forces(positions, axes, np.zeros_like(axes), np.zeros_like(axes))
        return float(self._energies.sum())


@inlined
def _wall_terms(depth: float, half_gap: float) -> tuple[float, float, float, float]:
    """Σh⁻¹⁰ and Σh⁻⁴ over the two walls, then their derivatives by the depth."""
    inner, outer = 1 / (half_gap + depth), 1 / (half_gap - depth)
    inner4, outer4 = (inner * inner) ** 2, (outer * outer) ** 2
    inner10, outer10 = (inner4 * inner) ** 2, (outer4 * outer) ** 2
    return (
        inner10 + outer10,
        inner4 + outer4,
        10 * (outer10 * outer - inner10 * inner),
        4 * (outer4 * outer - inner4 * inner),
    )


@threaded_kernel
def _set_forces(
    positions: Rows,
    axes: Rows,
    nodes: Floats,
    spacing: float,
    chart: Chart,
    lowest: float,
    cell: float,
    half_gap: float,
    density: float,
    anisotropy: float,
    forces: Rows,
    pulls: Rows,
    energies: Floats,
) -> None:
    strength = 2 * math.pi * density
    for i in prange(len(energies)):
        rho, cos, sin = cylindrical(np.float64(positions[0, i]), np.float64(positions[1, i]))
        z = np.float64(positions[2, i])
        depth, nu_rho, nu_z, curvature = locate(rho, z, nodes, spacing, chart, lowest, cell)
        axis_rho, axis_phi = (
            cos * axes[0, i] + sin * axes[1, i],
            cos * axes[1, i] - sin * axes[0, i],
        )
        tilt = axis_rho * nu_rho + axes[2, i] * nu_z
        attraction = 1 + anisotropy / 4 * (1.5 * tilt * tilt - 0.5)
        steep, soft, steep_slope, soft_slope = _wall_terms(depth, half_gap)
        energies[i] = strength * (0.4 * steep - attraction * soft)
        pull = strength * 0.75 * anisotropy * tilt * soft
        outward = strength * (attraction * soft_slope - 0.4 * steep_slope)
        # Moving along a curved wall turns ν, and so changes the tilt.
        southward = pull * curvature * (axis_rho * nu_z - axes[2, i] * nu_rho)
        eastward = pull * nu_rho / rho * axis_phi
        radial = outward * nu_rho + southward * nu_z
        forces[0, i] = radial * cos - eastward * sin
        forces[1, i] = radial * sin + eastward * cos
        forces[2, i] = outward * nu_z - southward * nu_rho
        pulls[0, i] = pull * nu_rho * cos
        pulls[1, i] = pull * nu_rho * sin
        pulls[2, i] = pull * nu_z
