"""Results keep their unknowns, and sweeps and fits take them."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from pytest import approx
from support import command
from unknowns.common import (
    MELTED_ENERGY,
    SPHERE,
    TUBE,
    around,
    double_well,
    linear,
    screened_order,
    screened_vector,
    tube_field,
)

import femshell
from femshell import Order, Scalar, Vector

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def dipole():
    """c = z on the unit sphere."""
    return femshell.solve(**SPHERE, starts=1, unknowns=[Scalar("c")], terms=[linear(force=3)])


def test_a_stored_result_opens_and_is_drawn_without_its_terms(dipole, tmp_path):
    folder = dipole.save(tmp_path / "dipole")
    stored = femshell.load(folder)
    assert stored.field.values["c"] == approx(stored.field.points[:, 2], abs=1e-3)
    assert stored.figures["means"] == dipole.figures["means"]
    done = command("view", folder, "--colour", "c", "--png", tmp_path / "c.png")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "c.png").stat().st_size > 10_000


def test_a_vector_and_an_order_are_stored_and_start_a_run(tmp_path):
    settings = TUBE | {"terms": [screened_vector, screened_order]}
    settings["unknowns"] = [Vector("w", rim=(0, 0, 2)), Order("b", 2, rim="tangent")]
    state = femshell.solve(**settings, start=around)
    stored = femshell.load(state.save(tmp_path / "tube"))
    for name in "wb":
        assert stored.field.values[name] == approx(state.field.values[name])
    later = femshell.evolve(**settings, time=1e-3, interval=1e-3, start=stored)
    assert later.energy == approx(state.energy, rel=1e-3)


def test_an_unknown_is_a_dolfinx_function_on_the_curved_mesh(dipole):
    c = dipole.function("c")
    z = ufl.SpatialCoordinate(c.function_space.mesh)[2]
    assert fem.assemble_scalar(fem.form(c * z * ufl.dx)) == approx(4 * np.pi / 3, rel=1e-3)


def test_a_start_keeps_its_well_whatever_the_initial_value(tmp_path):
    lower = femshell.solve(**TUBE, unknowns=[Scalar("c", -1)], terms=[double_well(0.3, -0.1)])
    state = femshell.solve(
        **TUBE,
        start=lower.save(tmp_path / "lower"),
        unknowns=[Scalar("c", 1)],
        terms=[double_well(0.3, 0.1)],
    )
    assert state.field.values["c"] == approx(np.roots([1, 0, -1, -0.1]).real.min(), abs=1e-4)


def test_a_run_goes_on_from_a_solve(dipole):
    state = femshell.evolve(
        **SPHERE, time=0.2, tolerance=1e-5, start=dipole, unknowns=[Scalar("c")], terms=[linear()]
    )
    assert state.field.values["c"] == approx(np.exp(-0.6) * state.field.points[:, 2], abs=3e-3)


def test_a_sweep_of_a_terms_argument():
    forces = np.array([1.0, 2.0, 3.0])
    table = femshell.sweep(
        **SPHERE, vary="force", values=forces, starts=1, unknowns=[Scalar("c")], terms=[linear()]
    )
    assert table["energy"] == approx(MELTED_ENERGY - 2 * np.pi / 9 * forces**2, abs=1e-3)


def test_a_fit_recovers_the_coupling_of_a_scalar_to_the_order():
    settings = TUBE | {"core": 0.1, "coupling": 1, "unknowns": [Scalar("c", 1, rim=1)]}
    truth = femshell.solve(**settings, starts=1, terms=[lambda at: tube_field(at, 4.0)])
    points = truth.field.points[::3]
    result = femshell.fit(
        points,
        truth.field.director[::3],
        **settings,
        free="strength",
        scale=1,
        centre=(0, 0, 0),
        terms=[tube_field],
    )
    assert result.fitted["strength"]["value"] == approx(4, rel=0.01)
    assert result.figures["means"]["c"] == approx(truth.figures["means"]["c"], abs=2e-3)
    assert np.ptp(truth.field.values["c"]) > 0.01
