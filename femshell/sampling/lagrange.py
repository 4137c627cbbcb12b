"""How a Lagrange cell is cut into flat triangles, and how the cells are found again from those.

Importing this needs Basix.
"""

import basix
import basix.ufl
import numpy as np
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from femshell.arrays import Floats, Ints


def lagrange_triangle(degree: int) -> basix.ufl._ElementBase:
    return basix.ufl.element("Lagrange", "triangle", degree, basix.LagrangeVariant.gll_warped)


def node_triangles(degree: int) -> Ints:
    """The flat triangles between a cell's nodes, anticlockwise. Stored results rely on this."""
    return Delaunay(_nodes(degree)).simplices


def curved_cells(triangles: Ints, degree: int) -> Ints | None:
    """The nodes of the cells that were cut into `triangles`, or None if those do not fit.

    The triangles must come cell by cell, as `node_triangles` or each reversed. The cells run the
    same way round as their triangles.
    """
    pattern, nodes = node_triangles(degree), _nodes(degree)
    if len(triangles) % len(pattern):
        return None
    blocks = triangles.reshape(-1, pattern.size)
    mirror_image = cdist(nodes, nodes[:, ::-1]).argmin(axis=1)
    cells = np.full((len(blocks), len(nodes)), -1, dtype=np.int64)
    for listed in (mirror_image[pattern[:, ::-1]].ravel(), pattern.ravel()):
        candidates = blocks[:, np.unique(listed, return_index=True)[1]]
        fits = (candidates[:, listed] == blocks).all(axis=1)
        cells[fits] = candidates[fits]
    return cells if (cells >= 0).all() else None


def _nodes(degree: int) -> Floats:
    return lagrange_triangle(degree).basix_element.points
