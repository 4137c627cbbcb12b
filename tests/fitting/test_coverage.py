"""Whole fits to data with faults miss the truth by about their error bars."""

import numpy as np
import pytest
from fitting.trials import (
    RING,
    SHELL,
    SPHEROID,
    TRIALS,
    TUBE,
    between_circles,
    mesh_file,
    on_tube,
    solved,
    turned,
)
from pytest import approx
from textures import annulus_angles, noise, planar

import femshell

pytestmark = pytest.mark.slow


def test_misses_have_the_size_of_the_bars_whatever_the_fault():
    cases = ["annulus-short", "annulus-blurred", "disc", "disc", "cylinder", "spheroid"]
    rows = [TRIALS[case](np.random.default_rng(seed)) for seed, case in enumerate(cases, 100)]
    assert max(abs(miss) for row in rows for miss in row.values()) < 3
    # The RMS of six unit normal numbers is in this range 98 times in 100.
    assert 0.38 < np.sqrt(np.mean([row["constant"] ** 2 for row in rows])) < 1.68


def test_directors_on_a_meshs_cells_are_fitted_on_that_mesh(tmp_path):
    state, path = mesh_file(tmp_path, np.random.default_rng(100), noise_deg=0)
    result = femshell.fit(path, free="coupling", **SHELL)
    coupling = result.fitted["coupling"]
    assert abs(coupling["value"] - 2) < 3 * coupling["error"] < 1
    assert result.surface.area == approx(state.surface.area, rel=0.002)
    assert (result.figures["scale"], result.figures["scale_error"]) == (1, 0)


def test_a_states_errors_are_what_one_bar_of_the_constant_changes():
    rng, truth = np.random.default_rng(0), solved(SPHEROID, coupling=2, **SHELL)
    points, normals = truth.surface.project(rng.normal(size=(300, 3)))
    directors = turned(truth.sample(points), normals, noise(points, rng, 3))
    result = femshell.fit(points, directors, surface=SPHEROID, free="coupling", **SHELL)
    coupling, figures = result.fitted["coupling"], result.figures
    further = coupling["value"] + coupling["error"]
    other = femshell.solve(SPHEROID, coupling=further, start=result, **SHELL)
    assert result.theta_error_deg == approx(abs(other.theta_deg - result.theta_deg), rel=0.1)
    assert figures["energy_error"] == approx(other.energy - result.energy, rel=0.05)
    for name, share in figures["terms"].items():
        change = abs(other.figures["terms"][name] - share)
        assert figures["term_errors"][name] == approx(change, rel=0.1, abs=1e-3)
    # The turn about the axis adds to the move along the meridian.
    move = abs(abs(other.defects[0].position[2]) - abs(result.defects[0].position[2]))
    assert move < figures["position_error"] < 5 * move


def test_a_known_placement_is_kept_for_data_on_a_part_of_the_surface():
    rng = np.random.default_rng(0)
    points = between_circles(0.4, 0.8, rng)
    data = 75 * points + [20, -30, 0], planar(annulus_angles(points, 2.5) + noise(points, rng, 2))
    result = femshell.fit(*data, free="k3", scale=75, centre=(20, -30), **RING)
    k3, figures = result.fitted["k3"], result.figures
    assert abs(k3["value"] - 2.5) < 3 * k3["error"] < 0.3
    assert (figures["scale"], figures["centre"]) == (75, [20, -30, 0])
    assert (figures["scale_error"], figures["centre_error"]) == (0, [0, 0, 0])


def test_a_fit_that_cannot_reach_its_best_value_has_not_converged():
    def along_axis(at, strength=1.8):
        if strength > 2.7:
            raise femshell.InputError("too strong")
        return -strength / 2 * at.Q[2, 2]

    data = on_tube(0, 2, np.random.default_rng(0), square=4)
    settings = TUBE | {"terms": [along_axis], "scale": 1, "centre": (0, 0, 0)}
    result = femshell.fit(*data, free="strength", **settings)
    assert result.figures["converged"] is False
    strength = result.fitted["strength"]
    assert abs(strength["value"] - 4) < 3 * strength["error"]
