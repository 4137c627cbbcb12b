"""The signed distance d from a surface of revolution, and the normal ν = ∇d."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from femshell.arrays import Floats
from femshell.md.compiling import inlined, kernel

type Chart = NDArray[np.int32]


class Meridian(NamedTuple):
    """Rows of `nodes` hold ρ, z, ν_ρ, ν_z, κ and dκ/ds, `spacing` apart along the meridian.

    `chart` covers the (ρ, z) half plane from z = `lowest` with squares of side `cell`, and gives a
    node near each, or −1 if all are far.
    """

    nodes: Floats
    spacing: float
    chart: Chart
    lowest: float
    cell: float


@inlined
def _offsets(rho: float, z: float, nodes: Floats, node: int) -> tuple[float, float]:
    """The way from a node, along its tangent and along its normal."""
    rho, z = rho - nodes[node, 0], z - nodes[node, 1]
    return rho * nodes[node, 3] - z * nodes[node, 2], rho * nodes[node, 2] + z * nodes[node, 3]


@inlined
def locate(
    rho: float, z: float, nodes: Floats, spacing: float, chart: Chart, lowest: float, cell: float
) -> tuple[float, float, float, float]:
    """d, ν_ρ, ν_z and the meridian's curvature at that depth, by the nearest osculating circle."""
    i, j = rho * (1 / cell), (z - lowest) * (1 / cell)
    if not (i < chart.shape[0] and 0 <= j < chart.shape[1]) or chart[int(i), int(j)] < 0:
        return math.inf, 0.0, 0.0, 0.0
    node = chart[int(i), int(j)]
    along, out = _offsets(rho, z, nodes, node)
    foot = node + along / (spacing * max(1 + nodes[node, 4] * out, 0.1))
    node = min(max(int(foot + 0.5), 0), len(nodes) - 1)
    along, out = _offsets(rho, z, nodes, node)
    curvature = nodes[node, 4]
    cosine, sine = 1 + curvature * out, curvature * along
    stretch = math.sqrt(cosine * cosine + sine * sine)
    shrink = 1 / stretch
    # The curvature is that at the foot of the normal, which lies `along`·shrink from the node.
    return (
        (2 * out + curvature * (along * along + out * out)) / (1 + stretch),
        (cosine * nodes[node, 2] + sine * nodes[node, 3]) * shrink,
        (cosine * nodes[node, 3] - sine * nodes[node, 2]) * shrink,
        (curvature + nodes[node, 5] * along * shrink * shrink) * shrink,
    )


@inlined
def cylindrical(x: float, y: float) -> tuple[float, float, float]:
    """ρ, cos φ and sin φ. A point on the axis is taken to lie just beside it."""
    rho = math.sqrt(x * x + y * y)
    if rho < 1e-6:
        return 1e-6, 1.0, 0.0
    inverse = 1 / rho
    return rho, x * inverse, y * inverse


@kernel
def depths_and_normals(
    points: Floats, nodes: Floats, spacing: float, chart: Chart, lowest: float, cell: float
) -> tuple[Floats, Floats]:
    depths, normals = np.empty(len(points)), np.empty((len(points), 3))
    for i in range(len(points)):
        rho, cos, sin = cylindrical(points[i, 0], points[i, 1])
        depths[i], nu_rho, nu_z, _ = locate(rho, points[i, 2], nodes, spacing, chart, lowest, cell)
        normals[i, 0], normals[i, 1], normals[i, 2] = nu_rho * cos, nu_rho * sin, nu_z
    return depths, normals
