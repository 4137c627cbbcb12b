"""Traps: small places where the energy makes a core cheap.

A tip, a soft spot or a term that melts the order can hold a defect, and yet be too small for a
random start to fall into, or for a wide core to feel. Lengths and energies are the model's.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from femshell.algorithms.search.edges import EdgeCalculus, factorised
from femshell.arrays import Floats, Ints
from femshell.defects import solid_angle
from femshell.discretisation.probing import moduli
from femshell.discretisation.probing.pointwise import Pointwise
from femshell.discretisation.sites import Sites
from femshell.model.model import Model
from femshell.surfaces.surface import triangle_areas

CORE_ENERGY = 1.1966
"""A single defect on a plane costs π ln(R/ξ) plus this, in k/p²."""

LEAST_DEPTH = 0.15
"""In the local stiffness. Shallower traps hold no defect against its neighbours' push."""

# In the surface's size. Random starts find wider wells by themselves.
_REACH = 0.1
# Where a term melts the order, a core still costs this share.
_LEAST_ORDER = 0.05


@dataclass(frozen=True)
class Trap:
    """A `triangle` where a core of one `sign` costs `depth` less than it does nearby."""

    triangle: int
    sign: int
    depth: float


class CoreCosts:
    """What a core costs in each of some flat `triangles`, whose middles are the `sites`.

    The rims are `anchored` at some `points`, and defects can cross a loose one. With `melts`, the
    terms can change the order and the size of a `core`.
    """

    def __init__(
        self,
        model: Model,
        points: Floats,
        normals: Floats,
        triangles: Ints,
        sites: Sites,
        anchored: NDArray[np.bool_],
        has_loose_rim: bool,
        core: float,
        melts: bool = True,
    ) -> None:
        self.model, self.points, self.normals, self.core = model, points, normals, core
        self.edges, self.areas = (
            EdgeCalculus.of(points, triangles),
            triangle_areas(points, triangles),
        )
        self.anchored, self.has_loose_rim = anchored, has_loose_rim
        self.middles = model.scaled(sites.position)
        self.frustration = model.symmetry * solid_angle(normals[triangles])
        """The angle by which parallel transport round each triangle turns z."""
        self.stiffness = np.maximum(np.nan_to_num(moduli.stiffness(model, sites)), 1e-6)
        self.cores, self._handedness = np.full(len(sites), core), np.zeros(len(sites))
        if melts:
            self._allow_for_melting(sites)

    def _allow_for_melting(self, sites: Sites) -> None:
        """A term a|z|² lowers |z|², and with it the stiffness and 1/ξ², by one factor."""
        model, names = self.model, self.model.energy.physical
        unit = model.energy_unit / model.length**2
        density = Pointwise(model.energy, sites, self.core * model.length, unit)
        ordered = [density.values(z, only=names) for z in np.exp(2j * np.pi * np.arange(5) / 5)]
        mean, *harmonics = np.fft.rfft(ordered, axis=0) / 5
        gain = density.values(0, only=names) - mean.real + 2 * np.abs(harmonics).max(axis=0)
        factor = np.nan_to_num(0.5 + 2 * gain * self.core**2 / self.stiffness, nan=1)
        factor = np.maximum(factor, _LEAST_ORDER)
        self.stiffness, self.cores = (
            self.stiffness * np.minimum(factor, 1),
            self.cores / factor**0.5,
        )
        # A term in det Dz, such as saddle-splay, tells the two signs apart. Its integral is ±π.
        slopes = (np.array([1, sign * 1j]) / model.length for sign in (1, -1))
        positive, negative = (density.values(0, dz, model.energy.gradient_terms) for dz in slopes)
        self._handedness = np.nan_to_num(math.pi * (positive - negative) / 2)

    def within(self, radius: Floats | float, turns: Any, triangles: Any = slice(None)) -> Floats:
        """The energy of a core of so many `turns` within a `radius`, were the surface flat."""
        far = math.pi * turns**2 * np.log(radius / self.cores[triangles])
        whole = self.stiffness[triangles] * (far + CORE_ENERGY * abs(turns))
        return whole + turns * self._handedness[triangles]

    @functools.cached_property
    def traps(self) -> list[Trap]:
        """The deepest first."""
        reach = max(_REACH * self.model.surface.size / self.model.length, 3 * self.core)
        found = []
        for sign, depths in self._depths(reach).items():
            (deep,) = np.nonzero(depths > LEAST_DEPTH * self.stiffness)
            tree, is_left = KDTree(self.middles[deep]), np.ones(len(deep), dtype=bool)
            for index in np.argsort(-depths[deep]).tolist():
                if is_left[index]:
                    near, here = tree.query_ball_point(tree.data[index], reach), int(deep[index])
                    is_left[near] = False
                    if depths[here] == depths[deep[near]].max():
                        found.append(Trap(here, sign, float(depths[here])))
        return sorted(found, key=lambda trap: -trap.depth)

    def has_traps_within(self, reach: float) -> bool:
        """Whether a core as wide as the `reach` would overlook some trap."""
        least = LEAST_DEPTH * self.stiffness
        return any(np.any(depths > least) for depths in self._depths(reach).values())

    def _depths(self, reach: float) -> dict[int, Floats]:
        """For each sign, how much less a core costs in each triangle than within `reach` of it."""
        narrow, wide = (self._smoother(length) for length in (self.core / 2, reach))

        def smoothed(values: Floats, by: sparse.linalg.SuperLU) -> Floats:
            return by.solve(values * self.areas)

        # The part of the curvature's potential that comes from within the reach.
        potential = reach**2 * wide.solve(self.frustration)
        potential -= (self.core / 2) ** 2 * narrow.solve(self.frustration)
        depths = {}
        for sign in (1, -1):
            cost = smoothed(self.within(reach, sign), narrow)
            cost -= 2 * math.pi * sign * self.stiffness * potential
            depths[sign] = smoothed(cost, wide) - cost
        return depths

    def _smoother(self, length: float) -> sparse.linalg.SuperLU:
        """The factors of 1 − length²Δ, by finite volumes."""
        edges = self.edges
        laplacian = (
            edges.curl @ sparse.diags_array((edges.uses == 2) / edges.weights) @ edges.curl.T
        )
        return factorised(sparse.diags_array(self.areas) + length**2 * laplacian, shift=0)
