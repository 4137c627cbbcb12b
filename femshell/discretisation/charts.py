"""Each curved cell as a chart with its own frame: the metric, connection and curvature in it.

The frame at a point is that of the cell's central normal, carried to the normal there by the
least rotation. This is the lifting map of the cell seen as a graph over its tangent plane.
"""

import numpy as np

from femshell.arrays import Floats, dot, unit
from femshell.frames import frame

# Where each quantity stands along the last axis of `chart`.
AREA, INVERSE, CONNECTION, MEAN, DEVIATOR = 0, slice(1, 5), slice(5, 7), 7, slice(8, 10)
WIDTH = 10
POWERS_OF_LENGTH = np.array([2.0] + [-1.0] * 9)


def chart(points: Floats, normals: Floats, centres: Floats, table: Floats) -> Floats:
    """The geometry of cells with nodal `points` and `normals`, at the points of a basis `table`.

    The result is (cells, points, WIDTH). INVERSE holds ∂X_b/∂s_a at 2b + a, for the reference
    coordinates X and the lengths s along e₁ and e₂.
    """
    axes = np.stack([*frame(centres), centres], axis=1)
    tangents = _sample(axes, points - points[:, :1], table[1:])
    unscaled, *turning = _sample(axes, normals, table)
    length = np.sqrt(_dot(unscaled, unscaled))
    normal = unscaled / length
    facing = np.cross(tangents[0], tangents[1], axis=0)
    area = np.sqrt(_dot(facing, facing))
    facing *= np.copysign(1 / area, _dot(facing, normal))
    (a, c), (b, d) = (_in_frame(_carried(t, facing, normal), normal) for t in tangents)
    inverse = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    rates = [_in_frame(t - _dot(t, normal) * normal, normal) / length for t in turning]
    curvature = rates[0][:, None] * inverse[0] + rates[1][:, None] * inverse[1]
    spin = [(normal[1] * t[0] - normal[0] * t[1]) / (length * _lift(normal)) for t in turning]
    rows = [
        area,
        *inverse[0],
        *inverse[1],
        *(spin[0] * inverse[0] + spin[1] * inverse[1]),
        (curvature[0, 0] + curvature[1, 1]) / 2,
        (curvature[0, 0] - curvature[1, 1]) / 2,
        (curvature[0, 1] + curvature[1, 0]) / 2,
    ]
    return np.stack(rows, axis=-1)


def frames(normals: Floats, centres: Floats, table: Floats) -> list[Floats]:
    """The frame's e₁ and e₂ in Cartesian components, each (cells, points, 3)."""
    normal, centre = unit(table[0] @ normals), centres[:, None]
    bend = (normal + centre) / np.maximum(1 + dot(normal, centre), 1e-3)[..., None]
    return [axis - dot(axis, normal)[..., None] * bend for axis in frame(centre)]


def _sample(axes: Floats, vectors: Floats, table: Floats) -> list[Floats]:
    """Nodal `vectors` in their cells' `axes`, as (component, cell, point) for each table."""
    local = np.ascontiguousarray((axes @ vectors.transpose(0, 2, 1)).transpose(1, 0, 2))
    return [local @ rows.T for rows in table]


def _dot(a: Floats, b: Floats) -> Floats:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _lift(normal: Floats) -> Floats:
    return np.maximum(1 + normal[2], 1e-3)


def _carried(tangent: Floats, facing: Floats, normal: Floats) -> Floats:
    """Turn a cell's tangent into the plane of `normal`. Projecting could squash a rough cell."""
    return tangent - _dot(tangent, normal) / (1 + _dot(facing, normal)) * (facing + normal)


def _in_frame(tangent: Floats, normal: Floats) -> Floats:
    return tangent[:2] - normal[:2] * (tangent[2] / _lift(normal))
