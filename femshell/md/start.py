"""The random start: frozen walls, and molecules with random places, axes and velocities."""

import dataclasses
import math

import numpy as np
from scipy.spatial import KDTree

from femshell.arrays import Floats, dot, norm, unit
from femshell.errors import InputError
from femshell.md.parameters import CLEARANCE, Parameters
from femshell.md.shell import ScaledShell

_FEWEST_MOLECULES = 100
_FILM_SWEEPS = 60
_FILM_DIAMETER = 1.1
_LONGEST_MOVE = 0.2

# Wall molecules repel over this many lattice spacings. At 1 no pressure closes the holes, and at
# 1.5 the molecules pair up and open new ones.
_WALL_SQUEEZE = 1.3


@dataclasses.dataclass(frozen=True)
class Microstate:
    """All that the future of a run depends on. Arrays are (molecules, 3); a spin is dℓ/dt."""

    step: int
    positions: Floats
    axes: Floats
    velocities: Floats
    spins: Floats
    wall_positions: Floats
    wall_axes: Floats


def molecule_count(shell: ScaledShell, parameters: Parameters) -> int:
    count = round(parameters.density * shell.area())
    if count < _FEWEST_MOLECULES:
        raise InputError(
            f"{count} molecules are too few for a film: raise the size or the density to get "
            f"{_FEWEST_MOLECULES}"
        )
    return count


def random_start(shell: ScaledShell, parameters: Parameters, seed: int) -> Microstate:
    # With separate streams a seed keeps its walls when the film's parameters change.
    wall_rng, rng = np.random.default_rng(seed).spawn(2)
    walls = np.empty((0, 3))
    if parameters.walls == "frozen":
        sides = (-shell.gap / 2, shell.gap / 2)
        walls = np.concatenate([_frozen_wall(shell, parameters, side, wall_rng) for side in sides])

    count, depth = molecule_count(shell, parameters), shell.gap / 2 - CLEARANCE
    positions = shell.random_points(count, -depth, depth, rng)
    for _ in range(_FILM_SWEEPS):
        positions = _sweep(shell, positions, _FILM_DIAMETER, -depth, depth)
    axes = unit(rng.normal(size=(count, 3)))
    velocities = rng.normal(scale=math.sqrt(parameters.temperature), size=(count, 3))
    kicks = rng.normal(
        scale=math.sqrt(parameters.temperature / parameters.inertia), size=(count, 3)
    )
    spins = np.cross(kicks, axes)
    velocities = _without_swirl(positions, velocities)
    return Microstate(0, positions, axes, velocities, spins, walls, shell.locate(walls)[1])


def _frozen_wall(
    shell: ScaledShell, parameters: Parameters, depth: float, rng: np.random.Generator
) -> Floats:
    """Purely random walls have holes that molecules pass, so they are evened out a little."""
    count = max(1, round(parameters.wall_density * shell.area(depth)))
    diameter = _WALL_SQUEEZE * math.sqrt(2 / math.sqrt(3) / parameters.wall_density)
    points = shell.random_points(count, depth, depth, rng)
    for _ in range(parameters.wall_sweeps):
        points = _sweep(shell, points, diameter, depth, depth)
    return points


def _sweep(shell: ScaledShell, points: Floats, diameter: float, low: float, high: float) -> Floats:
    """Push overlapping spheres apart, and put them back between two depths."""
    first, second = KDTree(points).query_pairs(diameter, output_type="ndarray").T
    apart = points[first] - points[second]
    pushes = 0.3 * (diameter / np.maximum(norm(apart), 1e-9) - 1)[:, None] * apart
    ends, shoves = np.concatenate([first, second]), np.concatenate([pushes, -pushes])
    moves = np.array([np.bincount(ends, shove, len(points)) for shove in shoves.T], dtype=float).T
    points = points + moves / np.maximum(norm(moves) / _LONGEST_MOVE, 1)[:, None]
    depths, normals = shell.locate(points)
    return points + (np.clip(depths, low, high) - depths)[:, None] * normals


def _without_swirl(positions: Floats, velocities: Floats) -> Floats:
    """Smooth walls would never stop a rotation of the whole film about the axis."""
    swirl = np.cross([0.0, 0.0, 1.0], positions)
    return velocities - swirl * dot(velocities, swirl).sum() / dot(swirl, swirl).sum()
