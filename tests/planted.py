"""Rods with known defects.

The leading tangent eigenvector of diag(1, b, 0) is undefined only where the normal is
(±√(1 − b), 0, ±√b). Each such point holds a +1/2 defect on a dome and a −1/2 defect on a saddle.
"""

import numpy as np

from femshell.arrays import dot, norm, unit
from femshell.rods import Rods


def planted_directors(normals, b=0.5):
    projector = np.eye(3) - normals[:, :, None] * normals[:, None]
    return np.linalg.eigh(projector @ np.diag([2, 1 + b, 1]) @ projector)[1][:, :, 2]


def defect_normals(b=0.5):
    return np.array([[x * (1 - b) ** 0.5, 0, z * b**0.5] for x in (1, -1) for z in (1, -1)])


def spheroid_defects(eta, b=0.5):
    stretched = defect_normals(b) * [1, 1, eta]
    return unit(stretched) * [1, 1, eta]


def on_spheroid(eta, count, rng):
    """Points spread evenly at random, and their normals."""
    rays = unit(rng.normal(size=(6 * count, 3)))
    stretch = norm(rays / [1, 1, eta])
    rays = rays[rng.random(len(rays)) * stretch.max() < stretch][:count]
    return rays * [1, 1, eta], unit(rays / [1, 1, eta])


def on_torus(ratio, count, rng):
    around, tube = rng.uniform(0, 2 * np.pi, (2, 3 * count))
    even = rng.random(len(tube)) * (ratio + 1) < ratio + np.cos(tube)
    around, tube = around[even][:count], tube[even][:count]
    outward = np.column_stack([np.cos(around), np.sin(around), np.zeros(count)])
    normals = np.cos(tube)[:, None] * outward + np.sin(tube)[:, None] * [0, 0, 1]
    return ratio * outward + normals, normals


def rods_on(points, normals, rng, noise=0.0, thickness=0.0, b=0.5):
    """Rods shaken by `noise` radians each way, in three layers that span `thickness`."""
    directors = planted_directors(normals, b) + noise * rng.normal(size=points.shape)
    signs = rng.choice([-1, 1], (len(points), 1))
    depths = thickness / 2 * rng.integers(-1, 2, (len(points), 1))
    return Rods(points + depths * normals, signs * unit(directors))


def spheroid_rods(eta, count, seed=0, **options):
    rng = np.random.default_rng(seed)
    return rods_on(*on_spheroid(eta, count, rng), rng, **options)


def charges(state):
    return sorted(defect.charge for defect in state.defects)


def worst_miss(state, expected):
    """The farthest that an expected position is from its nearest defect."""
    found = np.array([defect.position for defect in state.defects])
    return norm(np.asarray(expected)[:, None] - found).min(axis=1).max()


def misalignment(directors, others):
    return np.abs(np.abs(dot(directors, others)) - 1).max()
