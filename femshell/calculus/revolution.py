"""Surfaces of revolution about e_z, from their meridian (ρ(ϑ), z(ϑ)). Angles are in radians."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from femshell.arrays import Floats, dot, norm
from femshell.calculus.checks import (
    TOLERANCE,
    common_shape,
    directions,
    floats,
    non_negative_floats,
    refuse,
)
from femshell.calculus.tensors import vector
from femshell.errors import InputError

# A distance from the axis, per unit speed of the parameter, that is only rounding error.
_ON_AXIS = 1e-13


class Profile(NamedTuple):
    """(ρ, z) and its first and second derivatives along the meridian, each of shape (..., 2)."""

    position: Floats
    first: Floats
    second: Floats


class Frame(NamedTuple):
    """The right-handed frame (e_ϑ, e_φ, ν), each of shape (..., 3)."""

    meridian: Floats
    parallel: Floats
    normal: Floats


type ProfileLike = Sequence[ArrayLike]


def radial_profile(
    rho: ArrayLike, height: ArrayLike, slope: ArrayLike, second: ArrayLike
) -> Profile:
    """The profile of the graph z = h(ρ), from ρ, h, h′ and h″. Its parameter is ρ."""
    values = [floats("ρ", rho), floats("h", height), floats("h′", slope), floats("h″", second)]
    common_shape(*(value.shape for value in values))
    rho, height, slope, second = np.broadcast_arrays(*values)
    return _checked((vector(rho, height), vector(1.0, slope), vector(0.0, second)))


def revolution_points(profile: ProfileLike, phi: ArrayLike) -> Floats:
    """The points r = ρ e_ρ + z e_z at the longitudes φ."""
    return _revolve(_checked(profile).position, phi)


def revolution_frame(profile: ProfileLike, phi: ArrayLike) -> Frame:
    """The local frame. ν is the outer normal if the parameter runs from north to south."""
    first = _checked(profile).first
    tangent = first / norm(first)[..., None]
    meridian = _revolve(tangent, phi)
    normal = _revolve(vector(-tangent[..., 1], tangent[..., 0]), phi)
    return Frame(meridian, np.cross(normal, meridian), normal)


def revolution_curvatures(profile: ProfileLike) -> Floats:
    """(κ_ϑ, κ_φ), along the meridian and the parallel, of shape (..., 2). A pole has κ_φ = κ_ϑ."""
    position, first, second = _checked(profile)
    speed, rho = norm(first), position[..., 0]
    meridian = (first[..., 1] * second[..., 0] - first[..., 0] * second[..., 1]) / speed**3
    outward = -first[..., 1] / speed
    is_level = np.abs(outward) < TOLERANCE
    refuse((rho <= 0) & ~is_level, "the profile meets the axis in a tip, which has no curvature")
    is_pole = is_level & (rho < _ON_AXIS * speed)
    return vector(meridian, np.where(is_pole, meridian, outward / np.where(is_pole, 1, rho)))


def crust(profile: ProfileLike, phi: ArrayLike, thickness: ArrayLike) -> Floats:
    """The points r + dν that bound a crust of thickness d. A negative d goes inwards."""
    points, thickness = revolution_points(profile, phi), floats("the thickness", thickness)
    common_shape(points.shape[:-1], thickness.shape)
    stretches = 1 + thickness[..., None] * revolution_curvatures(profile)
    refuse(stretches.min(axis=-1) <= 0, "the crust reaches a centre of curvature and folds")
    return points + thickness[..., None] * revolution_frame(profile, phi).normal


def polar_angle(profile: ProfileLike) -> Floats:
    """The colatitude Θ, from 0 to π, for which tan Θ = ρ/z."""
    position = _checked(profile).position
    return np.arctan2(np.abs(position[..., 0]), position[..., 1])


def in_cap(normals: ArrayLike, centre_normal: ArrayLike, aperture: ArrayLike) -> NDArray[np.bool_]:
    """Whether each normal lies within the angle `aperture` of the normal at the cap's centre.

    On a surface that is not convex, keep only the connected piece that holds the centre.
    """
    normals = directions("the normal", normals, 3)
    centre = directions("the centre's normal", centre_normal, 3)
    aperture = non_negative_floats("the aperture", aperture)
    common_shape(normals.shape[:-1], centre.shape[:-1], aperture.shape)
    return np.clip(dot(normals, centre), -1, 1) >= np.cos(np.minimum(aperture, math.pi))


def _checked(profile: ProfileLike) -> Profile:
    try:
        position, first, second = profile
    except (TypeError, ValueError):
        raise InputError("a profile is three arrays: (ρ, z), (ρ′, z′) and (ρ″, z″)") from None
    parts = (
        floats("(ρ, z)", position, 2),
        floats("(ρ′, z′)", first, 2),
        floats("(ρ″, z″)", second, 2),
    )
    common_shape(*(part.shape[:-1] for part in parts))
    checked = Profile(*np.broadcast_arrays(*parts))
    speed = norm(checked.first)
    refuse(speed == 0, "the profile has no tangent, as ρ′ = z′ = 0")
    refuse(checked.position[..., 0] < -_ON_AXIS * speed, "ρ must not be negative")
    return checked


def _revolve(rho_z: Floats, phi: ArrayLike) -> Floats:
    phi = floats("φ", phi)
    common_shape(rho_z.shape[:-1], phi.shape)
    return vector(rho_z[..., 0] * np.cos(phi), rho_z[..., 0] * np.sin(phi), rho_z[..., 1])
