"""Flexible shells against independent answers, and what can be done with a result."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.distance import pdist
from support import command, report
from vesicles import bending_energy

import femshell

SPHERE = 8 * math.pi


@pytest.fixture(scope="module")
def nematic():
    return femshell.solve("ellipsoid:1", core=0.15, bending=1, starts=1, stability=True)


def radial_legendre_2(state):
    """The amplitude of P₂ in the radius of a nearly round, axisymmetric shell."""
    moments = np.linalg.eigvalsh(state.surface.second_moments)
    anisotropies = 1.5 * moments - moments.sum() / 2
    return 5 / 4 * anisotropies[np.abs(anisotropies).argmax()] / state.surface.size**2


def test_a_nematic_vesicle_has_the_energy_of_a_series_in_spherical_harmonics(nematic):
    figures = nematic.figures
    assert abs(nematic.energy - 35.4925) < figures["energy_error"] < 0.01
    assert figures["reduced_volume"] == approx(0.98487, abs=1e-4)
    assert sum(figures["terms"].values()) == approx(nematic.energy)
    assert figures["bending_energy"] == figures["terms"]["bending"]
    assert nematic.surface.area == approx(4 * math.pi, rel=1e-5)
    assert nematic.surface.centroid == approx([0, 0, 0], abs=1e-5)
    assert figures["stable"]


def test_the_deformed_surface_is_stored_and_serves_other_commands(nematic, tmp_path):
    folder = nematic.save(tmp_path / "vesicle")
    stored = femshell.load(folder)
    points = nematic.field.points[::50]
    assert stored.surface.project(1.01 * points)[0] == approx(points, abs=3e-3)
    assert np.abs(np.sum(stored.sample(points) * nematic.field.director[::50], 1)) == approx(1)
    assert femshell.read_surface(folder / "shape.obj").area == approx(4 * math.pi, rel=2e-3)
    held = femshell.solve(folder, core=0.15, start=stored)
    assert held.energy == approx(nematic.energy - nematic.figures["bending_energy"], abs=2e-3)


@pytest.mark.slow
def test_position_dependent_energy_deforms_a_stiff_sphere_as_first_order_theory_says():
    # The order melts, which leaves the density (1 + r²P₂)k/16ξ². It pushes with 4P₂/16ξ² against
    # the stiffness 24κ of the mode.
    stiffness = "1 + 0.9*(z^2 - (x^2 + y^2)/2)"
    state = femshell.solve(
        "ellipsoid:1", core=2, coupling=0, bending=2, starts=1, stiffness=stiffness
    )
    assert radial_legendre_2(state) == approx(-0.9 * 4 / 64 / 48, rel=0.02)
    assert any("melted" in note for note in state.figures["notes"])


@pytest.mark.slow
def test_two_defects_stretch_a_stiff_sphere_as_first_order_theory_says():
    # A height h is also the conformal factor, so a charge q gains 2πkq(1 − q/2)h: from the
    # curvature, less its core's share. Two poles push with 5kP₂/2 against the stiffness 24κ.
    state = femshell.solve("ellipsoid:1", symmetry=1, coupling=0, bending=50, starts=1)
    assert radial_legendre_2(state) == approx(5 / (48 * 50), rel=0.01)


@pytest.mark.slow
def test_the_search_finds_the_disc_and_a_start_keeps_the_prolate_branch():
    settings = {"core": 0.2, "bending": 1000, "volume": 0.63}
    disc = femshell.solve("ellipsoid:3", starts=1, **settings)
    rod = femshell.solve("ellipsoid:3", defects=[(1, 0, 0, 3), (1, 0, 0, -3)], **settings)
    for state, prolate in (disc, False), (rod, True):
        miss = state.figures["bending_energy"] - 1000 * SPHERE * bending_energy(0.63, prolate)
        assert abs(miss) < min(state.figures["energy_error"], 3e-4 * state.energy)
    assert disc.energy < rod.energy


@pytest.mark.slow
def test_spontaneous_curvature_on_a_shell_of_another_size_and_place():
    sphere = "(x - 5)^2 + y^2 + z^2 = 9"
    state = femshell.solve(
        sphere, core=0.6, bending=1000, volume=0.85, spontaneous_curvature=0.4, starts=1
    )
    expected = 1000 * SPHERE * bending_energy(0.85, True, 1.2)
    assert state.figures["bending_energy"] == approx(expected, rel=5e-4)
    assert state.surface.area == approx(36 * math.pi, rel=1e-4)
    assert state.surface.centroid == approx([0, 0, 0], abs=1e-4)


@pytest.mark.slow
def test_a_torus_becomes_cliffords():
    # Its conformal images bend as little, and only their greater volumes tell them from it.
    volume = 3 / (2**1.25 * math.pi**0.5)
    state = femshell.solve("torus:1.6", core=0.4, bending=20, volume=volume, starts=1)
    assert state.figures["bending_energy"] == approx(20 * 4 * math.pi**2, rel=5e-4)
    assert state.surface.euler_characteristic == 0


@pytest.mark.slow
def test_two_ranks_agree_with_one(nematic, tmp_path):
    arguments = "ellipsoid:1", "--core", 0.15, "--bending", 1, "--starts", 1
    assert report("solve", *arguments, out=tmp_path, ranks=2)["energy"] == approx(nematic.energy)
    stored = femshell.load(tmp_path)
    assert len(stored.field.points) == len(nematic.field.points)
    gaps = [np.sort(pdist([d.position for d in each.defects])) for each in (stored, nematic)]
    assert gaps[0] == approx(gaps[1], abs=1e-3)


@pytest.mark.slow
def test_a_disc_that_touches_itself_ends_in_its_last_good_state(tmp_path):
    start = femshell.solve("ellipsoid:0.5", core=0.2, starts=1).save(tmp_path / "start")
    done = command(
        *("solve", "ellipsoid:0.5", "--core", 0.2, "--bending", 100, "--volume", 0.4),
        *("--start", start, "--json", "--out", tmp_path / "end"),
    )
    figures = json.loads(done.stdout)
    assert done.returncode == 1 and not figures["converged"] and "energy" not in figures
    assert "touches itself" in figures["error"]
    # The faces of the axisymmetric disc meet at about 0.51.
    assert 0.48 < femshell.load(tmp_path / "end").surface.reduced_volume < 0.65


@pytest.mark.slow
def test_a_sweep_follows_the_volume():
    table = femshell.sweep("ellipsoid:1", "volume", [0.9, 0.91], core=0.2, bending=1000, starts=1)
    for point, volume in zip(table.points, [0.9, 0.91], strict=True):
        expected = 1000 * SPHERE * bending_energy(volume, True)
        assert point["terms"]["bending"] == approx(expected, rel=3e-4)
        assert point["reduced_volume"] == approx(volume, abs=1e-4)


@pytest.mark.parametrize(
    ("surface", "keywords", "reason"),
    [
        ("cylinder:2", {"bending": 1}, "has a rim"),
        ("ellipsoid:1", {"bending": 0}, "positive"),
        ("ellipsoid:1", {"bending": 1, "volume": 1}, "below 1"),
        ("ellipsoid:1", {"volume": 0.9}, "bending modulus"),
        ("ellipsoid:1", {"spontaneous_curvature": 1}, "bending modulus"),
        ("ellipsoid:1", {"bending": 1, "model": "sharp"}, "finite cores"),
        ("ellipsoid:1", {"bending": 1, "degree": 2}, "degree"),
        ("ellipsoid:1", {"bending": 1, "pinned": [(1, 0, 0, 1)]}, "pinned"),
        ("(x^2 - 4)^2/16 + y^2 + z^2 = 0.2", {"bending": 1}, "separate pieces"),
    ],
)
def test_what_cannot_be_flexible_is_refused(surface, keywords, reason):
    with pytest.raises(femshell.InputError, match=reason):
        femshell.solve(surface, **keywords)


@pytest.mark.slow
def test_a_shell_whose_steps_never_settle_is_not_converged(monkeypatch):
    from femshell.studies.flexible import descent

    take_round = descent._round

    def never_settling(energy, tolerance, shift):
        first, end, shift, is_met = take_round(energy, tolerance, shift)
        return first, replace(end, converged=False, predicted_decrease=1.0), shift, is_met

    settings = {"core": 0.3, "bending": 5, "symmetry": 1, "starts": 1}
    assert femshell.solve("ellipsoid:1", **settings).figures["converged"] is True
    monkeypatch.setattr(descent, "_round", never_settling)
    monkeypatch.setattr(descent, "_ROUNDS", 4)
    try:
        state = femshell.solve("ellipsoid:1", **settings)
    except femshell.ConvergenceError as error:
        state = error.state
    assert state.figures["converged"] is False
