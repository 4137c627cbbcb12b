"""The lifting tensor L = I + e_z ⊗ ∇h, which carries the plane's vectors onto the graph of h."""

import numpy as np
from numpy.typing import ArrayLike

from femshell.arrays import Floats, dot, norm, unit
from femshell.calculus.checks import common_shape, directions, floats, refuse
from femshell.calculus.tensors import UP, apply, in_space, outer, vector

# Below this, what is left of n in the plane is rounding error, as in (cos(π/2), 0, 1).
_VERTICAL = 1e-14


def lifting_tensor(gradient: ArrayLike) -> Floats:
    """L = I + e_z ⊗ ∇h, of shape (..., 3, 3)."""
    return np.eye(3) + outer(UP, in_space(floats("∇h", gradient, 2)))


def inverse_lifting_tensor(gradient: ArrayLike) -> Floats:
    """L⁻¹ = I − e_z ⊗ ∇h."""
    return lifting_tensor(-floats("∇h", gradient, 2))


def adjugate_lifting_tensor(gradient: ArrayLike) -> Floats:
    """L* = L⁻ᵀ = I − ∇h ⊗ e_z, for which La × Lb = L*(a × b). Some call it the cofactor."""
    return inverse_lifting_tensor(gradient).mT


def metric(gradient: ArrayLike) -> Floats:
    """M = I + ∇h ⊗ ∇h, of shape (..., 2, 2), for which Lu·Lv = u·Mv."""
    gradient = floats("∇h", gradient, 2)
    return np.eye(2) + outer(gradient, gradient)


def normal(gradient: ArrayLike) -> Floats:
    """The upward unit normal ν = (e_z − ∇h)/√(1 + |∇h|²)."""
    return unit(UP - in_space(floats("∇h", gradient, 2)))


def area_element(gradient: ArrayLike) -> Floats:
    """√(1 + |∇h|²), the area of the surface over a unit area of the plane."""
    gradient = floats("∇h", gradient, 2)
    return np.sqrt(1 + dot(gradient, gradient))


def lift(m: ArrayLike, gradient: ArrayLike) -> Floats:
    """The unit tangent n = Lm/|Lm| over the planar direction m, of shape (..., 2)."""
    m, gradient = directions("m", m, 2), floats("∇h", gradient, 2)
    common_shape(m.shape[:-1], gradient.shape[:-1])
    return unit(vector(m[..., 0], m[..., 1], dot(gradient, m)))


def project(n: ArrayLike) -> Floats:
    """The planar unit vector m under the direction n, which must not be vertical."""
    shadow = directions("n", n, 3)[..., :2]
    refuse(norm(shadow) < _VERTICAL, "n is vertical, so it has no direction in the plane")
    return unit(shadow)


def tangent_projector(normal: ArrayLike) -> Floats:
    """P = I − ν ⊗ ν."""
    normal = directions("the normal", normal, 3)
    return np.eye(3) - outer(normal, normal)


def projector_mismatch(m: ArrayLike, gradient: ArrayLike) -> Floats:
    """The angle in radians between Lm and Pm. It is 0 only where m lies along or across ∇h."""
    lifted = lift(m, gradient)
    projected = apply(tangent_projector(normal(gradient)), in_space(directions("m", m, 2)))
    return np.arctan2(norm(np.cross(lifted, projected)), dot(lifted, projected))
