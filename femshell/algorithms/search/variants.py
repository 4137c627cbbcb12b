"""Arrangements of defects that narrow cores may prefer to the one found with wide cores."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from femshell.discretisation.grid import Grid
from femshell.field import Defect, positions
from femshell.frames import to_vectors

# In the surface's size. Closer parts would fall together again.
_SPLITTING_RADIUS = 0.4


def split(base: Grid, defects: Sequence[Defect], reach: float) -> list[Defect] | None:
    """The `defects` with each higher charge split into the least ones, or None if there is none.

    Like charges within `reach` count as one: a rough descent leaves the zeros of one core apart.
    """
    places, charges = positions(defects), np.array([defect.charge for defect in defects])
    near = (cdist(places, places) < reach * base.model.length) & (np.outer(charges, charges) > 0)
    count, labels = connected_components(near)
    wholes = (
        Defect(charges[labels == label].sum(), tuple(places[labels == label].mean(axis=0)))
        for label in range(count)
    )
    parts = [part for defect in wholes for part in _parts(base, defect)]
    return parts if len(parts) > count else None


def _parts(base: Grid, defect: Defect) -> list[Defect]:
    """The least charges that add up to that of a `defect`, on a ring round it."""
    model = base.model
    count = round(abs(defect.charge) * model.symmetry)
    if count == 1:
        return [defect]
    distances = cdist(model.scaled(np.array([defect.position])), base.points)[0]
    node = distances.argmin()
    radius = min(_SPLITTING_RADIUS, distances[base.on_rim].min(initial=np.inf) / 2)
    normals = np.tile(base.normals[node], (count, 1))
    ring = radius * to_vectors(
        np.exp(2j * np.pi * np.arange(count) / count).astype(complex), normals
    )
    points, _ = model.project(base.points[node] + ring, normals)
    return [Defect(defect.charge / count, (x, y, z)) for x, y, z in model.unscaled(points).tolist()]


def sparser(base: Grid, defects: list[Defect]) -> list[list[Defect]]:
    """The `defects` less their closest opposite pairs: one, half of them, and all."""
    series = []
    while len({defect.charge > 0 for defect in defects}) > 1:
        places, charges = np.array([d.position for d in defects]), [d.charge for d in defects]
        gaps = np.where(np.outer(charges, charges) < 0, cdist(places, places), np.inf)
        pair = np.unravel_index(gaps.argmin(), gaps.shape)
        defects = [defect for index, defect in enumerate(defects) if index not in pair]
        series.append(defects)
    # The rest can leave across a rim that is not held.
    if defects and base.has_loose_rim:
        series.append([])
    chosen = sorted({0, len(series) // 2, len(series) - 1}) if series else []
    return [series[index] for index in chosen]
