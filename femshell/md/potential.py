"""The pair potential V = 4(r⁻¹² − r⁻⁶) − ε·P₂(ℓ₁·ℓ₂)·r⁻⁶, in units of σ and ε_iso.

It is shifted to vanish at the cutoff for every orientation, so that energy is conserved.
A molecule feels the force −∂V/∂r and the pull −∂V/∂ℓ, whose torque is ℓ × pull.
"""

from femshell.md.compiling import inlined
from femshell.md.lanes import Lanes, if_below
from femshell.md.vectors import Vector, dot, plus_scaled, scaled

# Force/48 and pull/3ε, summed over pairs.
type Sums = tuple[Vector, Vector]


@inlined
def inverse_powers(distance2: Lanes, cutoff: float) -> tuple[Lanes, Lanes]:
    """r⁻⁸, and r⁻⁶ less its value at the cutoff. Both are 0 beyond it."""
    r2 = if_below(distance2, cutoff * cutoff, 1 / distance2)
    r4 = r2 * r2
    return r4 * r4, if_below(distance2, cutoff * cutoff, r4 * r2 - 1 / cutoff**6)


@inlined
def pair_energy(distance2: Lanes, cosine: Lanes, anisotropy: float, cutoff: float) -> Lanes:
    _, shifted_r6 = inverse_powers(distance2, cutoff)
    attraction = 4 + anisotropy * (1.5 * cosine * cosine - 0.5)
    return shifted_r6 * (4 * (shifted_r6 + 2 / cutoff**6) - attraction)


@inlined
def add_pair(
    sums: Sums,
    powers: tuple[Lanes, Lanes],
    apart: Vector,
    axis: Vector,
    other_axis: Vector,
    anisotropy: float,
    cutoff: float,
) -> Sums:
    """The force is 48·r⁻⁸(r⁻⁶ − (4 + ε·P₂)/8) times the vector from the other molecule."""
    (force, pull), (r8, shifted_r6) = sums, powers
    cosine = dot(axis, other_axis)
    balance = shifted_r6 + (1 / cutoff**6 - (8 - anisotropy) / 16)
    balance -= (3 * anisotropy / 16) * cosine * cosine
    force = plus_scaled(force, r8 * balance, apart)
    return force, plus_scaled(pull, cosine * shifted_r6, other_axis)


@inlined
def force_and_pull(sums: Sums, anisotropy: float) -> tuple[Vector, Vector]:
    return scaled(48, sums[0]), scaled(3 * anisotropy, sums[1])
