"""The surface gradient, divergence and curl of fields that are given over the plane.

In a gradient the last index is that of differentiation: (∇v)ᵢⱼ = ∂vᵢ/∂xⱼ.
"""

import numpy as np
from numpy.typing import ArrayLike

from femshell.arrays import Floats, dot
from femshell.calculus.checks import TOLERANCE, common_shape, floats, height_derivatives, refuse
from femshell.calculus.lifting import normal, tangent_projector
from femshell.calculus.tensors import UP, apply, in_space, outer, vector
from femshell.errors import whole


def surface_gradient(planar_gradient: ArrayLike, gradient: ArrayLike, rank: int = 0) -> Floats:
    """∇ₛf = (∇f)P on the graph of h, from ∇f and ∇h.

    The field f is a scalar (`rank` 0), a vector (1) or a higher tensor in space. So ∇f has shape
    (..., 2), (..., 3, 2) and so on, and the result has 3 in place of the last 2.
    """
    rank = whole("the rank", rank, 0)
    planar_gradient = floats("∇f", planar_gradient, *[3] * rank, 2)
    rows = tangent_projector(normal(gradient))[..., :2, :]
    common_shape(planar_gradient.shape[: -rank - 1], rows.shape[:-2])
    return apply(np.expand_dims(rows.mT, tuple(range(-2 - rank, -2))), planar_gradient)


def surface_divergence(vector_gradient: ArrayLike) -> Floats:
    """divₛ v = tr ∇ₛv, from ∇ₛv."""
    return np.einsum("...ii->...", floats("∇ₛv", vector_gradient, 3, 3))


def surface_curl(vector_gradient: ArrayLike) -> Floats:
    """curlₛ v, from ∇ₛv: the vector for which (∇ₛv − ∇ₛvᵀ)u = curlₛ v × u."""
    tensor = floats("∇ₛv", vector_gradient, 3, 3)
    skew = tensor - tensor.mT
    return vector(skew[..., 2, 1], skew[..., 0, 2], skew[..., 1, 0])


def director_gradient(
    m: ArrayLike, grad_m: ArrayLike, gradient: ArrayLike, hessian: ArrayLike
) -> Floats:
    """∇ₛn of the lifted director, of shape (..., 3, 3), from the unit field m, ∇m, ∇h and ∇²h."""
    m, grad_m = floats("m", m, 2), floats("∇m", grad_m, 2, 2)
    gradient, hessian = height_derivatives(gradient, hessian)
    common_shape(m.shape[:-1], grad_m.shape[:-2], gradient.shape[:-1])
    refuse(np.abs(dot(m, m) - 1) > TOLERANCE, "m must be a unit vector")
    mu = dot(gradient, m)[..., None]
    grad_mu = apply(hessian, m) + apply(grad_m.mT, gradient)
    length = np.sqrt(1 + mu**2)[..., None]
    grad_n = in_space(grad_m.mT).mT / length + outer(UP - mu * in_space(m), grad_mu) / length**3
    return surface_gradient(grad_n, gradient, rank=1)
