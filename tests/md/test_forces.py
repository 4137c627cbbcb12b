"""The kernels against the potential as the paper writes it, summed over all pairs."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from femshell.arrays import dot, norm
from femshell.md.film import Film
from femshell.md.parameters import Parameters
from femshell.md.shell import ScaledShell
from femshell.surfaces.analytic.ellipsoid import Ellipsoid
from femshell.surfaces.analytic.torus import Torus

pytestmark = pytest.mark.usefixtures("one_thread")

UNUSUAL = {"anisotropy": 1.3, "wall_anisotropy": -14.0, "cutoff": 2.2, "gap": 3.2}
CASES = {
    "frozen": (Ellipsoid(0.8), {"size": 3.5, "wall_density": 1.6}),
    "smooth": (Ellipsoid(1.4), {"size": 3.6, "walls": "smooth", "wall_density": 0.3}),
    "torus": (Torus(2.2), {"size": 5.5, "walls": "smooth", "anisotropy": -0.6}),
}


def potential(r, cosine, anisotropy):
    return 4 * (r**-12 - r**-6) - anisotropy * (1.5 * cosine**2 - 0.5) * r**-6


def pair_energies(positions, axes, others, other_axes, anisotropy, cutoff):
    r, cosine = cdist(positions, others), axes @ other_axes.T
    r[r < 1e-3] = cutoff
    r = np.minimum(r, cutoff)
    return (potential(r, cosine, anisotropy) - potential(cutoff, cosine, anisotropy)).sum(axis=1)


def flat_wall_energy(height, tilt, parameters):
    """The sum over a flat sheet, by Gauss's rule in 1/r, which is exact here."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    r = 2 * height[:, None] / (1 + nodes)
    rings = np.pi * r**3 / height[:, None] * weights
    sums = (rings * potential(r, tilt[:, None], parameters.wall_anisotropy)).sum(axis=1)
    return parameters.wall_density * sums


@dataclasses.dataclass
class Reference:
    """The energy of each molecule, if it alone is moved from where it is in the film."""

    surface: object
    shell: ScaledShell
    parameters: Parameters
    film: Film

    def mutual(self, positions, axes):
        now, p = self.film.snapshot(), self.parameters
        return pair_energies(positions, axes, now.positions, now.axes, p.anisotropy, p.cutoff)

    def walls(self, positions, axes):
        now, p = self.film.snapshot(), self.parameters
        if p.walls == "frozen":
            sites = now.wall_positions, now.wall_axes
            return pair_energies(positions, axes, *sites, p.wall_anisotropy, p.cutoff)
        feet, normals = self.surface.project(positions / self.shell.scale)
        depths, tilts = dot(positions - feet * self.shell.scale, normals), dot(axes, normals)
        return sum(flat_wall_energy(p.gap / 2 + side * depths, tilts, p) for side in (-1, 1))

    def slopes(self, change, step=1e-5):
        """By central differences along x, y and z. `change` gives the new positions and axes."""

        def energies(vector):
            return self.mutual(*change(vector)) + self.walls(*change(vector))

        return np.transpose([energies(e) - energies(-e) for e in step * np.eye(3)]) / (2 * step)

    def clear_of_the_cutoff(self):
        """The force jumps there, so differences across it mean nothing."""
        now = self.film.snapshot()
        r = cdist(now.positions, np.concatenate([now.positions, now.wall_positions]))
        return (np.abs(r - self.parameters.cutoff) > 2e-5).all(axis=1)


@pytest.fixture(scope="module", params=CASES)
def reference(request, one_thread):
    surface, settings = CASES[request.param]
    parameters = Parameters.checked(**UNUSUAL | settings)
    shell = ScaledShell(surface, parameters.size, parameters.gap)
    film = Film.started(shell, parameters, seed=3)
    film.advance(137)  # so that the lists are no longer fresh
    return Reference(surface, shell, parameters, film)


def test_forces_are_the_derivatives_by_position(reference):
    now, clear = reference.film.snapshot(), reference.clear_of_the_cutoff()
    expected = -reference.slopes(lambda shift: (now.positions + shift, now.axes))
    forces, _ = reference.film.forces_and_torques()
    assert clear.mean() > 0.9
    assert norm(forces - expected)[clear].max() < 2e-4 * norm(expected).mean()


def test_torques_are_the_derivatives_by_angle(reference):
    now = reference.film.snapshot()
    expected = -reference.slopes(
        lambda turn: (now.positions, Rotation.from_rotvec(turn).apply(now.axes))
    )
    _, torques = reference.film.forces_and_torques()
    assert norm(torques - expected).max() < 2e-4 * norm(expected).mean()


def test_the_energy_is_the_sum_over_all_pairs(reference):
    now = reference.film.snapshot()
    each = reference.mutual(now.positions, now.axes) / 2 + reference.walls(now.positions, now.axes)
    assert reference.film.potential_energy() == pytest.approx(each.sum(), rel=1e-6)


def test_the_flat_wall_of_these_tests_is_the_integral_of_the_pair_potential():
    parameters = Parameters.checked(walls="smooth")
    integral, _ = quad(lambda s: 2 * np.pi * s * potential(np.hypot(s, 0.9), 0.3, -20), 0, np.inf)
    summed = flat_wall_energy(np.array([0.9]), np.array([0.3]), parameters)
    assert summed == pytest.approx(0.25 * integral)
