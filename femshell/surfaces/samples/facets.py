"""Models with flat faces and sharp creases, as drawing programs make them."""

import dataclasses
import math

import numpy as np

from femshell.arrays import Ints, dot, unit
from femshell.surfaces.remeshing.draft import Draft, at_vertices
from femshell.surfaces.remeshing.remesh import refine
from femshell.surfaces.samples.normals import angle_weighted
from femshell.surfaces.topology import edges, shared_sides

_CREASE, _FLAT = math.radians(50), math.radians(0.5)


def creases(samples: Draft) -> Ints:
    """The edges where the surface folds sharply between faces that otherwise run on flat."""
    found = edges(samples.triangles)
    a, b, c = samples.points[samples.triangles.T]
    faces = unit(np.cross(b - a, c - a) + 1e-30)
    left, right = (side // 3 for side in shared_sides(found))
    shared = found.counts == 2
    folds = np.zeros(len(shared))
    folds[shared] = np.arccos(np.clip(dot(faces[left], faces[right]), -1, 1))
    flattest = folds[found.of_triangle].min(axis=1)
    flatter, rounder = np.sort([flattest[left], flattest[right]], axis=0)
    sharp = (folds[shared] > np.maximum(_CREASE, 5 * rounder)) & (flatter < _FLAT)
    return found.vertices[shared][sharp]


def divided_at(samples: Draft, folds: Ints, length: float) -> Draft:
    """Cut the faces at these `folds` down to about `length`, lest they be taken to bulge."""
    ends = edges(samples.triangles).vertices
    sizes = at_vertices(ends, samples.lengths(*ends.T))
    sizes[folds] = np.minimum(sizes[folds], length)
    flat = dataclasses.replace(samples, sizes=sizes, faceted=True)
    refine(flat, 1.4)
    normals = angle_weighted(flat.points, flat.triangles)
    return dataclasses.replace(flat, normals=normals, faceted=False)
