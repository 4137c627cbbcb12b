"""The Lagrange triangle of one degree, and the tables that go with it."""

import functools

import basix
import basix.ufl
import numpy as np

from femshell.arrays import Floats
from femshell.sampling.lagrange import lagrange_triangle, node_triangles

CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
SIDES = np.array([[1, 2], [0, 2], [0, 1]])
# By degree. Less would spoil the order of convergence, and more only takes longer.
_QUADRATURE_DEGREE = {1: 2, 2: 4, 3: 8, 4: 10, 5: 12, 6: 14}


class Element:
    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.ufl = lagrange_triangle(degree)
        self.nodes: Floats = self.ufl.basix_element.points
        self.quadrature_degree = _QUADRATURE_DEGREE[degree]
        self.points, self.weights = basix.make_quadrature(
            basix.CellType.triangle, self.quadrature_degree
        )
        self.at_quadrature = self.tabulate(self.points)
        self.at_nodes = self.tabulate(self.nodes)
        values = self.at_quadrature[0]
        self.mass = values.T @ (self.weights[:, None] * values)
        # The nodes of each side, ends first, are its Gauss–Lobatto points.
        self.sides = np.array(self.ufl.basix_element.entity_closure_dofs[1])
        self.side_weights = _lobatto_weights(self.nodes[self.sides[2], 0])
        self.triangles = node_triangles(degree)

    def tabulate(self, points: Floats) -> Floats:
        """The basis functions and their two derivatives, as (3, points, nodes)."""
        if not points.size:
            return np.empty((3, 0, len(self.nodes)))
        return self.ufl.basix_element.tabulate(1, np.ascontiguousarray(points))[..., 0]

    def values(self, points: Floats) -> Floats:
        """The basis functions at `points` of any shape (..., 2), as (..., nodes)."""
        if not points.size:
            return np.empty((*points.shape[:-1], len(self.nodes)))
        table = self.ufl.basix_element.tabulate(0, np.ascontiguousarray(points.reshape(-1, 2)))
        return table.reshape(*points.shape[:-1], len(self.nodes))


def _lobatto_weights(points: Floats) -> Floats:
    """For the Gauss–Lobatto `points` of the unit interval."""
    degree = len(points) - 1
    return 1 / (degree * (degree + 1) * np.polynomial.Legendre.basis(degree)(2 * points - 1) ** 2)


@functools.cache
def element(degree: int) -> Element:
    return Element(degree)
