"""Planted defects, recovered from noisy rods on given and on reconstructed surfaces."""

import numpy as np
import pytest
from planted import (
    charges,
    defect_normals,
    on_spheroid,
    on_torus,
    planted_directors,
    rods_on,
    spheroid_defects,
    spheroid_rods,
    worst_miss,
)

from femshell.analysis.api import analyze
from femshell.arrays import norm, unit
from femshell.errors import InputError
from femshell.field import Defect
from femshell.rods import Rods


def analysed(rods, **options):
    return analyze(rods.positions, rods.directors, **options)


def planted_theta(eta, b=0.5):
    return Defect(0.5, spheroid_defects(eta, b)[0]).theta_deg


@pytest.mark.parametrize("given", [True, False], ids=["given", "reconstructed"])
@pytest.mark.parametrize("eta", [0.6, 4 / 3])
def test_a_noisy_thick_film_in_other_units(eta, given):
    rods = spheroid_rods(eta, 2200, noise=0.3, thickness=0.2)
    scale, centre = 3e-6, np.array([4e-3, -2e-5, 1e-5])
    moved = Rods(centre + scale * rods.positions, 7 * rods.directors)
    state = analysed(moved, surface=f"ellipsoid:{eta}" if given else None)
    assert charges(state) == [0.5] * 4
    assert worst_miss(state, centre + scale * spheroid_defects(eta)) < 0.09 * scale
    assert state.theta_deg == pytest.approx(planted_theta(eta), abs=2.5)
    assert state.theta_deg == pytest.approx(
        np.mean([d["theta_deg"] for d in state.report()["defects"]])
    )
    assert state.theta_error_deg is None
    assert norm(state.figures["centre"] - centre) < 0.015 * scale
    assert state.figures["scale"] == (pytest.approx(scale, rel=0.01) if given else 1)
    assert 0.15 * scale < state.figures["averaging"]["radius"] < 0.6 * scale


def test_clean_rods_keep_their_detail():
    state = analysed(spheroid_rods(0.75, 3000, b=0.3), surface="ellipsoid:0.75")
    assert worst_miss(state, spheroid_defects(0.75, 0.3)) < 0.03
    noisy = analysed(spheroid_rods(0.75, 3000, b=0.3, noise=0.3), surface="ellipsoid:0.75")
    assert state.figures["averaging"]["radius"] < noisy.figures["averaging"]["radius"] / 2
    assert (state.figures["scale"], state.surface.name) == (1, "ellipsoid:0.75")


def test_a_torus_is_reconstructed_with_defects_of_both_signs():
    rng = np.random.default_rng(0)
    state = analysed(rods_on(*on_torus(2.5, 4000, rng), rng, noise=0.2))
    assert "closed, of Euler characteristic 0" in str(state)
    assert charges(state) == [-0.5] * 4 + [0.5] * 4
    normals = defect_normals()
    tubes = 2.5 * np.sign(normals) * [1, 0, 0]
    assert worst_miss(state, np.r_[normals + tubes, normals - tubes]) < 0.2
    for defect in state.defects:
        assert (np.hypot(*defect.position[:2]) > 2.5) == (defect.charge > 0)


@pytest.mark.parametrize("surface", [None, "hemiellipsoid:0.75", "ellipsoid:0.75"])
def test_half_a_shell(surface):
    rods = spheroid_rods(0.75, 3000, noise=0.2)
    north = rods.positions[:, 2] > 0
    state = analyze(9 * rods.positions[north], rods.directors[north], surface=surface)
    assert charges(state) == [0.5, 0.5]
    assert state.theta_deg == pytest.approx(planted_theta(0.75), abs=2)
    assert ("open" in str(state)) == (surface is None)
    assert ("are empty on" in str(state)) == (surface == "ellipsoid:0.75")


def test_a_grid_of_latitudes_and_longitudes_with_repeated_points():
    t, phi = np.mgrid[0 : np.pi : 25j, 0 : 2 * np.pi : 49j].reshape(2, -1).repeat(3, axis=1)
    points = np.column_stack([np.sin(t) * np.cos(phi), np.sin(t) * np.sin(phi), 0.75 * np.cos(t)])
    state = analyze(points, planted_directors(unit(points / [1, 1, 0.75**2])))
    assert "closed, of Euler characteristic 2" in str(state)
    assert charges(state) == [0.5] * 4
    # The rods tell only between which two latitudes a defect lies.
    assert worst_miss(state, spheroid_defects(0.75)) < np.pi / 24 / 2


def test_a_flat_patch_with_a_close_pair():
    x, y = np.mgrid[0:30, 0:30].reshape(2, -1)
    angle = (np.arctan2(y - 14.3, x - 12.6) - np.arctan2(y - 14.3, x - 16.6)) / 2
    state = analyze(np.c_[x, y, 0 * x], np.c_[np.cos(angle), np.sin(angle), 0 * x])
    assert [defect.charge for defect in state.defects] == [0.5, -0.5]
    assert worst_miss(state, [[12.6, 14.3, 0], [16.6, 14.3, 0]]) < 0.4
    assert state.defects[0].position[0] < state.defects[1].position[0]


def test_a_sphere_has_angles_between_defects_and_no_theta():
    state = analysed(spheroid_rods(1, 3000, noise=0.1, b=0.75), surface="ellipsoid:1")
    assert state.theta_deg is None
    assert state.figures["defect_angles_deg"] == pytest.approx([60, 60, 120, 120, 180, 180], abs=3)


@pytest.mark.parametrize("degrees", [0, 30, 90])
def test_alignment_is_cos_twice_the_angle_from_the_meridian(degrees):
    points, normals = on_spheroid(1.5, 1500, np.random.default_rng(0))
    parallel = unit(np.cross([0, 0, 1], points))
    alpha = np.radians(degrees)
    directors = np.cos(alpha) * np.cross(parallel, normals) + np.sin(alpha) * parallel
    state = analyze(points, directors, surface="ellipsoid:1.5", radius=0.2)
    assert state.figures["alignment"] == pytest.approx(np.cos(2 * alpha), abs=0.005)
    assert sum(charges(state)) == 2


def test_the_order_of_rods_spread_by_a_known_angle():
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 6000))
    angle = rng.normal(0.4, 0.35, len(x))
    state = analyze(np.c_[x, y, 0 * x], np.c_[np.cos(angle), np.sin(angle), 0 * x], radius=0.1)
    assert state.figures["order"] == pytest.approx(np.exp(-2 * 0.35**2), abs=0.015)
    assert not state.defects


@pytest.mark.parametrize("surface", [None, "ellipsoid:0.75"])
def test_evaporated_rods_are_left_out(surface):
    rods = spheroid_rods(0.75, 1500, noise=0.2)
    rods.positions[:20] *= np.linspace(2, 60, 20)[:, None]
    state = analysed(rods, surface=surface)
    assert "far from the shell: 20 rods" in str(state)
    assert worst_miss(state, spheroid_defects(0.75)) < 0.08


def test_random_rods_are_called_noise():
    rng = np.random.default_rng(0)
    state = analyze(on_spheroid(1, 600, rng)[0], rng.normal(size=(600, 3)))
    assert "may be only noise" in str(state)


RODS = spheroid_rods(0.7, 600)
BALL = np.random.default_rng(0).random((600, 3))


@pytest.mark.parametrize(
    ("positions", "directors", "options", "message"),
    [
        (RODS.positions, RODS.directors, {"surface": "ellipsoid:1"}, "do not lie on ellipsoid:1"),
        (RODS.positions, RODS.directors, {"surface": "torus:2"}, "do not lie on torus:2"),
        (RODS.positions[:, ::-1], RODS.directors, {"surface": "ellipsoid:0.7"}, "its axis is z"),
        (BALL, RODS.directors, {"surface": "ellipsoid:1"}, "do not lie on"),
        (BALL, RODS.directors, {}, "do not lie on a surface"),
        (BALL * [1, 0, 0], RODS.directors, {}, "do not lie on a surface"),
        (RODS.positions, RODS.positions, {}, "stand on the surface"),
        (RODS.positions[:5], RODS.directors[:5], {}, "20 places"),
        (RODS.positions, RODS.directors[:5], {}, "600 positions but 5 directors"),
        (RODS.positions, 0 * RODS.directors, {}, "not zero"),
        (RODS.positions[:, :2], RODS.directors, {}, r"shape \(rods, 3\)"),
        (RODS.positions + np.inf, RODS.directors, {}, "infinite"),
        (RODS.positions, None, {}, "both positions and directors"),
        (RODS.positions, RODS.directors, {"radius": 1e-3}, "averaging radius"),
        (RODS.positions, RODS.directors, {"radius": float("nan")}, "finite"),
        (RODS.positions, RODS.directors, {"skip": 1}, "no frame is left"),
    ],
)
def test_refusals(positions, directors, options, message):
    with pytest.raises(InputError, match=message):
        analyze(positions, directors, **options)
