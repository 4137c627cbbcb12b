"""The errors that `check` gives a run in time."""

import math

import numpy as np
import pytest
from dynamics.test_motion import SWIRL
from dynamics.test_shapes import gap
from support import report

import femshell

ACTIVE = {"core": 0.4, "activity": 8, "friction": 0.5, "initial": SWIRL, "interval": 0.03}


def test_without_a_check_no_error_is_claimed():
    figures = femshell.evolve("ellipsoid:1", 0.001, **ACTIVE).figures
    assert figures["energy_error"] is figures["position_error"] is figures["parting_time"] is None
    assert any("no error" in note for note in figures["notes"])


def test_a_run_with_noise_cannot_be_checked():
    with pytest.raises(femshell.InputError, match="noise"):
        femshell.evolve("ellipsoid:1", 1, temperature=0.01, check=True, **ACTIVE)


def test_the_error_covers_that_from_the_logistic_law():
    state = femshell.evolve(
        "disc", 0.2, core=0.4, rim="free", initial="0.5, 0, 0", mesh_size=0.5, tolerance=0.02,
        interval=0.1, check=True,
    )  # fmt: skip

    def energy(square):
        return (1 - square) ** 2

    growth = math.exp(2 * 0.2 / 0.4**2) / (math.tanh(0.5**2) ** -2 - 1)
    exact = state.energy * energy(growth / (1 + growth)) / energy(state.field.order.mean() ** 2)
    assert 1 < state.figures["energy_error"] / abs(state.energy - exact) < 10


@pytest.mark.slow
@pytest.mark.parametrize("shape", [{}, {"bending": 1}])
def test_the_errors_cover_the_distance_to_a_much_finer_run(shape):
    rough = femshell.evolve(
        "ellipsoid:1.2", 0.12, mesh_size=0.6, tolerance=0.01, check=True, **ACTIVE | shape
    )
    fine = femshell.evolve("ellipsoid:1.2", 0.12, mesh_size=0.16, tolerance=1e-4, **ACTIVE | shape)
    misses = {"position": gap(rough, fine)}
    for name in ["energy", "rms_speed", *["reduced_volume", "bending_energy"] * bool(shape)]:
        misses[name] = abs(rough.figures[name] - fine.figures[name])
    for name, miss in misses.items():
        assert miss < rough.figures[f"{name}_error"] < 30 * miss, name
    assert rough.figures["parting_time"] is None
    assert not any("no error" in note for note in rough.figures["notes"])


@pytest.mark.slow
def test_a_chaotic_run_says_when_it_parts_and_gives_no_later_error(tmp_path):
    found = report(
        "evolve", "ellipsoid:1", "--core", 0.2, "--activity", 60, "--viscosity", 0.3,
        "--mesh-size", 0.4, "--time", 0.5, "--tolerance", 0.03, "--interval", 0.02, "--check",
        out=tmp_path,
    )  # fmt: skip
    rows = np.genfromtxt(tmp_path / "history/check.csv", delimiter=",", names=True)
    assert 0.02 < found["parting_time"] < 0.5
    assert (rows["position"][rows["time"] >= found["parting_time"]] > 0.2).all()
    assert found["energy_error"] is found["position_error"] is None


@pytest.mark.slow
def test_a_finished_run_can_be_checked_later_on_other_ranks(tmp_path):
    words = ["evolve", "ellipsoid:1.2", "--core", 0.4, "--activity", 8, "--initial", SWIRL]
    words += ["--time", 0.06, "--interval", 0.03, "--mesh-size", 0.6]
    at_once = report(*words, "--check", out=tmp_path / "once")
    report(*words, out=tmp_path / "later")
    later = report(*words, "--check", "--resume", out=tmp_path / "later", ranks=2)
    for name in ("energy_error", "rms_speed_error", "position_error"):
        assert later[name] == pytest.approx(at_once[name], rel=1e-3)
    report(*words, "--time", 0.09, "--resume", out=tmp_path / "later")
    assert not (tmp_path / "later/history/check.csv").exists()
