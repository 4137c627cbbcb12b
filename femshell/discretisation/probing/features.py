"""Narrow features of a stiffness or a term, found by evaluating the energy between the nodes.

A mesh's own error estimates cannot see a feature that falls between its quadrature points.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from femshell.arrays import Floats, norm
from femshell.discretisation.probing import moduli
from femshell.discretisation.probing.pointwise import Pointwise
from femshell.discretisation.sites import Sites
from femshell.model.model import Model

# More samples find narrower features. These are about 0.01 of the surface's size apart.
_SAMPLES, _ROWS = 120_000, (6, 24)
# What a parabola may miss in a cell: of the stiffness as a share, and of other terms as an energy
# in units of the stiffness. Later refinement does the rest.
_TOLERANCE = 0.03
# Noisy data would ask for fine cells everywhere, and make the search slow.
_MOST_SPLIT = 1500
# How fast edges may grow away from a feature, per unit of distance.
_GRADING = 0.5

NODES = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0.5], [0, 0.5], [0.5, 0]])
"""Those of a quadratic triangle."""
_CHILDREN = [[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]]


@dataclass(frozen=True)
class Features:
    """Near each of the `points`, edges must be no longer than its entry in `sizes`."""

    points: Floats
    sizes: Floats

    def longest(self, points: Floats) -> Floats:
        """The longest edges allowed at `points` (..., 3)."""
        if not len(self.sizes):
            return np.full(points.shape[:-1], np.inf)
        distances, nearest = KDTree(self.points).query(
            points, range(1, min(len(self.sizes), 8) + 1)
        )
        sizes = self.sizes[nearest]
        return np.min(sizes + _GRADING * np.maximum(distances - sizes, 0), axis=-1)


def narrow_features(
    model: Model, nodes: Floats, sites: Sites, core: float, least: float
) -> Features:
    """Where quadratic triangles are too coarse for the energy. Lengths are the model's.

    Args:
        model: The problem.
        nodes: The triangles' points at NODES, as (triangles, 6, 3).
        sites: Their middles.
        core: The core size.
        least: Shorter edges are not split.
    """
    points, sizes, room = [np.empty((0, 3))], [np.empty(0)], _MOST_SPLIT
    splitting = _shapes(_monomials(NODES)[:, :3] @ _to_children())
    while len(nodes) and room and not model.energy.is_uniform:
        edges = norm(nodes[:, :3] - np.roll(nodes[:, :3], 1, axis=1)).max(axis=1)
        errors = _errors(model, nodes, sites, core, edges) * (edges > least)
        worst = np.argsort(-errors)[: min(room, int(np.sum(errors > _TOLERANCE)))]
        points.append(nodes[worst, 3:].mean(axis=1))
        sizes.append(0.7 * edges[worst])
        nodes = (splitting @ nodes[worst, None]).reshape(-1, 6, 3)
        sites, room = sites[np.repeat(worst, 4)], room - len(worst)
    return Features(np.vstack(points), np.concatenate(sizes))


def _errors(model: Model, nodes: Floats, sites: Sites, core: float, edges: Floats) -> Floats:
    """Only the position varies within a triangle: the mesh resolves the curvature already."""
    rows = int(np.clip(math.sqrt(2 * _SAMPLES / len(nodes)), *_ROWS))
    lattice = (np.argwhere(np.add.outer(range(rows), range(rows)) < rows) + 1 / 3) / rows
    shapes = _shapes(lattice)
    samples = sites[np.repeat(np.arange(len(nodes)), len(lattice))]
    samples = replace(samples, position=model.unscaled(shapes @ nodes).reshape(-1, 3))
    inverse = np.linalg.pinv(shapes)

    def missed(values: Floats) -> Floats:
        values = np.nan_to_num(values.reshape(len(nodes), -1), posinf=0, neginf=0)
        return np.abs(values - values @ inverse.T @ shapes.T).max(axis=1)

    stiffness = moduli.stiffness(model, samples)
    errors = [missed(stiffness), *(missed(each) * edges**2 for each in _own(model, samples, core))]
    local = np.abs(np.nan_to_num(stiffness)).reshape(len(nodes), -1).mean(axis=1)
    return np.max(errors, axis=0) / np.maximum(local, 1e-3)


def _own(model: Model, sites: Sites, core: float) -> Iterator[Floats]:
    """The density of the terms that the stiffness does not scale, in a few states."""
    energy, length = model.energy, model.length
    if names := [name for name in energy.physical if name not in energy.elastic]:
        density = Pointwise(energy, sites, core * length, model.energy_unit / length**2)
        for z in (0, 1, 1j, -1):
            slope = z * np.array([1j, 0.5 - 0.7j]) / model.surface.size
            for index in range(1, len(energy.unknowns)):
                density.set(index, z, slope)
            yield density.values(z, slope, names)


def _to_children() -> Floats:
    """For each quarter of a triangle, the map from (1, s, t) in it to (s, t) in the whole."""
    corners = NODES[_CHILDREN]
    return np.concatenate([corners[:, :1], corners[:, 1:] - corners[:, :1]], axis=1)


def _monomials(places: Floats) -> Floats:
    s, t = np.moveaxis(places, -1, 0)
    return np.stack([np.ones_like(s), s, t, s * s, s * t, t * t], axis=-1)


def _shapes(places: Floats) -> Floats:
    return _monomials(places) @ np.linalg.inv(_monomials(NODES))
