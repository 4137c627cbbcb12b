"""Fields to start a descent from: random ones, and the smoothest."""

import contextlib
import math

import numpy as np
from scipy.spatial import KDTree

from femshell.algorithms.minimise.cholmod import use_positive_cholesky
from femshell.algorithms.minimise.linear import ShiftedHessian
from femshell.arrays import Complexes
from femshell.discretisation.system import FiniteEnergy
from femshell.frames import to_complex

_SMOOTHINGS = (6, 30, 0, 3, 1, 10, 0, 2)
_WAVES = 6
_TURNS_TRIED = 6
# A turn fades over so many cores. A half turn within one cell would not keep its sense.
_RIM_LAYER, _TURNS_WITHIN_RIMS = 3.0, (0, 1, -1, 2, -2)


def smoothest_start(energy: FiniteEnergy) -> Complexes:
    """The field of least distortion that suits the rims, turned to where the energy is lowest.

    Where the energy has several easy directions, random fields part into domains with defects
    between them. This one has a single domain.
    """
    grid, mass = energy.grid, energy.mass * energy.free
    distortion = FiniteEnergy(grid, energy.core, grid.model.energy.gradient_terms)
    z = distortion.rims.imposed(np.zeros(grid.count, dtype=complex))
    with contextlib.closing(ShiftedHessian(distortion, use_positive_cholesky)) as hessian:
        hessian.assemble(0 * z, 1 / energy.areas.sum())
        if grid.is_anchored.any():
            z -= hessian.solve(distortion.gradient(z))
        else:
            z = grid.scrambled()
            for _ in range(max(_SMOOTHINGS)):
                z = hessian.solve(mass * z / np.abs(z).max())
    z = z / np.sqrt(np.abs(z) ** 2 + (0.1 * np.abs(z).max()) ** 2 + 1e-300)
    return best_turned(energy, z)


def best_turned(energy: FiniteEnergy, z: Complexes) -> Complexes:
    """`z` turned as a whole to its least energy. The turn fades towards rims that are anchored."""
    grid = energy.grid
    if grid.is_anchored.any():
        depths = KDTree(grid.points[grid.is_anchored]).query(grid.points)[0]
        inside = np.tanh(depths / (_RIM_LAYER * energy.core))
        turned = (z * np.exp(1j * angle * inside) for angle in _TURNS_WITHIN_RIMS)
        return min(turned, key=lambda each: energy.value(energy.rims.imposed(each)))
    turns = np.exp(2j * math.pi * np.arange(_TURNS_TRIED) / _TURNS_TRIED)
    harmonics = np.fft.rfft([energy.value(turn * z) for turn in turns])
    return z * np.exp(1j * math.radians(np.fft.irfft(harmonics, 360).argmin()))


class RandomStarts:
    """Seeded random fields, smoothed to various degrees. They do not depend on the numbering.

    Smoothing is inverse iteration with the energy's own Hessian in the melted state, so it brings
    out the patterns that the energy favours.
    """

    def __init__(self, energy: FiniteEnergy, seed: int) -> None:
        self._energy, self._grid, self._seed = energy, energy.grid, seed
        self._area, self._mass = energy.areas.sum(), energy.mass * energy.free
        terms = set(self._grid.model.energy.names) - {"condensation"}
        self._smoother = ShiftedHessian(FiniteEnergy(self._grid, energy.core, terms))
        self._smoother.assemble(np.zeros(self._grid.count, dtype=complex), 1 / self._area)

    def __call__(self, index: int) -> Complexes:
        z = self._noise(np.random.default_rng([self._seed, index]))
        for _ in range(_SMOOTHINGS[index % len(_SMOOTHINGS)]):
            z = self._scaled(self._smoother.solve(self._mass * z))
        if index == 0:
            z = self._favoured() + 0.3 * z
        z = self._scaled(z)
        return z / np.sqrt(np.abs(z) ** 2 + 0.1)

    def _favoured(self) -> Complexes:
        """The field that the energy and the rim induce in a melted shell, if they do."""
        rim_alone = self._energy.rims.imposed(np.zeros(self._grid.count, dtype=complex))
        induced = rim_alone - self._smoother.solve(self._energy.gradient(rim_alone))
        return induced / max(self._typical(induced), 1e-3)

    def _noise(self, random: np.random.Generator) -> Complexes:
        grid = self._grid
        waves = random.normal(size=(3, _WAVES, 3)) * math.sqrt(2 * math.pi / self._area)
        amplitudes = random.normal(size=(3, _WAVES, 3))
        phases = random.uniform(0, 2 * math.pi, size=(3, 1, _WAVES))
        vectors = np.cos(grid.points @ waves.transpose(0, 2, 1) + phases) @ amplitudes
        tangential = to_complex(vectors, grid.normals)
        return self._scaled(
            (np.abs(tangential) * np.exp(1j * grid.model.symmetry * np.angle(tangential))).sum(
                axis=0
            )
        )

    def _typical(self, z: Complexes) -> float:
        return math.sqrt(self._grid.inner(z, self._energy.mass * z) / self._area)

    def _scaled(self, z: Complexes) -> Complexes:
        return z / (self._typical(z) or 1)
