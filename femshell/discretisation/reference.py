"""The geometry of a reference shape at its quadrature points, as the kernels take it."""

import numpy as np

from femshell.arrays import Floats, dot, norm
from femshell.discretisation.geometry import normal_graph as kernels
from femshell.discretisation.shell import Shell

# The step in h of the differences that turn a user's NumPy function into a parabola.
_STEP = 1e-3


def reference_data(shell: Shell, penalties: Floats) -> Floats:
    """(cells, points, data) in scaled lengths, with the given shear `penalties` of the cells."""
    grid, model, table = shell.grid, shell.model, shell.grid.element.at_quadrature
    position, *tangents = (rows @ grid.points[grid.nodes] for rows in table)
    long_normal, *turning = (rows @ grid.normals[grid.nodes] for rows in table)
    length, centres = norm(long_normal)[..., None], grid.centres[:, None]
    normal, frame = long_normal / length, grid.frames(slice(None), table)
    # The frame is that of the cell's centre, carried by the least rotation.
    spin = np.cross(normal, centres) / (length * (1 + dot(normal, centres))[..., None])
    below, at, above = (
        model.energy.sampled(model.unscaled(position + height * normal))
        for height in (-_STEP, 0, _STEP)
    )
    parabolas = [at, (above - below) / (2 * _STEP), (above - 2 * at + below) / (2 * _STEP**2)]

    data = np.empty((*position.shape[:2], kernels.FUNCTIONS + 3 * at.shape[-1]))
    data[..., kernels.TANGENTS] = np.stack(
        [dot(tangent, axis) for tangent in tangents for axis in (*frame, normal)], axis=-1
    )
    data[..., kernels.TURNING] = np.stack(
        [dot(rate / length, axis) for rate in turning for axis in frame], axis=-1
    )
    data[..., kernels.POSITION] = position
    data[..., kernels.FIRST], data[..., kernels.SECOND] = frame
    data[..., kernels.WEIGHT] = np.outer(grid.cells.orientation, grid.element.weights)
    data[..., kernels.CONNECTION] = np.stack([dot(spin, rate) for rate in turning], axis=-1)
    data[..., kernels.PENALTY] = penalties[:, None]
    data[..., kernels.FUNCTIONS :] = np.stack(parabolas, axis=-1).reshape(*at.shape[:2], -1)
    return data


def frames(data: Floats) -> Floats:
    """The rows e₁, e₂ and ν₀ at each point."""
    first, second = data[..., kernels.FIRST], data[..., kernels.SECOND]
    return np.stack([first, second, np.cross(first, second)], axis=-2)


def tangents(data: Floats) -> Floats:
    return data[..., kernels.TANGENTS].reshape(*data.shape[:-1], 2, 3)


def turning(data: Floats) -> Floats:
    return data[..., kernels.TURNING].reshape(*data.shape[:-1], 2, 2)


def areas(data: Floats) -> Floats:
    return np.linalg.det(tangents(data)[..., :2]) * data[..., kernels.WEIGHT]
