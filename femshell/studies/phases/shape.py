"""The name of a vesicle's shape, from the moments of its area."""

import numpy as np

from femshell.arrays import Floats, dot, norm
from femshell.field import DirectorField
from femshell.surfaces.surface import triangle_areas

ROUND = 0.02
"""The share by which the principal radii of a round shell may differ."""


def vertex_areas(field: DirectorField) -> Floats:
    thirds = np.repeat(triangle_areas(field.points, field.triangles) / 3, 3)
    return np.bincount(field.triangles.ravel(), thirds, len(field.points))


def second_moments(vectors: Floats, weights: Floats) -> Floats:
    """The weighted mean of v ⊗ v."""
    return (vectors.T * weights) @ vectors / weights.sum()


def shape_name(field: DirectorField) -> str:
    """Of a surface with a sphere's topology: round, prolate, oblate, triaxial or stomatocyte."""
    areas = vertex_areas(field)
    points = field.points - np.average(field.points, axis=0, weights=areas)
    if not _encloses_origin(points[field.triangles]):
        return "stomatocyte"
    least, middle, most = np.sqrt(np.linalg.eigvalsh(second_moments(points, areas)))
    if most - least < ROUND * middle:
        return "round"
    share = (middle - least) / (most - least)
    return "prolate" if share < 1 / 3 else "oblate" if share > 2 / 3 else "triaxial"


def _encloses_origin(corners: Floats) -> bool:
    """By the sum of the triangles' solid angles, which is 4π or 0."""
    a, b, c = (corner / norm(corner)[:, None] for corner in corners.swapaxes(0, 1))
    halves = np.arctan2(dot(a, np.cross(b, c)), 1 + dot(a, b) + dot(b, c) + dot(c, a))
    return bool(abs(halves.sum()) > np.pi)
