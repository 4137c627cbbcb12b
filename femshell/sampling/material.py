"""The field of a deformed sheet, back on the flat sheet that it was."""

import dataclasses

import numpy as np

from femshell.arrays import in_space
from femshell.field import DirectorField
from femshell.sampling.planar import PLANAR

MATERIAL = "material point"
"""The values that say where each point of a sheet lay. No unknown of a user has such a name."""


def as_made(field: DirectorField) -> DirectorField:
    """With the imprinted director at the material points, or any other `field` as it is."""
    if not is_sheet(field):
        return field
    points = field.values[MATERIAL]
    director = in_space(field.values[PLANAR])
    upward = np.zeros_like(points) + [0, 0, 1]
    return dataclasses.replace(field, points=points, director=director, normals=upward)


def is_sheet(field: DirectorField) -> bool:
    return MATERIAL in field.values
