"""Frank's energy of a tangent director, split into distortion W_d and the fossil energy W₀."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from femshell.arrays import Floats, dot
from femshell.calculus.checks import TOLERANCE, common_shape, floats, refuse, tangent_frame
from femshell.calculus.curvature import curvature_tensor
from femshell.calculus.lifting import lift, normal
from femshell.calculus.tensors import apply
from femshell.errors import non_negative
from femshell.material import Constants, frank_constants


class FrankEnergy(NamedTuple):
    """Densities, as arrays or in UFL, with total = splay + twist + bend = distortion + fossil.

    `distortion` is W_d and `fossil` is coupling·W₀, which holds the twist and part of the bend.
    """

    splay: Any
    twist: Any
    bend: Any
    distortion: Any
    fossil: Any
    total: Any


def split_energy(
    connection: Sequence[Any], curvature: Sequence[Any], k: Sequence[Any], coupling: Any
) -> FrankEnergy:
    """The energy from the components, along n and along n⊥, of (∇ₛn)ᵀn⊥ and of (∇ₛν)n.

    This is plain arithmetic, so that NumPy and UFL share it.
    """
    k1, k2, k3 = k
    geodesic_bend, splay = k3 / 2 * connection[0] ** 2, k1 / 2 * connection[1] ** 2
    normal_bend = coupling * k3 / 2 * curvature[0] ** 2
    twist = coupling * k2 / 2 * curvature[1] ** 2
    distortion, fossil = splay + geodesic_bend, twist + normal_bend
    return FrankEnergy(
        splay, twist, geodesic_bend + normal_bend, distortion, fossil, distortion + fossil
    )


def frank_energy(
    n: ArrayLike, grad_n: ArrayLike, normal: ArrayLike, k: Constants = 1, coupling: float = 1
) -> FrankEnergy:
    """W_d + coupling·W₀ and its parts per unit area of any surface, from n, ∇ₛn and ν.

    `k` is one constant, or three for splay, twist and bend.
    """
    n, across, normal = tangent_frame(n, normal)
    grad_n = floats("∇ₛn", grad_n, 3, 3)
    common_shape(n.shape[:-1], grad_n.shape[:-2])
    changes = apply(grad_n, n), apply(grad_n, across)
    return split_energy(
        [dot(across, change) for change in changes],
        [-dot(normal, change) for change in changes],
        frank_constants(k),
        non_negative("the coupling", coupling),
    )


def fossil_energy(
    n: ArrayLike, curvature: ArrayLike, normal: ArrayLike, k: Constants = 1
) -> Floats:
    """W₀ = ½(k₂ − k₃)|Sn × n|² + ½k₃|Sn|², from n, the curvature tensor S = ∇ₛν and ν."""
    n, across, normal = tangent_frame(n, normal)
    curvature = floats("∇ₛν", curvature, 3, 3)
    common_shape(n.shape[:-1], curvature.shape[:-2])
    turning = apply(curvature, n)
    leak = np.abs(dot(normal, turning))
    refuse(
        leak > TOLERANCE * np.abs(curvature).max(initial=0), "∇ₛν must be tangent to the surface"
    )
    components = dot(n, turning), dot(across, turning)
    return split_energy((0, 0), components, frank_constants(k), 1).fossil


def planar_fossil_energy(
    m: ArrayLike, gradient: ArrayLike, hessian: ArrayLike, k: Constants = 1
) -> Floats:
    """W₀ per unit area of the graph of h, from the planar direction m, ∇h and ∇²h."""
    return fossil_energy(
        lift(m, gradient), curvature_tensor(gradient, hessian), normal(gradient), k
    )
