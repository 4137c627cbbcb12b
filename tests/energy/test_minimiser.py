"""What the minimiser claims is computed: residuals, modes and flat valleys."""

import json

from mpi4py import MPI  # isort: skip

import exact
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import command

import femshell
from femshell.algorithms.minimise.newton import Newton
from femshell.discretisation.sharp.defects import ChartDefects
from femshell.discretisation.sharp.energy import SharpEnergy
from femshell.discretisation.sharp.layout import Layout
from femshell.discretisation.sharp.settings import SharpSettings, sample_sites
from femshell.discretisation.sharp.sizing import LayoutSizing
from femshell.material import Rim
from femshell.model.problem import Problem
from femshell.studies.models import sharp_model
from femshell.studies.sharp.first_field import smoothest
from femshell.studies.sharp.modes import stability
from femshell.studies.sharp.motion import SharpMotion

PROBLEMS = {
    "sharp": ("hemiellipsoid:0.75", "--starts", "1", "--mesh-size", "0.25"),
    "finite": ("ellipsoid:0.75", "--starts", "1", "--core", "0.15", "--mesh-size", "0.3"),
}
THETA_DEG = {"sharp": 52.713, "finite": 59.884}
both_models = pytest.mark.parametrize("model", PROBLEMS)


def solve_with(options, model, monkeypatch, tmp_path):
    monkeypatch.setenv("PETSC_OPTIONS", options)
    return command("solve", *PROBLEMS[model], "--json", cwd=tmp_path)


@pytest.mark.slow
@both_models
@pytest.mark.parametrize("kind", ["newtonls", "newtontr"])
def test_other_types_of_snes_find_the_minimum(kind, model, monkeypatch, tmp_path):
    done = solve_with(
        f"-femshell_snes_type {kind} -femshell_snes_view", model, monkeypatch, tmp_path
    )
    assert f"type: {kind}" in done.stderr
    assert json.loads(done.stdout)["theta_deg"] == pytest.approx(THETA_DEG[model], abs=0.03)


@pytest.mark.slow
@both_models
@pytest.mark.parametrize(
    "options",
    [
        "-femshell_snes_type ksponly",
        "-femshell_snes_convergence_test skip -femshell_snes_max_it 1",
        "-femshell_snes_convergence_test default -femshell_snes_atol 9",
        "-femshell_ksp_type richardson -femshell_ksp_max_it 0",
    ],
)
def test_no_option_makes_a_wrong_state_pass(options, model, monkeypatch, tmp_path):
    done = solve_with(options, model, monkeypatch, tmp_path)
    report = json.loads(done.stdout)
    assert done.returncode == (0 if report["converged"] else 1)
    assert not report["converged"] or report["theta_deg"] == pytest.approx(
        THETA_DEG[model], abs=0.03
    )


def eigenvalues(modes, kind):
    return [mode["eigenvalue"] for mode in modes if mode["kind"] == kind and not mode["rigid"]]


def test_the_modes_on_the_flat_disc():
    state = femshell.solve("disc", k=1.5, starts=1, stability=True)
    radius, h, modes = exact.disc_radius(2), 1e-4, state.figures["modes"]
    steps = h * np.array([[1, 0], [1j, 0], [0, 1], [0, 1j]])

    def energy(step):
        return 1.5 * exact.disc_energy([0.5, 0.5], np.array([radius, -radius]) + step)

    hessian = [
        [energy(a + b) - energy(a - b) - energy(b - a) + energy(-a - b) for a in steps]
        for b in steps
    ]
    known = np.linalg.eigvalsh(np.array(hessian) / (4 * h**2))
    assert eigenvalues(modes, "defects") == pytest.approx(known[1:], rel=5e-3)
    assert sum(mode["rigid"] for mode in modes) == 1
    # The square of the first zero of the Bessel function J₀.
    assert eigenvalues(modes, "field")[0] == pytest.approx(1.5 * 2.404826**2, rel=1e-3)
    assert state.figures["stable"] is True


def held_modes(problem, centres):
    """The stability of defects at `centres`, which a solve would leave if they were unstable."""
    settings = SharpSettings.of(
        sharp_model(problem, sample_sites(problem.surface.chart)), problem.surface, 0.001, 3
    )
    defects = ChartDefects(centres, np.full(2, 0.5), np.zeros(2, dtype=bool))
    layout = Layout(settings.chart, defects, LayoutSizing(settings, 0.5)(defects), None)
    with Newton(SharpEnergy(settings, layout, 1, MPI.COMM_SELF)) as newton:
        motion = SharpMotion(newton, np.zeros(4), smoothest(newton, 0.0))
        return motion.value(np.zeros(4)), stability(motion, np.zeros(4))


def test_defects_on_an_ellipses_short_axis_are_unstable():
    problem = Problem(femshell.Graph("x"), rims=(Rim(90.0),))

    def on_short_axis(y):
        return held_modes(problem, np.array([1j * y, -1j * y]))

    best = minimize_scalar(
        lambda y: on_short_axis(y)[0], bounds=(0.4, 0.8), options={"xatol": 0.02}
    )
    saddle = on_short_axis(best.x)[1]
    assert saddle.stable is False
    assert [mode.kind for mode in saddle.modes if mode.eigenvalue < 0] == ["defects"]
    assert held_modes(problem, np.array([0.793344, -0.793344]) + 0j)[1].stable is True


def test_the_errors_cover_a_flat_valley():
    """A slight tilt all but frees the pair's turn, which takes Θ from 90° to 89.4° and back."""
    flat = femshell.solve("z=0.01*x", degree=2, mesh_size=0.25, starts=1)
    assert flat.figures["flat_valley"] is True
    assert "hardly depends" in flat.summary()
    radius = exact.disc_radius(2)
    miss = np.abs(np.abs(flat.defects[0].position[:2]) - [radius, 0]).max()
    assert flat.figures["position_error"] > miss
    assert flat.theta_error_deg > abs(flat.theta_deg - (90 - np.degrees(np.arctan(0.01))))
    assert femshell.solve("z=0.5*x", starts=1).figures["flat_valley"] is False


@pytest.mark.slow
def test_the_pairs_of_a_long_spheroid_turn_to_right_angles():
    """The turn changes the energy by 1 part in 50,000."""
    rho, z, phi = 0.416, 1.819, np.radians([0, 180, 45, 225])
    defects = [
        (0.5, rho * np.cos(a), rho * np.sin(a), s * z)
        for a, s in zip(phi, (1, 1, -1, -1), strict=True)
    ]
    state = femshell.solve("ellipsoid:2", defects=defects)
    north, south = (complex(*state.defects[i].position[:2]) for i in (0, 2))
    assert abs(np.degrees(np.angle(north / south))) == pytest.approx(90, abs=2)
    assert state.figures["flat_valley"] is False
