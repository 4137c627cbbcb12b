"""Time steps under PETSc's options, and where the energy has no value."""

import math

import pytest
import ufl
from petsc4py import PETSc
from pytest import approx
from scipy.integrate import solve_ivp
from support import python, report

import femshell
from femshell.discretisation.petsc import default_options

# A uniform order on a flat disc stays uniform, so it obeys one ordinary differential equation.
UNIFORM = {"core": 0.5, "mesh_size": 0.8, "rim": "free", "initial": "0.7, 0, 0", "interval": 1}
START = math.tanh(0.7**2)
# For s = |z|²: an energy that ends at s = 1.25, and its derivative.
WALLS = {
    "root": (lambda s: -0.5 * ufl.sqrt(1.25 - s), lambda s: 0.25 / math.sqrt(1.25 - s)),
    "logarithm": (lambda s: -0.01 * ufl.ln(1.25 - s), lambda s: 0.01 / (1.25 - s)),
}


def order_after(time, **settings):
    return femshell.evolve("disc", time, **UNIFORM | settings).field.order


def exact_order(time, slope=lambda s: 0):
    """From ż = (1 − z²)z/ξ² − 2p²z·V′(z²), for a further term V."""

    def rate(_, z):
        return (1 - z**2) * z / 0.5**2 - 8 * z * slope(min(z[0] ** 2, 1.25 - 1e-12))

    return solve_ivp(rate, (0, time), [START], "Radau", rtol=1e-9, atol=1e-12).y[0, -1]


def options(text):
    return default_options(**dict((*word.split("="), None)[:2] for word in text.split()))


@pytest.mark.parametrize(
    "given",
    [
        "",
        "ksp_type=cg pc_type=gamg",
        "ksp_type=richardson ksp_max_it=1 pc_type=none",
        "pc_type=jacobi ksp_diagonal_scale ksp_initial_guess_nonzero",
        "snes_type=newtonls snes_max_it=0 snes_mf",
        "snes_lag_jacobian=-1 snes_fd snes_atol=1e9",
    ],
)
def test_options_for_other_solvers_leave_the_answer_right_and_stay_set(given):
    with options(given):
        before = PETSc.Options().getAll()
        assert order_after(0.3) == approx(exact_order(0.3), abs=1e-3)
        assert PETSc.Options().getAll() == before


@pytest.mark.parametrize(
    "given",
    [
        *("ts_type=euler", "ts_rosw_type=2m", "ts_adapt_type=none", "ts_atol=1", "ts_rtol=1"),
        *("ts_max_steps=1", "ts_max_time=0.01", "ts_dt=1", "ts_adapt_dt_min=1", "TS_TYPE=beuler"),
    ],
)
def test_options_for_the_steps_are_refused_by_name(given, tmp_path):
    with options(given), pytest.raises(femshell.InputError, match=given.partition("=")[0]):
        order_after(0.3, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_monitors_and_views_speak_and_change_nothing(tmp_path):
    names = ("ts_monitor", "ts_view", "snes_monitor", "ksp_converged_reason")
    with options(" ".join(f"{name}=ascii:{tmp_path / name}" for name in names)):
        watched = order_after(0.3)
    assert (watched == order_after(0.3)).all()
    assert all((tmp_path / name).read_text() for name in names)


@pytest.mark.parametrize("watch", ["", "snes_monitor ksp_monitor"])
@pytest.mark.parametrize("wall", WALLS)
def test_a_step_beyond_the_energys_domain_is_shortened(wall, watch):
    energy, slope = WALLS[wall]
    terms = [lambda at: energy(at.order_squared) - 3 * at.order_squared]
    with options(watch):
        order = order_after(1, terms=terms, tolerance=0.05)
    assert order == approx(exact_order(1, lambda s: slope(s) - 3), abs=1e-3)


def test_an_order_that_leaves_the_energys_domain_is_not_blamed_on_the_mesh():
    terms = [lambda at: ufl.sqrt(1.25 - at.order_squared) ** 3 - 3 * at.order_squared]
    with pytest.raises(femshell.ConvergenceError, match="not finite"):
        order_after(1, terms=terms)


def test_a_start_outside_the_energys_domain_is_refused():
    with pytest.raises(femshell.InputError, match="not finite"):
        order_after(1, terms=[lambda at: -ufl.ln(at.order_squared - 0.24)])


@pytest.mark.slow
def test_the_manuals_iterative_solver_leaves_the_report_as_it_is(monkeypatch, tmp_path):
    usual = femshell.evolve("ellipsoid:0.75", 0.3, core=0.3, seed=1, interval=1)
    monkeypatch.setenv("PETSC_OPTIONS", "-femshell_ksp_type cg -femshell_pc_type gamg")
    words = ("evolve", "ellipsoid:0.75", "--time=0.3", "--core=0.3", "--seed=1", "--interval=1")
    assert report(*words, out=tmp_path)["energy"] == approx(usual.energy, rel=1e-9)


@pytest.mark.slow
def test_two_ranks_shorten_a_step_together_and_mumps_stays_exact(monkeypatch):
    rough = "-{0}mat_mumps_icntl_35 2 -{0}mat_mumps_cntl_7 0.5 -{0}mat_mumps_cntl_4 1e3"
    monkeypatch.setenv("PETSC_OPTIONS", f"{rough.format('')} {rough.format('femshell_')}")
    script = f"""
import femshell, ufl
wall = lambda at: -0.5 * ufl.sqrt(1.25 - at.order_squared) - 3 * at.order_squared
state = femshell.evolve("disc", 1, terms=[wall], tolerance=0.05, **{UNIFORM})
if state.comm.rank == 0: print(state.field.order.mean())
"""
    done = python("-c", script, ranks=2, timeout=300)
    assert done.returncode == 0, done.stderr
    exact = exact_order(1, lambda s: WALLS["root"][1](s) - 3)
    assert float(done.stdout.split()[0]) == approx(exact, abs=1e-3)
