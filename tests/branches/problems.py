"""Small problems whose branches and saddles are known exactly."""

import numpy as np
import ufl

import femshell

CYLINDER = {"rim": "tangent", "core": 0.1, "mesh_size": 0.6}


def tilted(sign):
    """Directors along a cylinder's circles, which lean towards its axis in the middle."""
    return lambda p: np.cross([0, 0, 1], p) + sign * (1 - p[:, 2:] ** 2) * [0, 0, 1]


def tetrahedron(height):
    return [(0.5, 1, 0, height), (0.5, 0, 1, -height), (0.5, -1, 0, height), (0.5, 0, -1, -height)]


def double_well(at, h=0.0):
    """So stiff that c is uniform. It folds at h = ±2/√27, and its two wells are level at h = 0."""
    c = at["c"]
    return ufl.dot(at.grad("c"), at.grad("c")) + c**4 / 4 - c**2 / 2 - at.parameter(h) * c


def triple_well(at):
    """Minima at c = −1, 0 and 1."""
    c = at["c"]
    return 4 * ufl.dot(at.grad("c"), at.grad("c")) + c**2 * (c**2 - 1) ** 2 * (2 + c + c**2)


def on_disc(term, c):
    """Keywords for a scalar that starts at `c`, beside an order that costs nothing."""
    return {
        "rim": "free",
        "core": 0.3,
        "mesh_size": 0.3,
        "terms": [term],
        "unknowns": [femshell.Scalar("c", initial=c)],
        "start": lambda p: 0 * p + [1, 0, 0],
    }
