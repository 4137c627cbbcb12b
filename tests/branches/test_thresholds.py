"""Folds, bifurcations and crossings, against exact answers and independent series."""

import math

import numpy as np
import pytest
import ufl
from branches.problems import CYLINDER, double_well, on_disc, tilted
from pytest import approx
from scipy.optimize import brentq
from scipy.special import ellipk, jn_zeros
from thresholds import disc_splitting_core
from vesicles import bending_energy

import femshell


def indices(branch):
    return [point["index"] for point in branch["points"] if point["event"] is None]


def test_the_freedericksz_threshold_and_its_elliptic_branch():
    def tilt(state):
        return math.asin(abs(state.sample([1, 0, 0])[2]))

    problem = CYLINDER | {"core": 0.01, "mesh_size": 0.3, "starts": 1}
    diagram = femshell.follow("cylinder:2", "hz", (1, 1.5), measure=tilt, **problem)
    (event,) = diagram.events
    # Finite cores lower it by about 2ξ².
    assert (event["kind"], event["value"]) == ("bifurcation", approx(1.21136, abs=3e-4))
    # The two senses of the tilt are one branch.
    straight, leaning = diagram.branches
    assert diagram.complete and leaning["leaves"] == 0 and set(indices(leaning)) == {0}
    before = np.array([p["value"] for p in straight["points"] if p["event"] is None]) < 1.2113
    assert indices(straight) == np.where(before, 0, 1).tolist()
    on = diagram["branch"] == 1
    assert ellipk(np.sin(diagram["tilt"][on]) ** 2) == approx(np.hypot(1, diagram["hz"][on]), 3e-3)
    assert diagram["tilt"][on].max() > 0.6
    # Along a branch the slope is the energy's derivative.
    rises = np.diff(diagram["energy"][on]) / np.diff(diagram["hz"][on])
    slopes = diagram["energy_slope"][on]
    assert rises == approx((slopes[1:] + slopes[:-1]) / 2, abs=0.02)


@pytest.mark.parametrize("ends", [(0.45, 0.32), (0.32, 0.45)])
def test_a_defect_splits_at_one_core_from_either_side(ends):
    """Two modes cross together, and a turn of the disc makes all their branches one."""
    diagram = femshell.follow("disc", "core", ends, mesh_size=0.3, starts=1)
    (event,) = diagram.events
    assert (event["kind"], event["modes"], event["branch"]) == ("bifurcation", 2, 0)
    assert abs(event["value"] - disc_splitting_core()) < event["error"] < 1e-4
    narrowest = [min(each["points"], key=lambda p: p["value"]) for each in diagram.branches]
    found = [(p["index"], len(p["defects"])) for p in narrowest if p["value"] == 0.32]
    assert sorted(found) == [(0, 2), (2, 1)]
    assert [defect.charge for defect in diagram.state(0).defects] == [1]


def test_a_users_term_folds_twice_and_its_stable_parts_cross():
    diagram = femshell.follow("disc", "h", (-0.6, 0.6), **on_disc(double_well, -1))
    assert [event["kind"] for event in diagram.events] == ["fold", "fold", "crossing"]
    for event, exact in zip(diagram.events, (2 / 27**0.5, -2 / 27**0.5, 0), strict=True):
        assert abs(event["value"] - exact) < event["error"] < 1e-4
    c, h = diagram["mean_c"], diagram["h"]
    assert h == approx(c**3 - c, abs=1e-4)
    assert diagram["energy"] == approx(np.pi * (c**4 / 4 - c**2 / 2 - h * c), abs=1e-4)
    plain = np.isnan(diagram["event"])
    assert diagram["index"][plain].tolist() == (3 * c[plain] ** 2 < 1).tolist()
    means = [diagram.state(2, other).figures["means"]["c"] for other in (False, True)]
    assert means == approx([1, -1], abs=1e-4)


@pytest.mark.slow
def test_a_conserved_scalar_demixes_in_spherical_harmonics():
    def mixing(at, a):
        c = at["c"]
        return 0.05 * ufl.dot(at.grad("c"), at.grad("c")) - a / 2 * c**2 + c**4 / 4

    c = femshell.Scalar("c", initial=0.1, conserved=True)
    problem = {"core": 2, "mesh_size": 0.5, "starts": 1, "terms": [mixing], "unknowns": [c]}
    diagram = femshell.follow("ellipsoid:1", "a", (0.1, 0.7), branches=2, **problem)
    # The degree l gives way at a = l(l + 1)/10 + 3c², and l = 0 is held.
    assert [event["modes"] for event in diagram.events] == [3, 5]
    for event, exact in zip(diagram.events, (0.23, 0.63), strict=True):
        assert abs(event["value"] - exact) < event["error"] < 1e-4
    assert diagram["mean_c"] == approx(0.1, abs=1e-8)
    assert set(indices(diagram.branches[1])) == {0} and not diagram.complete


def test_a_narrow_pitchfork_is_not_leapt():
    """A vector that is held at the rim melts as the disc's first Bessel function."""

    def ordering(at, g):
        square, slope = ufl.dot(at["w"], at["w"]), at.grad("w")
        return 0.1 * ufl.inner(slope, slope) + at.parameter(1 - g) / 2 * square + 25 * square**2

    w = femshell.Vector("w", initial=(0.1, 0, 0), rim=0)
    problem = {"rim": "free", "core": 0.2, "mesh_size": 0.3, "starts": 1, "branches": 1}
    diagram = femshell.follow("disc", "g", (2.6, 1.5), terms=[ordering], unknowns=[w], **problem)
    (event,) = diagram.events
    assert event["modes"] == 2
    assert abs(event["value"] - 1 - 0.2 * jn_zeros(0, 1)[0] ** 2) < event["error"] < 1e-4


def test_a_length_gives_the_threshold_that_the_field_does():
    by_field = femshell.follow("cylinder:2", "hz", (1, 1.4), branches=1, **CYLINDER).events[0]
    field = (0, 0, by_field["value"])
    diagram = femshell.follow("cylinder:l", "l", (1.4, 2.3), field=field, branches=1, **CYLINDER)
    (event,) = diagram.events
    assert abs(event["value"] - 2) < event["error"] + by_field["error"] < 1e-3


def test_a_file_in_other_units_and_axes_has_the_same_threshold():
    mesh, size, k = femshell.Cylinder(2).triangulate(0.15), 40.0, 3e-6
    shell = (size * mesh.points[:, [2, 0, 1]] + [5, -70, 3], mesh.triangles)
    unit = k**0.5 / size
    problem = {"rim": "tangent", "core": 0.1 * size, "k": k, "starts": 1}
    diagram = femshell.follow(shell, "hx", (unit, 1.4 * unit), **problem)
    (event,), exact = diagram.events, femshell.follow("cylinder:2", "hz", (1, 1.4), **CYLINDER)
    assert event["value"] / unit == approx(exact.events[0]["value"], abs=1e-4)
    assert len(diagram.branches) == 2


def test_an_asymmetry_of_the_problem_is_no_bifurcation():
    """The rims lean by a fiftieth of a degree, so that a step leaps the turn."""
    problem = CYLINDER | {"rim": 89.98}
    diagram = femshell.follow("cylinder:2", "hz", (0.5, 1.5), measure="tilt=nz^2", **problem)
    assert not diagram.events and not diagram["index"].any()
    assert diagram["tilt"][-1] > 0.2


def test_the_state_that_leans_against_its_rims_ends_in_a_fold():
    problem = CYLINDER | {"rim": 85}
    states = (
        femshell.solve("cylinder:2", field=(0, 0, 1.6), start=tilted(3 * sign), **problem)
        for sign in (1, -1)
    )
    against = max(states, key=lambda state: state.energy)
    diagram = femshell.follow("cylinder:2", "hz", (1.6, 1.4), start=against, **problem)
    (event,) = diagram.events
    assert event["kind"] == "fold" and diagram["hz"][-1] == 1.6 and diagram["index"][-1] == 1
    # Just beyond it, a plain descent falls to the other side.
    beside = [
        femshell.solve("cylinder:2", field=(0, 0, event["value"] + d), start=against, **problem)
        for d in (0.004, -0.004)
    ]
    assert beside[0].energy == approx(event["energy"], abs=0.02)
    assert beside[1].energy < event["energy"] - 1


def test_an_end_with_more_symmetry_is_moved_inwards():
    diagram = femshell.follow("ellipsoid:eta", "eta", (1, 0.8), core=0.25, starts=1, branches=1)
    assert 0.98 < diagram["eta"][0] < 1 and diagram["eta"][-1] == 0.8
    assert not diagram.events and not diagram["index"].any() and diagram.notes


@pytest.mark.slow
def test_the_threshold_of_the_torus():
    problem = {"core": 0.005, "mesh_size": 0.5, "starts": 1, "branches": 1}
    (event,) = femshell.follow("torus:ratio", "ratio", (1.6, 1.45), **problem).events
    assert event["value"] == approx(1.516856, abs=2e-5) and event["error"] < 2e-5


@pytest.mark.slow
def test_narrow_cores_take_their_mesh_along():
    start = [(0.5, 0.85, 0), (0.5, -0.85, 0)]
    diagram = femshell.follow("hemiellipsoid:eta", "eta", (0.5, 1), defects=start, core=0.01)
    assert not diagram.events and len(diagram["eta"]) < 25
    # The series for point defects.
    assert diagram["theta_deg"][[0, -1]] == approx([62.578, 45], abs=0.05)


@pytest.mark.slow
def test_two_defects_are_born_at_once_at_a_weak_rim():
    """Either may come alone too, so a branch leaves the fold."""
    diagram = femshell.follow("disc", "anchoring", (3, 12), core=0.05, starts=1)
    first = diagram.events[0]
    assert (first["kind"], first["modes"]) == ("fold", 2) and diagram.complete
    assert set(diagram["defects"][diagram["index"] == 0]) == {0, 1, 2}
    crossings = [event for event in diagram.events if event["kind"] == "crossing"]
    assert len(crossings) == 3
    for event in crossings:
        one, other = (diagram.state(diagram.events.index(event), each) for each in (False, True))
        assert one.energy == approx(other.energy, abs=1e-4)
        assert len(one.defects) != len(other.defects)


@pytest.mark.slow
def test_prolate_and_oblate_vesicles_cross():
    problem = {"bending": 1e4, "core": 0.25, "symmetry": 1}
    diagram = femshell.follow("ellipsoid:1", "volume", (0.67, 0.63), **problem)
    (event,) = diagram.events
    exact = brentq(lambda v: bending_energy(v, True) - bending_energy(v, False), 0.63, 0.67)
    assert event["kind"] == "crossing" and event["error"] < 1e-3
    assert event["value"] == approx(exact, abs=event["error"] + 1e-4)
    assert diagram["reduced_volume"] == approx(diagram["volume"], abs=1e-4)


@pytest.mark.slow
def test_a_discocyte_gives_way_and_then_touches_itself():
    """Seifert, Berndl and Lipowsky (1991) give 0.51 for the end of its stability."""
    problem = {"bending": 100, "core": 0.25, "symmetry": 1}
    poles = [(1, 0, 0, 0.4), (1, 0, 0, -0.4)]
    start = femshell.solve("ellipsoid:0.4", volume=0.55, defects=poles, **problem)
    diagram = femshell.follow(
        "ellipsoid:1", "volume", (0.55, 0.45), start=start, branches=1, **problem
    )
    (branch,) = diagram.branches
    assert diagram.events[0]["value"] == approx(0.51, abs=0.005)
    assert "touches" in branch["failure"] and not diagram.complete
    assert 0.49 < branch["points"][-1]["value"] < 0.515
