"""Defects are found, and where they end is a minimum."""

import exact
import numpy as np
import pytest

import femshell
from femshell.algorithms.minimise.newton import Newton
from femshell.studies.sharp import solution


def radii(state):
    return [np.hypot(*defect.position[:2]) for defect in state.defects]


def test_a_saddle_is_left_downhill():
    """On a tilted plane the short axis holds the defects in balance, but the long one is lower."""
    state = femshell.solve("z=x", defects=[(0.5, 0, 0.55), (0.5, 0, -0.55)])
    x = sorted(defect.position[0] for defect in state.defects)
    assert x == pytest.approx([-0.793344, 0.793344], abs=1e-4)


@pytest.mark.parametrize(
    "defects",
    [[(1, 0, 0)], [(0.5, 0.6, 0), (0.5, -0.6, 0), (0.5, 0, 0.3), (-0.5, 0, 0.15)]],
    ids=["a double charge splits", "a pair annihilates"],
)
def test_given_defects_relax_to_the_ground_state(defects):
    state = femshell.solve("disc", defects=defects)
    assert radii(state) == pytest.approx([exact.disc_radius(2)] * 2, abs=1e-4)


def test_a_free_defect_faces_a_pinned_one():
    state = femshell.solve("disc", pinned=[(0.5, 0, 0.3)], starts=1)
    y = np.linspace(-0.95, 0, 9501)
    best = y[np.argmin([exact.disc_energy([0.5, 0.5], [0.3j, 1j * each]) for each in y])]
    assert [defect.pinned for defect in state.defects] == [True, False]
    assert state.defects[1].position == pytest.approx((0, best, 0), abs=5e-4)


def test_a_free_rim_keeps_the_defects_that_a_sharp_tip_holds():
    state = femshell.solve("hemiellipsoid:5", rim="free", starts=1)
    minima = state.figures["minima"]
    assert (minima[0]["defects"], minima[-1]["defects"]) == (2, 0)
    # The rim is too far from the tip to matter.
    anchored = femshell.solve("hemiellipsoid:5", starts=1)
    assert state.theta_deg == pytest.approx(anchored.theta_deg, abs=0.002)


@pytest.mark.slow
def test_turning_the_surface_turns_the_answer():
    one = femshell.solve("z=0.5*x^2 + 0.2*y^3 + 0.1*x", rim=20)
    other = femshell.solve("z=0.5*y^2 - 0.2*x^3 + 0.1*y", rim=20, seed=5)
    assert one.energy == pytest.approx(other.energy, abs=1e-4)
    turned = sorted((-y, x, z) for x, y, z in (defect.position for defect in one.defects))
    found = sorted(defect.position for defect in other.defects)
    assert np.array(found) == pytest.approx(np.array(turned), abs=1e-3)


def test_a_strongly_twisted_field_comes_to_rest():
    """The rim and the curvature disagree by 90°, and the field has several ways to turn."""
    state = femshell.solve("hemiellipsoid:0.5", rim="normal", coupling=17, starts=1, mesh_size=0.25)
    # The twist is confined to the rim, so the defects sit nearly where they would without it.
    untwisted = femshell.solve("hemiellipsoid:0.5", coupling=17, starts=1)
    assert state.theta_deg == pytest.approx(untwisted.theta_deg, abs=0.3)
    assert state.energy > untwisted.energy


def test_multigrid_finds_what_a_factorisation_finds(monkeypatch):
    direct = femshell.solve("hemiellipsoid:0.75", starts=1, mesh_size=0.17)
    monkeypatch.setattr(solution, "MULTIGRID_FROM", 5000)
    iterative = femshell.solve("hemiellipsoid:0.75", starts=1, mesh_size=0.17)
    assert iterative.figures["dofs"] > 5000
    assert iterative.energy == pytest.approx(direct.energy, abs=1e-8)
    assert iterative.theta_deg == pytest.approx(direct.theta_deg, abs=1e-4)


def test_an_interrupt_inside_petsc_stays_an_interrupt(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Newton, "_check_step", interrupt)
    with pytest.raises(KeyboardInterrupt):
        femshell.solve("disc")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"defects": [(0.3, 0, 0)]}, "multiple of 1/2"),
        ({"defects": [(0.5, 0.2, 0)]}, "sum to 1"),
        ({"pinned": [(0.5, 1.2, 0)]}, "not inside"),
        ({"pinned": [(0.5, 0, 0), (0.5, 0, 0)]}, "same place"),
        ({"pinned": [(400, 0, 0)]}, "limit"),
        ({"pinned": [(0.5, float("nan"), 0)]}, "finite"),
        ({"core": 0.5}, "finite model"),
        ({"mesh_size": 1e-6}, "mesh size"),
        ({"degree": 4}, "1 to 3"),
        ({"k": (1, 2)}, "one constant or three"),
        ({"k": (0, 1, 1)}, "positive"),
        ({"symmetry": 7}, "1 to 6"),
        ({"rim": "sideways"}, "tangent, normal, free"),
        ({"rim": "free", "anchoring": 3}, "rim is free"),
    ],
)
def test_impossible_problems_are_refused(keywords, cause):
    with pytest.raises(femshell.InputError, match=cause):
        femshell.solve("disc", **keywords)


def test_a_narrow_peak_keeps_its_defect():
    peak, settings = "z=1.5*exp(-r^2/0.1)", {"rim": "free", "coupling": 0, "starts": 1}
    held = femshell.solve(peak, pinned=[(0.5, 0, 0)], **settings)
    free = femshell.solve(peak, defects=[(0.5, 0.02, 0)], **settings)
    assert free.energy == pytest.approx(held.energy, abs=1e-3)


@pytest.mark.slow
def test_a_note_warns_where_a_pair_of_defects_would_pay():
    peaks = "z=exp(-((x-0.4)^2 + y^2)/0.05) + exp(-((x+0.4)^2 + y^2)/0.05)"
    settings = {"rim": "free", "coupling": 0, "core": 0.01, "starts": 1}
    one = femshell.solve(peaks, defects=[(0.5, 0.4, 0)], **settings)
    two = femshell.solve(peaks, defects=[(0.5, 0.4, 0), (0.5, -0.4, 0)], **settings)
    assert two.energy < one.energy
    assert "more defects might lower" in one.summary()
    assert "more defects" not in two.summary()
