"""Turn users' arrays into float arrays, or say what is wrong with them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from femshell.arrays import Floats, dot, norm
from femshell.errors import InputError

# Loose enough for data that were saved in single precision or with six digits.
TOLERANCE = 1e-5
# Far beyond any real length or slope, and low enough that products of several cannot overflow.
_LARGEST = 1e50


def refuse(wrong: NDArray[np.bool_], message: str) -> None:
    """Raise `message` if any point is `wrong`, and name the first."""
    if np.any(wrong):
        index = ", ".join(map(str, np.argwhere(wrong)[0]))
        raise InputError(f"{message} (first at index {index})" if index else message)


def floats(name: str, value: ArrayLike, *shape: int) -> Floats:
    """`value` as a finite array whose last axes have the given `shape`."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.ma.filled(np.asanyarray(value, dtype=float), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of real numbers") from None
    if shape and array.shape[-len(shape) :] != shape:
        wanted = ", ".join(map(str, shape))
        raise InputError(f"{name} must have shape (..., {wanted}), not {array.shape}")
    if not np.all(np.abs(array) < _LARGEST):
        refuse(~np.isfinite(array), f"{name} must be finite")
        refuse(np.abs(array) >= _LARGEST, f"{name} is too large: keep it below {_LARGEST:g}")
    return array


def non_negative_floats(name: str, value: ArrayLike) -> Floats:
    array = floats(name, value)
    refuse(array < 0, f"{name} must not be negative")
    return array


def directions(name: str, value: ArrayLike, size: int) -> Floats:
    """Unit vectors along `value`."""
    vectors = floats(name, value, size)
    length = norm(vectors)
    refuse(length == 0, f"{name} is zero, so it has no direction")
    return vectors / length[..., None]


def common_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of the points, given that of the points of each argument."""
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(map(str, shapes))
        raise InputError(f"the arguments hold different numbers of points: {listed}") from None


def tangent_frame(n: ArrayLike, normal: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """The orthonormal frame (n, n⊥, ν), with n⊥ = ν × n."""
    n, normal = directions("n", n, 3), directions("the normal", normal, 3)
    common_shape(n.shape[:-1], normal.shape[:-1])
    refuse(np.abs(dot(n, normal)) > TOLERANCE, "n must be tangent to the surface")
    across = np.cross(normal, n)
    return np.cross(across, normal), across, np.broadcast_to(normal, across.shape)


def height_derivatives(gradient: ArrayLike, hessian: ArrayLike) -> tuple[Floats, Floats]:
    """∇h and ∇²h over the same points."""
    gradient, hessian = floats("∇h", gradient, 2), floats("∇²h", hessian, 2, 2)
    shape = common_shape(gradient.shape[:-1], hessian.shape[:-2])
    skew = np.abs(hessian[..., 0, 1] - hessian[..., 1, 0])
    refuse(skew > TOLERANCE * np.abs(hessian).max(initial=0), "∇²h must be symmetric")
    return np.broadcast_to(gradient, (*shape, 2)), np.broadcast_to(hessian, (*shape, 2, 2))
