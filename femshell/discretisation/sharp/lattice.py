"""Uniform subdivision of coarse triangles, numbered so that each rank can make its own share.

The lattice of order N has the points (i, j)/N of the reference triangle. Cutting each side into n
and putting elements of degree d on the pieces gives the lattice of order n·d.
"""

import functools

import basix
import numpy as np

from femshell.arrays import Floats, Ints


@functools.cache
def points(order: int) -> Ints:
    """All (i, j) with i + j ≤ order, in the order that `index` gives."""
    i, j = np.indices((order + 1, order + 1)).reshape(2, -1)
    return np.column_stack([i, j])[i + j <= order]


def index(ij: Ints, order: int) -> Ints:
    i, j = ij[..., 0], ij[..., 1]
    return i * (2 * order + 3 - i) // 2 + j


def barycentric(xy: Floats) -> Floats:
    return np.concatenate([1 - xy.sum(axis=-1, keepdims=True), xy], axis=-1)


@functools.cache
def pieces(cuts: int) -> Ints:
    """The corners (cuts², 3, 2), anticlockwise: first the upright pieces, then the inverted."""
    upright = points(cuts - 1)[:, None] + [[0, 0], [1, 0], [0, 1]]
    inverted = points(cuts - 2)[:, None] + [[1, 1], [0, 1], [1, 0]]
    return np.concatenate([upright, inverted])


def in_pieces(cuts: int, reference: Floats) -> Floats:
    """Where `reference` points of each piece lie in the whole triangle: (cuts², points, 2)."""
    return barycentric(reference) @ pieces(cuts) / cuts


def nodes_of_pieces(cuts: int, element: basix.finite_element.FiniteElement) -> Ints:
    """The lattice index of each of an element's nodes, on each piece."""
    degree = element.degree
    ij = in_pieces(cuts, np.round(element.points * degree) / degree) * cuts * degree
    return index(np.round(ij).astype(np.int64), cuts * degree)


def sides(order: int) -> Ints:
    """Row k has the lattice indices from corner k to corner k + 1."""
    corners: Ints = np.array([[0, 0], [1, 0], [0, 1]])[:, None]
    steps: Ints = np.arange(order + 1)[:, None]
    return index(corners * (order - steps) + np.roll(corners, -1, axis=0) * steps, order)


def number(triangles: Ints, share: slice | Ints, order: int) -> tuple[Ints, int]:
    """Global numbers for the lattice points of a `share` of the triangles, and how many exist."""
    ends = np.roll(triangles, -1, axis=1)
    vertices = int(triangles.max()) + 1
    keys = np.minimum(triangles, ends) * vertices + np.maximum(triangles, ends)
    edge_of_side = np.unique(keys, return_inverse=True)[1]
    first_inner = vertices + (int(edge_of_side.max()) + 1) * (order - 1)

    ij = points(order)
    (inner,) = np.nonzero((ij.min(axis=1) > 0) & (ij.sum(axis=1) < order))
    mine = np.arange(len(triangles))[share]
    ids = np.empty((len(mine), len(ij)), dtype=np.int64)
    ids[:, inner] = first_inner + mine[:, None] * len(inner) + np.arange(len(inner))
    along = np.arange(order - 1)
    for k, on_side in enumerate(sides(order)):
        ids[:, on_side[0]] = triangles[mine, k]
        steps = np.where((triangles < ends)[mine, k, None], along, along[::-1])
        ids[:, on_side[1:-1]] = vertices + edge_of_side[mine, k, None] * (order - 1) + steps
    return ids, first_inner + len(triangles) * len(inner)


def interpolate(
    values: Floats, element: basix.finite_element.FiniteElement, cuts: int, new_cuts: int
) -> Floats:
    """Carry `values` (..., lattice points) of a finite-element function to another subdivision."""
    if cuts == new_cuts:
        return values
    xy = points(new_cuts * element.degree) * (cuts / (new_cuts * element.degree))
    # Drawing the points slightly inwards settles which piece those on an edge belong to.
    inside = xy + 1e-9 * (cuts / 3 + np.array([0.01, 0.02]) - xy)
    corner = np.floor(inside).astype(np.int64)
    inverted = (inside - corner).sum(axis=1) > 1
    upright_count = cuts * (cuts + 1) // 2
    piece = np.where(inverted, upright_count + index(corner, cuts - 2), index(corner, cuts - 1))
    local = np.where(inverted[:, None], corner + 1 - xy, xy - corner)
    basis = element.tabulate(0, local)[0, :, :, 0]
    nodes = nodes_of_pieces(cuts, element)[piece]
    terms = (values[..., node] * weight for node, weight in zip(nodes.T, basis.T, strict=True))
    return functools.reduce(np.add, terms)
