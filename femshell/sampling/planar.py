"""The planar director m of a field on a graph z = h(x, y)."""

import dataclasses

import numpy as np

from femshell.arrays import Floats, norm, unit
from femshell.field import DirectorField
from femshell.parallel import Communicator
from femshell.surfaces.surface import Surface

PLANAR = "planar_director"
_VERTICAL = 1e-6


def planar_director(director: Floats, normal: Floats) -> Floats:
    """The unit shadow of `director` on the xy plane. On a vertical wall, a vertical director
    takes the limit from above, which is the direction of the normal."""
    shadow = director[..., :2]
    return unit(np.where(norm(shadow)[..., None] > 1e-12, shadow, normal[..., :2]))


def with_planar_director(
    field: DirectorField, surface: Surface | None, comm: Communicator
) -> DirectorField:
    """`field` with m among its values if it lies on a graph, as a height map's does. Collective."""
    if PLANAR in field.values:
        return field
    upward = field.normals[:, 2]
    faces_up = (upward > -_VERTICAL).all() and (upward > _VERTICAL)[field.triangles].any(1).all()
    if not (hasattr(surface, "height") or all(comm.allgather(faces_up))):
        return field
    planar = {PLANAR: planar_director(field.director, field.normals)}
    return dataclasses.replace(field, values=field.values | planar)
