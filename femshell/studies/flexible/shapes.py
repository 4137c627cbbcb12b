"""The shapes from which the search starts."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import brentq

from femshell.arrays import Floats
from femshell.model.problem import Membrane
from femshell.surfaces.analytic.ellipsoid import Ellipsoid
from femshell.surfaces.analytic.revolution import Revolution
from femshell.surfaces.surface import Surface

# Reduced volumes. Without order or c₀, the stomatocyte is the lowest below 0.592. Thinner
# spheroids have sharp ends, so it is cheaper to deflate a fuller one.
_FULLEST_BOWL, _LEAST_SPHEROID, _FREE_SPHEROID = 0.605, 0.8, 0.9
# In its radius. A narrower opening needs finer cells, and a wider one may fall open.
_BOWL_OPENING = 0.25


def first_shapes(given: Surface, is_round: bool, membrane: Membrane) -> list[Surface]:
    """The `given` surface and, if it has a sphere's topology, one of each family of vesicles."""
    volume, curvature = membrane.volume, membrane.spontaneous_curvature * given.size
    if given.euler_characteristic != 2:
        return [given]
    is_spheroid = isinstance(given, Ellipsoid) and len(set(given.semi_axes)) < 3
    if volume is None:
        shapes: list[Surface] = [given] if is_round else [Ellipsoid(1.0)]
        shapes += _spheroids(_FREE_SPHEROID) if curvature > 2 else []
    else:
        shapes = _spheroids(max(volume, _LEAST_SPHEROID))
        shapes += (
            [_bowl(max(volume, 0.4))] if volume < _FULLEST_BOWL - 0.1 * min(curvature, 0) else []
        )
    return shapes if is_round or is_spheroid else [*shapes, given]


def _spheroids(volume: float) -> list[Surface]:
    """The prolate and the oblate one of a reduced `volume`."""

    def excess(ratio: float) -> float:
        return ratio / Ellipsoid(ratio).size ** 3 - volume

    return [Ellipsoid(brentq(excess, *ratios)) for ratios in ((1, 20), (0.05, 1))]


def _bowl(volume: float) -> Surface:
    """Two concentric caps, joined by a round lip, with about a reduced `volume`."""

    def profile(half_width: float) -> Floats:
        end = math.pi - math.asin(half_width + _BOWL_OPENING)
        arc = -1j * np.exp(1j * np.linspace(0, end, 40))
        lip = arc[-1] * (1 + half_width * np.exp(1j * np.linspace(0, math.pi, 12)[1:-1]))
        curve = np.concatenate([(1 + half_width) * arc, lip, (1 - half_width) * arc[::-1]])
        # Even steps, smoothed so that the curvature does not jump at the lip.
        lengths = np.append(0, np.cumsum(np.abs(np.diff(curve))))
        curve = np.interp(np.linspace(0, lengths[-1], 120), lengths, curve)
        whole = gaussian_filter1d(np.append(curve, -curve[-2:0:-1].conj()), 3, mode="wrap")
        return np.column_stack([whole.real.clip(0), whole.imag])[: len(curve)]

    def excess(half_width: float) -> float:
        points = profile(half_width)
        radii, steps = (points[1:, 0] + points[:-1, 0]) / 2, np.diff(points, axis=0)
        area = 2 * math.pi * radii @ np.hypot(*steps.T)
        return 6 * math.pi**1.5 * (radii**2 @ steps[:, 1]) / area**1.5 - min(volume, 0.65)

    return Revolution(profile(brentq(excess, 0.05, 0.7)))
