"""The caps against the paper's inequality, and against a flood fill."""

import re

import numpy as np
import pytest
from planted import charges, on_torus, rods_on, spheroid_defects, spheroid_rods, worst_miss
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from femshell.analysis.api import analyze
from femshell.analysis.caps import CapAverage
from femshell.analysis.grid import AveragingGrid
from femshell.errors import InputError
from femshell.rods import Rods
from femshell.surfaces.analytic.ellipsoid import Ellipsoid
from femshell.surfaces.analytic.revolution import Revolution, axisymmetric
from femshell.surfaces.analytic.torus import Torus


@pytest.mark.parametrize("eta", [0.5, 4 / 3])
def test_q_is_the_mean_over_the_papers_cap(eta):
    rods = spheroid_rods(eta, 3000, noise=0.3)
    caps = CapAverage(axisymmetric(Ellipsoid(eta)), 12)
    tensors = caps(rods)

    def angles(points):
        x, y, z = points.T
        return np.arctan2(np.hypot(x, y), z / eta), np.arctan2(y, x)

    t, phi = angles(rods.positions)
    stretch = np.cos(t) ** 2 + (eta * np.sin(t)) ** 2
    normals = rods.positions / [1, 1, eta**2] * eta / np.sqrt(stretch)[:, None]
    for index in range(0, len(tensors), 37):
        t0, phi0 = angles(caps.grid.points[index])
        stretch0 = np.cos(t0) ** 2 + (eta * np.sin(t0)) ** 2
        cosine = eta**2 * np.cos(phi - phi0) * np.sin(t) * np.sin(t0) + np.cos(t) * np.cos(t0)
        inside = cosine / np.sqrt(stretch * stretch0) >= np.cos(np.radians(12) * eta / stretch0)
        axes, nu = rods.directors[inside], normals[inside]
        expected = (axes.T @ axes + nu.T @ nu / 2) / inside.sum() - np.eye(3) / 2
        assert tensors[index] == pytest.approx(expected.ravel(), abs=1e-7)


def dumbbell(t):
    return np.sin(t) * (0.5 + 1.5 * np.cos(t) ** 2), 2 * np.cos(t)


@pytest.mark.parametrize("surface", [Torus(2), Revolution(dumbbell)], ids=["torus", "dumbbell"])
def test_a_cap_is_one_connected_piece(surface):
    grid = AveragingGrid.on(surface, 0.06)
    rods = Rods(grid.points, grid.frames[0])
    tree = KDTree(grid.points)
    links = tree.sparse_distance_matrix(tree, 0.13).tocsr()
    centres = np.random.default_rng(0).choice(len(rods), 40)
    members = CapAverage(surface, 20).members(grid.points[centres], rods).toarray() > 0
    cut = 0
    for centre, cap in zip(centres, members, strict=True):
        closeness = grid.normals @ grid.normals[centre]
        (cone,) = np.nonzero(closeness >= closeness[cap].min())
        labels = connected_components(links[cone][:, cone], directed=False)[1]
        piece = cone[labels == labels[cone == centre]]
        # The fill can hop a gap narrower than its links, which no cap does.
        assert set(np.flatnonzero(cap)) <= set(piece)
        cut += len(piece) == cap.sum() < len(cone)
    assert cut >= 20


def test_caps_are_used_when_they_hold_enough():
    rods = spheroid_rods(0.75, 12_000, noise=0.3)
    state = analyze(rods.positions, rods.directors, surface="ellipsoid:0.75")
    assert state.figures["averaging"]["method"] == "caps"
    assert charges(state) == [0.5] * 4
    assert worst_miss(state, spheroid_defects(0.75)) < 0.04


def test_too_few_rods_fall_back_on_distance_unless_caps_are_demanded():
    rods = spheroid_rods(0.75, 2000, noise=0.3)
    state = analyze(rods.positions, rods.directors, surface="ellipsoid:0.75")
    assert state.figures["averaging"]["method"] == "distance"
    # A cap covers (1 − cos 6°)/2 of the unit sphere's area, which is 1.2 times this spheroid's.
    held = float(re.search(r"caps hold about (\S+) rods", str(state))[1])
    assert held == pytest.approx(2000 * 1.2 * (1 - np.cos(np.radians(6))) / 2, rel=0.07)
    forced = analyze(rods.positions, rods.directors, surface="ellipsoid:0.75", average="caps")
    assert forced.figures["averaging"]["method"] == "caps"
    assert "may be miscounted" in str(forced)


def test_caps_that_run_round_a_torus_are_not_chosen():
    rng = np.random.default_rng(0)
    assert "not local" in CapAverage(Torus(2), 20).objection(rods_on(*on_torus(2, 4000, rng), rng))


def test_caps_need_a_surface_of_revolution():
    rods = spheroid_rods(1, 200)
    with pytest.raises(InputError, match="surface of revolution"):
        analyze(rods.positions, rods.directors, cap=6)
