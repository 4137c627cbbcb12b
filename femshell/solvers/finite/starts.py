"""Fields to start a descent from, and the wide core with which it starts."""

import math

import numpy as np
from petsc4py import PETSc

from femshell.arrays import Complexes, dot
from femshell.frames import to_complex
from femshell.solvers.finite import charts, linear
from femshell.solvers.finite.anchoring import rim_geometry
from femshell.solvers.finite.energy import Energy, add_diagonal, create_matrix

_SMOOTHINGS = (6, 30, 0, 3, 1, 10, 0, 2)
_WAVES = 6


def widest_core(energy: Energy) -> float:
    """A core wide enough for defects to glide over a coarse mesh, at which order still holds."""
    grid, w = energy.grid, energy.weights
    area = energy.areas.sum()
    size = math.sqrt(area / (4 * math.pi))
    mean, deviator = energy.charts[..., charts.MEAN], energy.charts[..., charts.DEVIATOR]
    shear = dot(deviator, deviator)
    fossil = (w.bend * mean**2 + (w.twist + w.bend) / 2 * shear) * (1 - w.nematic / 2)
    # Order melts where this exceeds 1/ξ².
    frustration = np.vdot(energy.areas, fossil + w.symmetry * np.abs(mean**2 - shear)) / area
    if not grid.model.rim.is_free:
        frustration += (rim_geometry(grid)[1].sum() / area) ** 2
    widest = min(0.2, 0.5 / w.symmetry) * size
    return max(0.04 * size, min(widest, 0.5 / math.sqrt(frustration + 1e-30)))


class RandomStarts:
    """Seeded random fields, smoothed to various degrees. They do not depend on the numbering."""

    def __init__(self, energy: Energy, seed: int) -> None:
        self._energy, self._grid, self._seed = energy, energy.grid, seed
        self._area = energy.areas.sum()
        self._mass = energy.lumped_mass * ~energy.anchoring.fixed
        matrix = create_matrix(self._grid)
        weights = energy.weights
        elastic = weights._replace(condensation=0, twist=weights.bend)
        energy.hessian(np.zeros(self._grid.count, dtype=complex), matrix, elastic)
        add_diagonal(matrix, energy.lumped_mass / self._area)
        self._smoother = PETSc.KSP().create(self._grid.comm)
        linear.configure(self._smoother, matrix, [])

    def __call__(self, index: int) -> Complexes:
        z = self._noise(np.random.default_rng([self._seed, index]))
        for _ in range(_SMOOTHINGS[index % len(_SMOOTHINGS)]):
            z = self._scaled(self._solved(self._mass * z))
        if index == 0:
            z = self._favoured() + 0.3 * z
        z = self._scaled(z)
        return z / np.sqrt(np.abs(z) ** 2 + 0.1)

    def _favoured(self) -> Complexes:
        """The field that the curvature and the rim induce in a melted shell, if they do."""
        rim_alone = self._energy.anchoring.imposed(np.zeros(self._grid.count, dtype=complex))
        induced = rim_alone - self._solved(self._energy.gradient(rim_alone))
        return induced / max(self._typical(induced), 1e-3)

    def _noise(self, random: np.random.Generator) -> Complexes:
        grid = self._grid
        waves = random.normal(size=(3, _WAVES, 3)) * math.sqrt(2 * math.pi / self._area)
        amplitudes = random.normal(size=(3, _WAVES, 3))
        phases = random.uniform(0, 2 * math.pi, size=(3, 1, _WAVES))
        vectors = np.cos(grid.points @ waves.transpose(0, 2, 1) + phases) @ amplitudes
        arms = to_complex(vectors, grid.normals)
        return self._scaled(
            (np.abs(arms) * np.exp(1j * grid.model.material.symmetry * np.angle(arms))).sum(axis=0)
        )

    def _solved(self, right: Complexes) -> Complexes:
        solution = linear.solve(self._smoother, self._grid, right)
        return right if solution is None else solution

    def _typical(self, z: Complexes) -> float:
        return math.sqrt(self._grid.inner(z, self._energy.lumped_mass * z) / self._area)

    def _scaled(self, z: Complexes) -> Complexes:
        return z / (self._typical(z) or 1)
