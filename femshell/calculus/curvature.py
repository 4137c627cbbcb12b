"""The curvature tensor ∇ₛν, which is positive on a dome, and its eigenvalues."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from femshell.arrays import Floats, dot
from femshell.calculus.checks import (
    TOLERANCE,
    common_shape,
    directions,
    floats,
    height_derivatives,
    refuse,
)
from femshell.calculus.lifting import area_element
from femshell.calculus.tensors import apply, tangent_pair, vector


class Curvatures(NamedTuple):
    """Principal curvatures, ascending, of shape (..., 2), and their directions, (..., 2, 3).

    `directions[..., i, :]` belongs to `values[..., i]`, and e₁ × e₂ = ν. At an umbilic every
    direction is principal, and the pair is one of the orthonormal ones.
    """

    values: Floats
    directions: Floats

    @property
    def mean(self) -> Floats:
        return (self.values[..., 0] + self.values[..., 1]) / 2

    @property
    def gaussian(self) -> Floats:
        return self.values[..., 0] * self.values[..., 1]

    @property
    def tensor(self) -> Floats:
        """∇ₛν = κ₁ e₁ ⊗ e₁ + κ₂ e₂ ⊗ e₂, of shape (..., 3, 3)."""
        return (self.directions.mT * self.values[..., None, :]) @ self.directions


def principal_curvatures(gradient: ArrayLike, hessian: ArrayLike) -> Curvatures:
    """κᵢ = −λᵢ/√(1 + |∇h|²) and eᵢ = Luᵢ, from the solutions of (∇²h − λM)u = 0."""
    gradient, hessian = height_derivatives(gradient, hessian)
    gx, gy = gradient[..., 0], gradient[..., 1]
    length, jacobian = np.sqrt(1 + gx**2), np.sqrt(1 + gx**2 + gy**2)
    # In a basis that M makes orthonormal the problem is symmetric. Its roots then need no
    # discriminant, which would lose half the digits near an umbilic.
    a = vector(1 / length, 0.0, gx / length)
    b = vector(-gx * gy, length**2, gy) / (length * jacobian)[..., None]

    def form(u: Floats, v: Floats) -> Floats:
        return -dot(u[..., :2], apply(hessian, v[..., :2])) / jacobian

    return _diagonalise(form(a, a), form(a, b), form(b, b), a, b)


def secular_roots(gradient: ArrayLike, hessian: ArrayLike) -> tuple[Floats, Floats]:
    """The roots λᵢ of det(∇²h − λM) = 0, in the order of the κᵢ, and the uᵢ, with uᵢ·Muⱼ = δᵢⱼ."""
    values, principal = principal_curvatures(gradient, hessian)
    return -values * area_element(gradient)[..., None], principal[..., :2]


def curvature_tensor(gradient: ArrayLike, hessian: ArrayLike) -> Floats:
    """∇ₛν of the graph of h, of shape (..., 3, 3)."""
    return principal_curvatures(gradient, hessian).tensor


def diagonalise_curvature(tensor: ArrayLike, normal: ArrayLike) -> Curvatures:
    """The principal curvatures of any surface from its ∇ₛν, whose skew part is dropped."""
    tensor, normal = floats("∇ₛν", tensor, 3, 3), directions("the normal", normal, 3)
    normal = np.broadcast_to(normal, (*common_shape(tensor.shape[:-2], normal.shape[:-1]), 3))
    leak = np.abs(apply(tensor, normal)).max(axis=-1)
    refuse(leak > TOLERANCE * np.abs(tensor).max(initial=0), "∇ₛν must map the normal to zero")
    a, b = tangent_pair(normal)
    on_a, on_b = apply(tensor, a), apply(tensor, b)
    return _diagonalise(dot(a, on_a), (dot(a, on_b) + dot(b, on_a)) / 2, dot(b, on_b), a, b)


def _diagonalise(aa: Floats, ab: Floats, bb: Floats, a: Floats, b: Floats) -> Curvatures:
    """Eigenpairs of the symmetric tensor with these components in the orthonormal pair (a, b)."""
    mean, radius = (aa + bb) / 2, np.hypot((aa - bb) / 2, ab)
    turn = np.arctan2(-2 * ab, bb - aa)[..., None] / 2
    cos, sin = np.cos(turn), np.sin(turn)
    principal = np.stack([cos * a + sin * b, cos * b - sin * a], axis=-2)
    return Curvatures(vector(mean - radius, mean + radius), principal)
