"""Changes of z that respect the shape of a core, taken as |z| = r/√(r² + 2ξ²)."""

import math

import numpy as np

from femshell.arrays import Complexes, Floats
from femshell.discretisation.values import Values, order_of, with_order
from femshell.frames import direction

# Keeps a step regular at full order. With less it follows a core better, and overshoots in |z|.
_LEAST_GAP = 0.3


def modulus(distance: Floats, core: float) -> Floats:
    return distance / np.hypot(distance, math.sqrt(2) * core)


def sharpened(z: Complexes, factor: float | Floats) -> Complexes:
    """`z` with its cores narrower by `factor`."""
    square = np.minimum(np.abs(z) ** 2, 1)
    return z * factor / np.sqrt(1 + (factor**2 - 1) * square)


def with_narrower_cores(x: Values, factor: float | Floats) -> Values:
    return with_order(x, sharpened(order_of(x), factor))


def turning(start: Complexes, end: Complexes) -> Complexes:
    """The factor that turns z from its `start` to its `end`. It fades to 1 in a core."""
    product = end * start.conj()
    return direction(product + np.maximum(1 - np.abs(product), 0))


def moved(z: Complexes, step: Complexes) -> Complexes:
    """z + step to first order, bent so that a turn keeps |z| and a core moves as a whole.

    In a core z/√(1 − |z|²) is linear in position, so the step is taken in that.
    """
    square = z.real**2 + z.imag**2
    gap = np.maximum(1 - square, _LEAST_GAP)
    relative = step * z.conj()
    ahead = z * (1 + relative.real / gap) + step
    level = square + gap
    turning = relative.imag**2 * (level - 1) / (level * np.maximum(square, 0.5))
    return ahead / np.sqrt((gap + ahead.real**2 + ahead.imag**2) / level + turning)
