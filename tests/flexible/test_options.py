"""The options of a flexible shell, alone and together."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.distance import pdist

import femshell

pytestmark = pytest.mark.slow

SPINDLE = {"symmetry": 1, "core": 0.3, "bending": 2}
POLES = [(1, 0, 0, 1), (1, 0, 0, -1)]


def melting(at, strength=50.0):
    return at.parameter(strength) * at.order_squared


def area_and_volume(field):
    """Those of the flat triangles of a result."""
    a, b, c = field.points[field.triangles].transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2, np.sum(a * np.cross(b, c)) / 6


def all_options(length=1.0, energy=1.0, axis=(0, 0, 1)):
    axis = np.array(axis)
    return femshell.solve(
        femshell.Ellipsoid(length, length, length),
        symmetry=1,
        k=energy,
        coupling=0.5,
        core=0.3 * length,
        bending=5 * energy,
        volume=0.95,
        spontaneous_curvature=1 / length,
        terms=[lambda at: melting(at, 0.3 * energy / length**2)],
        defects=[(1, *(length * axis)), (1, *(-length * axis))],
    )


@pytest.fixture(scope="module")
def spindle():
    return femshell.solve("ellipsoid:1", defects=POLES, **SPINDLE)


@pytest.fixture(scope="module")
def combined():
    return all_options()


@pytest.mark.parametrize("curvature", [0, 1.5])
def test_a_sphere_without_order_has_helfrichs_ripples(curvature):
    """At a fixed area, a ripple has the stiffness κ(L − 2)(L − c₀), with L = l(l + 1)."""
    state = femshell.solve(
        "ellipsoid:1",
        **SPINDLE,
        coupling=0,
        spontaneous_curvature=curvature,
        terms=[lambda at: melting(at, 100)],
        defects=POLES,
        stability=True,
    )
    kappa, modes = SPINDLE["bending"], state.figures["modes"]
    squares = np.repeat([6, 12], [5, 7])
    expected = kappa * (squares - 2) * (squares - curvature) / (kappa + 1)
    assert [mode["eigenvalue"] for mode in modes] == approx(expected, rel=0.01)
    assert {mode["kind"] for mode in modes} == {"shape"}
    assert state.figures["stable"]
    assert state.figures["bending_energy"] == approx(
        2 * math.pi * kappa * (2 - curvature) ** 2, rel=1e-3
    )


def test_all_options_together_meet_the_constraints(combined):
    area, volume = area_and_volume(combined.field)
    assert area == approx(4 * math.pi, rel=5e-3)
    assert 6 * math.sqrt(math.pi) * volume / area**1.5 == approx(0.95, abs=3e-3)
    assert combined.figures["reduced_volume"] == approx(0.95, abs=1e-4)
    assert combined.surface.centroid == approx([0, 0, 0], abs=1e-4)
    assert sum(combined.figures["terms"].values()) == approx(combined.energy)


def test_the_order_is_in_equilibrium_on_the_shape_that_is_reported(combined):
    held = femshell.solve(
        combined.surface,
        symmetry=1,
        coupling=0.5,
        core=0.3,
        mesh_size=0.3,
        terms=[lambda at: melting(at, 0.3)],
        start=combined,
    )
    assert held.energy == approx(combined.energy - combined.figures["bending_energy"], rel=1e-3)


def test_other_units_and_another_axis(combined):
    other = all_options(length=2e-6, energy=1e-19, axis=(0.6, 0, 0.8))
    assert abs(other.energy / 1e-19 - combined.energy) < combined.figures["energy_error"]
    one, two = (pdist([each.position for each in state.defects]) for state in (combined, other))
    assert two / 2e-6 == approx(one, abs=5e-3)


def test_a_given_mesh_size_refines_within_the_error_bar(spindle):
    finer = femshell.solve("ellipsoid:1", start=spindle, mesh_size=0.3, **SPINDLE)
    assert finer.figures["dofs"] > 1.3 * spindle.figures["dofs"]
    assert abs(finer.energy - spindle.energy) < spindle.figures["energy_error"]


def test_a_stored_start_keeps_its_shape_and_its_axis(spindle, tmp_path):
    again = femshell.solve("ellipsoid:1", start=spindle.save(tmp_path / "first"), **SPINDLE)
    assert abs(again.energy - spindle.energy) < spindle.figures["energy_error"]
    assert again.figures["reduced_volume"] == approx(spindle.figures["reduced_volume"], abs=1e-4)
    before, after = (sorted(d.position[2] for d in state.defects) for state in (spindle, again))
    assert after == approx(before, abs=5e-3)


def test_the_energy_grows_with_the_modulus_as_its_bending_share_says(spindle):
    """At a minimum dF/dκ is the bending energy over κ, whatever the shape does."""
    stiffer = femshell.solve("ellipsoid:1", start=spindle, **SPINDLE | {"bending": 2.2})
    slopes = spindle.figures["bending_energy"] / 2, stiffer.figures["bending_energy"] / 2.2
    assert (stiffer.energy - spindle.energy) / 0.2 == approx(np.mean(slopes), rel=1e-3)
    assert slopes[0] > slopes[1] > 8 * math.pi
