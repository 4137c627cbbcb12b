"""The equations of motion of unknowns, and an activity that varies."""

import numpy as np
import pytest
import ufl
from pytest import approx
from scipy.integrate import simpson, trapezoid
from unknowns.common import (
    AXIS,
    MIDDLE,
    SPHERE,
    TUBE,
    around,
    frames,
    linear,
    screened_order,
    screened_vector,
    series,
    squared,
)

import femshell
from femshell import Order, Scalar, Vector

pytestmark = pytest.mark.slow

FREE_TUBE = TUBE | {"rim": "free", "mesh_size": 0.5}


def wavy(points):
    """A unit field on the tube, without defects."""
    tilt = (0.5 * np.sin(2 * points[:, 2]) + 0.4 * points[:, 0])[:, None]
    return np.cos(tilt) * around(points) + np.sin(tilt) * AXIS


def ordered(points):
    """The same, so long that an order starts at |z| = 1."""
    return 20 * wavy(points)


def evolved(settings, time, **keywords):
    return femshell.evolve(**{"time": time, "interval": time} | settings | keywords)


@pytest.mark.parametrize(("conserved", "rate", "mean_rate"), [(False, 2.5, 1), (True, 15, 0)])
def test_a_harmonic_decays_at_its_rate(conserved, rate, mean_rate):
    """With L = 6, the rate is M(κL + m), and L times that if the scalar is conserved."""
    c = Scalar("c", "0.5 + x*y", conserved=conserved, mobility=0.5)
    state = evolved(SPHERE, 0.1, tolerance=1e-5, unknowns=[c], terms=[linear(0.5, 2)])
    x, y, _ = state.field.points.T
    exact = 0.5 * np.exp(-0.1 * mean_rate) + x * y * np.exp(-0.1 * rate)
    assert state.field.values["c"] == approx(exact, abs=1e-3)


@pytest.mark.parametrize(("conserved", "rate", "mean_rate"), [(False, 4, 2), (True, 7, 1)])
def test_a_source_that_depends_on_the_place_and_on_the_scalar(conserved, rate, mean_rate):
    c = Scalar("c", conserved=conserved, source=lambda at: 2 + 3 * at.position[2] - at["c"])
    state = evolved(SPHERE, 0.3, tolerance=1e-5, unknowns=[c], terms=[linear()])
    mean, dipole = (-np.expm1(-0.3 * each) / each for each in (mean_rate, rate))
    exact = 2 * mean + 3 * dipole * state.field.points[:, 2]
    assert state.field.values["c"] == approx(exact, abs=1e-3)


def test_a_vector_and_an_order_relax_with_their_mobilities():
    w, b = Vector("w", "0, 0, x", mobility=1.5), Order("b", 3, initial=around, mobility=0.5)
    settings = TUBE | {"unknowns": [w, b], "terms": [screened_vector, screened_order]}
    early, late = (
        evolved(settings, time, initial=around, tolerance=1e-5).field for time in (0.1, 0.3)
    )
    exact = np.outer(late.points[:, 0], AXIS) * np.exp(-1.5 * 2 * 0.3)
    assert late.values["w"] == approx(exact, abs=1e-3)
    before, after = (np.linalg.norm(field.values["b"], axis=1) for field in (early, late))
    assert after / before == approx(np.exp(-0.5 * 3**2 * 0.2), rel=2e-3)


@pytest.mark.parametrize("conserved", [False, True])
def test_the_flow_carries_a_scalar(conserved, tmp_path):
    """At first c = x changes by −∫u·e_x dt."""
    c = Scalar("c", "x", conserved=conserved, mobility=1e-6)
    settings = FREE_TUBE | {"unknowns": [c], "terms": [linear()], "initial": ordered}
    evolved(settings, 0.01, activity=5, interval=0.0025, tolerance=1e-5, out=tmp_path)
    times, meshes = frames(tmp_path)
    carried = -trapezoid([mesh["velocity"][:, 0] for mesh in meshes], times, axis=0)
    assert np.linalg.norm(meshes[-1]["c"] - meshes[0]["c"] - carried) < 0.1 * np.linalg.norm(
        carried
    )
    assert np.abs(carried).max() > 1e-3


def test_an_active_flow_keeps_the_amount_of_a_conserved_scalar():
    c = Scalar("c", "0.5 + x", conserved=True, mobility=0.01)
    settings = FREE_TUBE | {"unknowns": [c], "terms": [linear()], "initial": ordered}
    first, last = (evolved(settings, time, activity=10) for time in (1e-4, 0.5))
    assert last.figures["means"]["c"] == approx(first.figures["means"]["c"], abs=1e-8)
    assert first.figures["means"]["c"] == approx(0.5, abs=1e-4)
    assert np.abs(last.field.values["c"] - first.field.values["c"]).max() > 0.05


def test_a_copy_of_a_nematic_stays_a_copy_in_its_active_flow():
    def copy(at):
        b = at["b"]
        return squared(b.Dz) / 8 + (1 - b.order_squared) ** 2 / (16 * at.core**2)

    settings = FREE_TUBE | {"unknowns": [Order("b", 2, initial=ordered)], "terms": [copy]}
    state = evolved(settings, 0.2, initial=ordered, activity=10, tolerance=1e-4)
    field = state.field
    assert np.linalg.norm(field.values["b"], axis=1) == approx(field.order, abs=1e-3)
    assert np.abs(np.cross(field.values["b"], field.director)).max() < 1e-3
    assert state.figures["rms_speed"] > 0.1


def test_a_copy_of_a_vector_order_stays_a_copy_and_drives_the_flow_as_much():
    def copy(at):
        return squared(at.grad("w")) / 2 + (1 - squared(at["w"])) ** 2 / (4 * at.core**2)

    settings = FREE_TUBE | {"symmetry": 1, "initial": ordered, "tolerance": 1e-4}
    state = evolved(settings, 0.1, viscosity=0.2, unknowns=[Vector("w", wavy)], terms=[copy])
    field = state.field
    assert field.values["w"] == approx(field.order[:, None] * field.director, abs=2e-3)
    # Twice the force against twice the viscosity gives the same flow.
    alone = evolved(settings, 0.1, viscosity=0.1)
    assert state.figures["rms_speed"] == approx(alone.figures["rms_speed"], rel=0.01)
    assert state.energy == approx(2 * alone.energy, rel=2e-3)
    assert alone.figures["rms_speed"] > 0.05


def mixture():
    def couplings(at):
        c, d, w = at["c"], at["d"], at["w"]
        return 0.3 * (c * at.order_squared + d * ufl.dot(w, at.grad("c")) / (1 + d**2))

    return FREE_TUBE | {
        "initial": ordered,
        "activity": lambda at: 4 + 2 * at["c"],
        "alignment": 0.5,
        "friction": 0.2,
        "unknowns": [
            Scalar("c", "x + y^2", conserved=True, mobility=0.2),
            Scalar("d", "y*cos(pi*z)", mobility=0.5),
            Vector("w", "y, 0, x", mobility=2),
        ],
        "terms": [linear(), lambda at: linear(name="d")(at), screened_vector, couplings],
    }


def test_the_energy_changes_by_the_active_power_less_all_dissipation(tmp_path):
    evolved(mixture(), 0.1, tolerance=1e-5, out=tmp_path)
    rows = series(tmp_path)[8:]
    change = simpson(rows["active_power"] - rows["dissipation"], x=rows["time"])
    assert rows["energy"][-1] - rows["energy"][0] == approx(change, rel=2e-3)
    assert rows["rms_speed"].min() > 0.01


def test_a_resumed_run_is_the_unbroken_one(tmp_path):
    whole = evolved(mixture(), 0.04, interval=0.02, out=tmp_path / "whole")
    evolved(mixture(), 0.02, out=tmp_path / "parts")
    parts = evolved(mixture(), 0.04, interval=0.02, out=tmp_path / "parts", resume=True)
    for name in "cdw":
        assert np.array_equal(parts.field.values[name], whole.field.values[name])
    assert parts.energy == whole.energy


@pytest.mark.parametrize("activity", ["2 + 3", lambda at: 5.0], ids=["formula", "function"])
def test_a_constant_activity_in_another_form_is_the_number(activity):
    settings = FREE_TUBE | {"initial": ordered, "tolerance": 1e-5}
    number, other = (evolved(settings, 0.05, activity=each) for each in (5, activity))
    assert other.energy == approx(number.energy, rel=1e-4)
    assert other.field.values["velocity"] == approx(number.field.values["velocity"], abs=1e-4)


@pytest.mark.parametrize(
    "activity", [f"4*(z - {MIDDLE})", lambda at: 4 * at["c"]], ids=["formula", "scalar"]
)
def test_a_gradient_of_activity_drives_a_uniform_helix(activity):
    """At 45°, ηu′ = ζ/2 + constant. So ζ = 4s gives u = s² − 1, at the height s."""
    state = evolved(
        FREE_TUBE,
        1e-4,
        activity=activity,
        initial=lambda points: 20 * (around(points) + AXIS),
        unknowns=[Scalar("c", f"z - {MIDDLE}", mobility=1e-6)],
        terms=[linear()],
    )
    points = state.field.points
    exact = ((points[:, 2:] - MIDDLE) ** 2 - 1) * around(points)
    assert state.field.values["velocity"] == approx(exact, abs=5e-3)
