"""Unknowns whose usual size is hard to guess: with an offset, weakly held, small, or driven."""

import math

import numpy as np
import pytest
import ufl
from pytest import approx

import femshell
from femshell import InputError, Scalar

pytestmark = pytest.mark.slow

SPHEROID = {"surface": "ellipsoid:0.75", "core": 0.2, "mesh_size": 0.4, "starts": 2}
SPHERE = {"surface": "ellipsoid:1", "core": 0.5, "initial": "1, 0.3, 0.2"}


def quadratic(mass=1.0, level=0.0, force=0.0):
    def term(at):
        c, slope = at["c"] - at.parameter(level), at.grad("c")
        pull = at.parameter(force) * at.position[2] * c
        return ufl.dot(slope, slope) / 2 + at.parameter(mass / 2) * c * c - pull

    return term


@pytest.mark.parametrize("constants", [{"mass": 1e-4, "force": 1}, {"level": 300, "force": 1}])
def test_a_scalar_that_is_not_coupled_leaves_the_order_alone(constants):
    alone = femshell.solve(**SPHEROID)
    both = femshell.solve(**SPHEROID, unknowns=[Scalar("c")], terms=[quadratic(**constants)])
    assert both.theta_deg == approx(alone.theta_deg, abs=0.01)
    assert both.energy - both.figures["terms"]["term"] == approx(alone.energy, abs=1e-3)


@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (1e4, 1), (0, 1e-6)])
def test_a_driven_scalar_is_followed_whatever_its_offset_and_unit(offset, unit):
    def source(at):
        return -20 * (at["c"] - at.parameter(offset) - at.parameter(unit) * at.position[2])

    c = Scalar("c", offset, source=source)
    field = femshell.evolve(**SPHERE, time=1, interval=1, unknowns=[c], terms=[quadratic(0)]).field
    assert (field.values["c"] - offset) / unit == approx(20 / 22 * field.points[:, 2], abs=2e-3)


@pytest.mark.parametrize(("width", "is_noted"), [(0.4, False), (0.02, True)])
def test_a_source_is_counted_whole_or_a_note_says_that_it_is_not(width, is_noted):
    def spot(at):
        square = 2 - 2 * at.position[2]
        return ufl.exp(-square / at.parameter(width**2)) * at.parameter(4 / width**2)

    c = Scalar("c", source=spot)
    state = femshell.evolve(**SPHERE, time=0.1, unknowns=[c], terms=[quadratic(0)])
    assert any("source of c" in note for note in state.figures["notes"]) == is_noted
    assert is_noted or state.figures["means"]["c"] == approx(0.1, rel=1e-3)


def test_a_conserved_scalar_may_have_a_concave_potential_up_to_its_threshold():
    """On the unit sphere the softest change that keeps the mean has the stiffness 2 + m."""
    problem = {"core": 0.5, "starts": 1, "unknowns": [Scalar("c", conserved=True)]}
    state = femshell.solve("ellipsoid:1", **problem, terms=[quadratic(-1.5, force=1)])
    assert state.figures["terms"]["term"] == approx(-4 * math.pi / 3, rel=1e-3)
    with pytest.raises(InputError, match="unbounded.*c grows"):
        femshell.solve("ellipsoid:1", **problem, terms=[quadratic(-4, force=1)])


def test_two_scalars_that_can_shift_together_are_refused():
    def difference(at):
        slopes = sum(ufl.dot(at.grad(name), at.grad(name)) for name in "ac")
        return slopes + (at["a"] - at["c"] - at.position[2]) ** 2

    with pytest.raises(InputError, match="a and c"):
        femshell.solve(**SPHEROID, unknowns=[Scalar("a"), Scalar("c")], terms=[difference])


def test_a_run_takes_the_amount_of_its_start_and_a_solve_says_that_it_does_not():
    def entropy(at):
        return at["c"] * ufl.ln(at["c"]) + ufl.dot(at.grad("c"), at.grad("c"))

    def problem(amount):
        return {"core": 0.5, "unknowns": [Scalar("c", amount, conserved=True)], "terms": [entropy]}

    start = femshell.solve("ellipsoid:1", starts=1, **problem(0.3))
    run = femshell.evolve("ellipsoid:1", 0.01, start=start, **problem(0))
    assert run.field.values["c"] == approx(0.3, abs=1e-6)
    other = femshell.solve("ellipsoid:1", start=start, **problem(0.6))
    assert np.ptp(other.field.values["c"]) < 1e-6 < other.figures["means"]["c"] - 0.59
    assert any("start's" in note for note in other.figures["notes"])
