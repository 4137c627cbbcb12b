"""The energy density of an order parameter z = |z|e^{ipψ} that melts in the cores of defects.

ψ is the angle of an arm in a tangent frame (e₁, e₂). A complex number is a UFL vector of its
real and imaginary parts. Densities are in units of k/p², with k the mean of k1 and k3, and at
|z| = 1 they add up to the director's W_d + C·W₀. docs/finite-cores.md has the formulae.
"""

from typing import NamedTuple

import ufl
from ufl.core.expr import Expr

from femshell.material import Material


class Weights(NamedTuple):
    """All that the density takes from the material and the core, so that one form serves all."""

    symmetry: float
    condensation: float
    """1/ξ²."""
    least: float
    """The smaller of k1 and k3."""
    excess: float
    """How much larger the other is, negative if that is k3."""
    twist: float
    bend: float
    """C·p² times k2 and k3."""
    vector: float
    nematic: float
    tetratic: float
    """1 if p is 1, 2 or 4 respectively, else 0."""

    @classmethod
    def of(cls, material: Material, core: float) -> "Weights":
        p, anisotropy = material.symmetry, material.anisotropy
        coupling = material.coupling * p**2 / material.stiffness
        twist, bend = coupling * material.k2, coupling * material.k3
        least, excess = 1 - abs(anisotropy), 2 * anisotropy
        return cls(p, core**-2, least, excess, twist, bend, p == 1, p == 2, p == 4)


def covariant_derivative(z: Expr, gradient: Expr, connection: Expr, w: Weights) -> Expr:
    """Dz = ∇z + ipAz, with A = e₂·∇e₁. Its columns are the derivatives along e₁ and e₂."""
    return gradient + w.symmetry * ufl.outer(_times_i(z), connection)


def distortion(z: Expr, dz: Expr, w: Weights) -> Expr:
    """W_d as a sum of squares, which unlike the usual cubic term is bounded below."""
    divergence = dz[:, 0] - _times_i(dz[:, 1])
    mirror = w.nematic * z + ufl.as_vector([w.vector, 0])
    # At |z| = 1 this has the modulus 2p·splay if k1 is the larger constant, else 2p·bend.
    stiffer = divergence + ufl.sign(w.excess) * _product(mirror, _conjugate(divergence))
    return (w.least * ufl.inner(dz, dz) + abs(w.excess) * ufl.dot(stiffer, stiffer) / 4) / 2


def condensation(z: Expr, w: Weights) -> Expr:
    return w.condensation * (1 - ufl.dot(z, z)) ** 2 / 4


def fossil(z: Expr, mean: Expr, deviator: Expr, w: Weights) -> Expr:
    """C·W₀, averaged over the arms, for the curvatures (S₁₁ + S₂₂)/2 and (S₁₁ − S₂₂)/2 + iS₁₂.

    W₀ has harmonics 0, 2ψ and 4ψ, of which the average keeps the multiples of pψ.
    """
    square, z2 = ufl.dot(z, z), _product(z, z)
    zeroth = square + w.nematic * (1 - square) / 2
    second = w.vector * z2 + w.nematic * z
    # A bare z⁴ would outgrow the condensation energy where the surface curves sharply.
    fourth = w.vector * 2 * _product(z2, z2) / (1 + square) + w.nematic * z2 + w.tetratic * z
    return (
        (w.bend * mean**2 + (w.twist + w.bend) / 2 * ufl.dot(deviator, deviator)) * zeroth
        + 2 * w.bend * mean * ufl.dot(deviator, second)
        + (w.bend - w.twist) / 2 * ufl.dot(_product(deviator, deviator), fourth)
    ) / 2


def _product(a: Expr, b: Expr) -> Expr:
    return ufl.as_vector([a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]])


def _conjugate(a: Expr) -> Expr:
    return ufl.as_vector([a[0], -a[1]])


def _times_i(a: Expr) -> Expr:
    return ufl.as_vector([-a[1], a[0]])
