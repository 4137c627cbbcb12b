"""The ellipsoid of revolution with equatorial radius b and polar semi-axis ηb."""

import math

import numpy as np
from numpy.typing import ArrayLike

from femshell.arrays import Floats, dot
from femshell.calculus.checks import floats, non_negative_floats, refuse
from femshell.calculus.revolution import Profile
from femshell.calculus.tensors import outer, vector
from femshell.errors import positive


def spheroid_height(xy: ArrayLike, eta: float, b: float = 1) -> tuple[Floats, Floats, Floats]:
    """h = η√(b² − ρ²), ∇h and ∇²h, for ρ < b."""
    xy, eta, b = floats("xy", xy, 2), positive("η", eta), positive("b", b)
    squared = b**2 - dot(xy, xy)
    refuse(squared <= 0, "the point must lie inside the equator, where ∇h is finite")
    root = np.sqrt(squared)[..., None]
    hessian = -eta / root[..., None] * (np.eye(2) + outer(xy / root, xy / root))
    return eta * root[..., 0], -eta * xy / root, hessian


def spheroid_profile(t: ArrayLike, eta: float, b: float = 1) -> Profile:
    """The meridian ρ = b sin ϑ, z = ηb cos ϑ at ϑ = t, from 0 to π."""
    t, axes = floats("ϑ", t), positive("b", b) * np.array([1, positive("η", eta)])
    refuse((t < 0) | (t > math.pi), "ϑ must lie between 0 and π")
    position = axes * vector(np.sin(t), np.cos(t))
    return Profile(position, axes * vector(np.cos(t), -np.sin(t)), -position)


def spheroid_parameter(polar_angle: ArrayLike, eta: float) -> Floats:
    """The ϑ at the colatitude Θ, from tan ϑ = η tan Θ."""
    polar_angle = floats("Θ", polar_angle)
    refuse((polar_angle < 0) | (polar_angle > math.pi), "Θ must lie between 0 and π")
    return np.arctan2(positive("η", eta) * np.sin(polar_angle), np.cos(polar_angle))


def spheroid_curvatures(rho: ArrayLike, eta: float, b: float = 1) -> Floats:
    """The curvatures along the meridian and the parallel at 0 ≤ ρ ≤ b, of shape (..., 2)."""
    eta, b = positive("η", eta), positive("b", b)
    p = non_negative_floats("ρ", rho) / b
    refuse(p > 1 + 1e-12, "ρ exceeds b, so the point is off the spheroid")
    stretch = np.maximum(1 - p**2, 0) + (eta * p) ** 2
    return eta / b * vector(stretch**-1.5, stretch**-0.5)


def cap_aperture(t: ArrayLike, eta: float, alpha: float = math.radians(6)) -> Floats:
    """The paper's aperture α₀ = αη/(cos²ϑ + η² sin²ϑ) of the sampling cap at ϑ = t, in radians."""
    t, eta = floats("ϑ", t), positive("η", eta)
    return positive("α", alpha) * eta / (np.cos(t) ** 2 + (eta * np.sin(t)) ** 2)
