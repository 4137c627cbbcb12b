"""Seeded fits to data with known faults, and how many error bars they miss the truth by.

benchmarks/error_bars.py runs many of each, and test_coverage.py a few.
"""

import functools
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import ellipj, ellipk
from textures import INNER, annulus_angles, noise, planar

import femshell

COUNT = 400
RING = {"surface": f"annulus:{INNER}", "rim": "normal,tangent", "mesh_size": 0.3, "core": 0.01}
DISC = {"surface": "disc", "core": 0.08, "mesh_size": 0.25}
TUBE = {"surface": "cylinder:2", "rim": "tangent", "mesh_size": 0.45, "core": 0.02}
SHELL = {"core": 0.2, "mesh_size": 0.35}
SPHEROID, AXES = "ellipsoid:0.75", (1, 0.7, 0.5)


@functools.cache
def solved(surface, **settings):
    return femshell.solve(surface, model="finite", starts=1, **settings)


def between_circles(inner, outer, rng, count=COUNT):
    radii = np.sqrt(rng.uniform(inner**2, outer**2, count))
    return radii[:, None] * planar(rng.uniform(0, 2 * np.pi, count))


def turned(directors, normals, angles):
    sideways = np.cross(normals, directors)
    return np.cos(angles)[:, None] * directors + np.sin(angles)[:, None] * sideways


def on_tube(low, high, rng, square=3.0):
    """Between two heights over the lower rim. The tilt swings as a pendulum does, at √(C + H²)."""
    height, azimuth = rng.uniform(low, high, COUNT), rng.uniform(0, 2 * np.pi, COUNT)
    m = brentq(lambda m: ellipk(m) - np.sqrt(1 + square), 0, 0.999)
    sine = np.sqrt(m) * ellipj(np.sqrt(1 + square) * height, m)[0]
    directors = np.sqrt(1 - sine**2)[:, None] * planar(azimuth + np.pi / 2)
    directors[:, 2] = sine
    bottom = femshell.Cylinder(2).rims[0].centre[2]
    return planar(azimuth) + np.outer(bottom + height, [0, 0, 1]), directors


def scores(fit, name, value, state=None):
    """Misses in error bars, for a constant and for the figures of the true `state`."""
    found, figures = fit.fitted[name], fit.figures
    if found["value"] is None:
        return {}
    result = {"constant": (found["value"] - value) / found["error"]}
    if state is not None:
        result["energy"] = (fit.energy - state.energy) / figures["energy_error"]
        if np.ptp(state.field.points[:, 2]):
            result["theta"] = (fit.theta_deg - state.theta_deg) / fit.theta_error_deg
        ours, true = ([each.position for each in one.defects] for one in (fit, state))
        result["position"] = cdist(ours, true).min(axis=1).max() / figures["position_error"]
    return result


def in_other_units(points, directors, rng, name, value, state=None, **settings):
    scale, centre = 10 ** rng.uniform(-6, 3), rng.normal(size=3)
    fit = femshell.fit(scale * (points + centre), directors, free=name, **settings)
    miss = (fit.figures["scale"] - scale) / fit.figures["scale_error"]
    found = scores(fit, name, value, state)
    return found and found | {"scale": miss}


def ring(rng, short=0.0, blur=0.0, noise_deg=(5,)):
    """The data stop `short` of both rims, and their positions are off by `blur`."""
    points = between_circles(INNER + short, 1 - short, rng)
    directors = planar(annulus_angles(points, 2.5) + noise(points, rng, *noise_deg))
    points[:, :2] += blur * rng.normal(size=(COUNT, 2))
    return in_other_units(points, directors, rng, "k3", 2.5, **RING)


def disc(rng):
    state, points = solved(**DISC, k=(1, 1, 2.5)), between_circles(0, 0.97, rng)
    directors = turned(state.sample(points), [0, 0, 1], noise(points, rng, 3))
    return in_other_units(points, directors, rng, "k3", 2.5, state, **DISC)


def tube(rng):
    points, directors = on_tube(0, 1.8, rng)
    directors = turned(directors, points * [1, 1, 0], noise(points, rng, 3))
    return in_other_units(points, directors, rng, "hz", np.sqrt(3), field=(0, 0, 2), **TUBE)


def spheroid(rng):
    state = solved(SPHEROID, coupling=2, **SHELL)
    points, normals = state.surface.project(rng.normal(size=(COUNT, 3)))
    directors = turned(state.sample(points), normals, noise(points, rng, 3))
    points += 0.01 * rng.normal(size=points.shape)
    return in_other_units(points, directors, rng, "coupling", 2, state, surface=SPHEROID, **SHELL)


def mesh_file(folder, rng, noise_deg):
    """The true state, and a file of its directors on the cells of a coarse mesh."""
    import pyvista
    from scipy.spatial.transform import Rotation

    state = solved("ellipsoid:{},{},{}".format(*AXES), coupling=2, **SHELL)
    mesh = pyvista.Icosphere(nsub=2)
    mesh.points = Rotation.random(rng=rng).apply(mesh.points) * AXES
    mesh.point_data.clear()
    points, normals = state.surface.project(mesh.cell_centers().points)
    angles = noise(points, rng, noise_deg)
    mesh.cell_data["director"] = turned(state.sample(points), normals, angles)
    mesh.save(path := Path(folder) / "cells.vtp")
    return state, path


def own_mesh(rng, noise_deg=0.1):
    with tempfile.TemporaryDirectory() as folder:
        state, path = mesh_file(folder, rng, noise_deg)
        return scores(femshell.fit(path, free="coupling", **SHELL), "coupling", 2, state)


TRIALS = {
    "annulus": ring,
    "annulus-short": functools.partial(ring, short=0.03),
    "annulus-shared": functools.partial(ring, short=0.03, noise_deg=(3, 4, 0.15)),
    "annulus-blurred": functools.partial(ring, blur=0.01),
    "disc": disc,
    "cylinder": tube,
    "spheroid": spheroid,
    "mesh": own_mesh,
}
