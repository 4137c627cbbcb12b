"""Small tensor algebra on the last axes of arrays."""

import numpy as np

from femshell.arrays import Floats, unit

UP = np.array([0.0, 0.0, 1.0])


def vector(*components: Floats | float) -> Floats:
    return np.stack(np.broadcast_arrays(*components), axis=-1)


def in_space(planar: Floats) -> Floats:
    """Vectors of the plane z = 0 with their third component."""
    return vector(planar[..., 0], planar[..., 1], 0.0)


def outer(a: Floats, b: Floats) -> Floats:
    return a[..., :, None] * b[..., None, :]


def apply(tensor: Floats, vectors: Floats) -> Floats:
    return np.einsum("...ij,...j->...i", tensor, vectors)


def tangent_pair(normal: Floats) -> tuple[Floats, Floats]:
    """Orthonormal a and b with a × b = ν, where a is as near to e_x as is safe."""
    axis = np.where(np.abs(normal[..., :1]) < 0.9, [1.0, 0.0, 0.0], [0.0, 1.0, 0.0])
    b = unit(np.cross(normal, axis))
    return np.cross(b, normal), b
