"""A copy of a field that is small enough to draw, on one rank."""

import dataclasses
import math

import numpy as np

from femshell.arrays import Floats, Ints, dot, norm
from femshell.field import DirectorField
from femshell.parallel import Communicator
from femshell.sampling.nearest import CHUNK, least_in_groups
from femshell.surfaces.surface import triangle_areas

MOST_TRIANGLES = 120_000


def thinned_copy(
    field: DirectorField, comm: Communicator, most: int = MOST_TRIANGLES
) -> DirectorField:
    """The whole field on rank 0, in about `most` triangles or fewer. Collective.

    All ranks lay the same grid over the surface and keep one vertex in each of its cells.
    The other ranks get their own part back.
    """
    if sum(comm.allgather(len(field.triangles))) <= most:
        ids = np.arange(len(field.points)) if field.point_ids is None else field.point_ids
        keys, score = ids.astype(np.int64), np.zeros(len(ids))
    else:
        area = sum(comm.allgather(_area(field)))
        low = np.min(comm.allgather(field.points.min(axis=0, initial=np.inf)), axis=0)
        keys, score = _cells(field, low, spacing=math.sqrt(3 * area / most))
    pieces = comm.gather(_merged(field, keys, score))
    if comm.rank > 0:
        return field
    fields, all_keys, scores = zip(*pieces, strict=True)
    whole = _merged(joined(fields), np.concatenate(all_keys), np.concatenate(scores))[0]
    return _unfolded(whole)


def _area(field: DirectorField) -> float:
    batches = np.array_split(field.triangles, len(field.triangles) // CHUNK + 1)
    return sum(triangle_areas(field.points, batch).sum() for batch in batches)


def _cells(field: DirectorField, low: Floats, spacing: float) -> tuple[Ints, Floats]:
    """A number for each vertex's cell, and a score that is least for the vertex to keep."""
    # The offset keeps flat faces of the surface off the walls of the cells.
    within = (field.points - low) / spacing + 0.37
    keys = 2 * (within.astype(np.int64) @ np.array([1 << 41, 1 << 21, 1]))
    within -= np.floor(within)
    # The two faces of a thin shell stay apart.
    keys += field.normals @ np.array([0.11, 0.23, 0.97]) > 0
    _, member, counts = np.unique(keys, return_inverse=True, return_counts=True)
    for column in within.T:
        column -= (np.bincount(member, column) / counts)[member]
    # Rims keep their shape.
    return keys, norm(within) - 2 * _on_rim(field.triangles, len(keys))


def _on_rim(triangles: Ints, vertices: int) -> np.ndarray:
    """Round an inner vertex the same neighbours come next as come before."""
    a, b, c = triangles.T
    corners = (a, b, c), (b, c, a), (c, a, b)
    return np.not_equal(sum(np.bincount(at, to - fro, vertices) for at, to, fro in corners), 0)


def _merged(field: DirectorField, keys: Ints, score: Floats) -> tuple[DirectorField, Ints, Floats]:
    """Vertices with the same key become the one of least score."""
    order = np.argsort(keys)
    kept = order[least_in_groups(keys[order], score[order])]
    triangles = np.searchsorted(keys[kept], keys)[field.triangles]
    a, b, c = triangles.T
    distinct = (a != b) & (b != c) & (c != a)
    merged = DirectorField(
        points=field.points[kept],
        triangles=triangles[distinct],
        normals=field.normals[kept],
        director=field.director[kept],
        order=field.order[kept],
        symmetry=field.symmetry,
        values={name: values[kept] for name, values in field.values.items()},
    )
    return merged, keys[kept], score[kept]


def _unfolded(field: DirectorField) -> DirectorField:
    """Merging turns a few triangles over, and they would be lit as the inside is."""
    a, b, c = (field.points[corner] for corner in field.triangles.T)
    turned = dot(np.cross(b - a, c - a), field.normals[field.triangles].sum(axis=1)) < 0
    triangles = np.where(turned[:, None], field.triangles[:, ::-1], field.triangles)
    return dataclasses.replace(field, triangles=triangles)


def joined(fields: tuple[DirectorField, ...]) -> DirectorField:
    """Several `fields` as one, with no points in common."""
    starts = np.cumsum([0, *(len(field.points) for field in fields)])
    return dataclasses.replace(
        fields[0],
        points=np.concatenate([field.points for field in fields]),
        triangles=np.concatenate([f.triangles + at for f, at in zip(fields, starts, strict=False)]),
        normals=np.concatenate([field.normals for field in fields]),
        director=np.concatenate([field.director for field in fields]),
        order=np.concatenate([field.order for field in fields]),
        values={key: np.concatenate([f.values[key] for f in fields]) for key in fields[0].values},
    )
