"""A user's own directors as the start of a descent."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from femshell.arrays import Complexes, Floats
from femshell.defects import find_defects
from femshell.errors import InputError, finite
from femshell.field import DirectorField
from femshell.frames import direction, to_complex, to_vectors, transport
from femshell.model.functions import PointFunction
from femshell.state import State
from femshell.surfaces.surface import Surface

if TYPE_CHECKING:
    from femshell.sampling.vertex_values import VertexInterpolator

# In the surface's size. A coarser mesh would lose close defects of a start, and a finer is slow.
_MESH_SIZE = 0.06
# More would blur the samples, and fewer leave steps between them.
_NEIGHBOURS = 4


def state_from_directors(given: Any, surface: Surface, symmetry: int) -> State:
    """The field of a function of points, of (points, directors), or of directors at vertices."""
    mesh = surface.triangulate(_MESH_SIZE * surface.size)
    points, normals = surface.project(mesh.points)
    if callable(given):
        z = _order(PointFunction.of("the start", given, is_vector=True)(points), normals, symmetry)
    else:
        z = _interpolated(*_samples(given, surface), surface, points, normals, symmetry)
    if np.mean(np.abs(z) < 1e-9) > 0.5:
        raise InputError("the start's directors are zero, or normal to the surface, on most of it")
    director = to_vectors(direction(z) ** (1 / symmetry), normals)
    field = DirectorField(points, mesh.triangles, normals, director, np.abs(z), symmetry)
    defects = find_defects(field)
    return State(
        replace(field, order=np.ones(len(z))), defects, surface, {"model": "directors"}, {}
    )


def _order(vectors: Floats, normals: Floats, symmetry: int) -> Complexes:
    tangential = to_complex(vectors, normals)
    return direction(tangential) ** symmetry * np.abs(tangential) / (np.abs(vectors).max() or 1)


def _samples(given: Any, surface: Surface) -> tuple[Floats, Floats]:
    if isinstance(given, tuple | list) and len(given) == 2:
        points = _vectors("points", given[0], None)
        finite("the size of a coordinate of the start", np.abs(points).max())
        return points, _vectors("directors", given[1], len(points))
    if surface.vertex_interpolator is None:
        raise InputError(f"{surface.name} has no vertices: give the start as (points, directors)")
    points = cast("VertexInterpolator", surface.vertex_interpolator).vertices
    return points, _vectors("directors", given, len(points))


def _vectors(name: str, given: Any, count: int | None) -> Floats:
    try:
        vectors = np.asarray(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"the start's {name} must be numbers, not {type(given).__name__}"
        ) from None
    if vectors.shape == (3,):
        vectors = np.tile(vectors, (count or 1, 1))
    if vectors.shape[1:] != (3,) or not len(vectors) or len(vectors) != (count or len(vectors)):
        raise InputError(
            f"the start's {name} must have the shape ({count or 'n'}, 3), not {vectors.shape}"
        )
    if not np.isfinite(vectors).all():
        raise InputError(f"the start's {name} are not all finite")
    return vectors


def _interpolated(
    places: Floats,
    vectors: Floats,
    surface: Surface,
    points: Floats,
    normals: Floats,
    symmetry: int,
) -> Complexes:
    """The mean of the nearest samples' order, which unlike a director has no sign."""
    from scipy.spatial import KDTree

    distances, nearest = KDTree(places).query(
        points, k=[*range(1, min(_NEIGHBOURS, len(places)) + 1)]
    )
    if distances[:, 0].min() > 0.5 * surface.size:
        raise InputError("the start's points are far from the surface")
    there = surface.project(places)[1]
    carried = _order(vectors, there, symmetry)[nearest]
    carried *= transport(there[nearest], normals[:, None]) ** symmetry
    return np.average(carried, axis=1, weights=1 / (distances / surface.size + 1e-9) ** 2)
