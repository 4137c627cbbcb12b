"""What a run writes, how it resumes, and what it refuses."""

import csv
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import pyvista
from output.test_view import browse, slide_to
from PIL import Image
from pytest import approx
from support import command, report
from tools import needs

import femshell
from femshell.model.functions import PointFunction

ACTIVE = ["evolve", "ellipsoid:1", "--core", 0.3, "--mesh-size", 0.6, "--activity", 10]
ACTIVE += ["--interval", 0.02, "--seed", 2, "--tolerance", 0.01]
PAIR = {"core": 0.1, "mesh_size": 0.2, "rim": "free", "viscosity": 1, "interval": 0.03}
PAIR |= {"defects": [(0.5, 0.12, 0.16), (-0.5, -0.12, -0.16)], "tolerance": 0.01}


def tracks(folder):
    with (folder / "history/tracks.csv").open() as file:
        return list(csv.DictReader(file))


def kill_at_frame(frame, *arguments, out):
    """Start a run, and kill it once it has written a `frame`."""
    words = [sys.executable, "-m", "femshell", *map(str, arguments), "--out", out]
    with subprocess.Popen(words) as process:
        while process.poll() is None and not (out / f"history/frame-{frame:05}.vtu").exists():
            time.sleep(0.002)
        process.kill()
    assert process.returncode == -signal.SIGKILL


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two opposite defects that annihilate."""
    folder = tmp_path_factory.mktemp("pair")
    femshell.evolve("disc", 0.09, out=folder, **PAIR)
    return folder


def test_tracks_keep_their_identity_until_they_annihilate(pair):
    rows = tracks(pair)
    assert {(row["id"], row["charge"]) for row in rows} == {("0", "0.5"), ("1", "-0.5")}
    assert [row["event"] for row in rows if row["event"]] == 2 * ["start"] + 2 * ["annihilation"]
    assert rows[-1]["time"] == rows[-2]["time"]
    assert not femshell.load(pair).defects


@pytest.mark.parametrize("sign", [1, -1])
def test_the_director_is_radial_along_a_defects_orientation(sign, tmp_path):
    def half(points):
        w = points[:, 0] - 0.1 + 1j * sign * (points[:, 1] - 0.05)
        w = np.sqrt(w * np.exp(1j))
        return np.column_stack([w.real, w.imag, 0 * w.real])

    femshell.evolve(
        "disc", 1e-4, core=0.3, mesh_size=0.4, rim="free", initial=half, interval=1, out=tmp_path
    )
    first = tracks(tmp_path)[0]
    angle = np.arctan2(float(first["py"]), float(first["px"]))
    assert np.exp(1j * (2 - sign) * angle) == approx(np.exp(1j), abs=0.01)


def test_vtk_reads_the_frames_as_a_series_with_the_velocity(pair):
    reader = pyvista.get_reader(pair / "history/frames.pvd")
    assert reader.time_values == [0, 0.03, 0.06, 0.09]
    reader.set_active_time_value(0.03)
    frame = reader.read()[0]
    frame["square"] = np.sum(frame["velocity"] ** 2, axis=1)
    rows = np.genfromtxt(pair / "history/series.csv", delimiter=",", names=True)
    (speed,) = rows["rms_speed"][rows["time"] == 0.03]
    assert np.sqrt(frame.integrate_data()["square"][0] / frame.area) == approx(speed, rel=0.05)


def test_an_earlier_run_and_other_files_are_safe(pair, tmp_path):
    before = (pair / "history/series.csv").read_bytes()
    for changes, message in [
        ({}, "already holds"),
        ({"resume": True, "viscosity": 2}, "viscosity was 1.0"),
        ({"resume": True, "time": 0.01}, "the run is at 0.09"),
    ]:
        with pytest.raises(femshell.InputError, match=message):
            femshell.evolve("disc", out=pair, **PAIR | {"time": 1} | changes)
    assert (pair / "history/series.csv").read_bytes() == before
    (tmp_path / "history").mkdir()
    (tmp_path / "history/series.csv").write_text("mine")
    with pytest.raises(femshell.InputError, match="in the way"):
        femshell.evolve("disc", 1, out=tmp_path, overwrite=True, **PAIR)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"time": 0}, "positive"),
        ({"viscosity": 0}, "positive"),
        ({"friction": 1}, "give a viscosity"),
        ({"activity": 1, "symmetry": 1}, "need a nematic"),
        ({"mesh_size": 2}, "cannot resolve the core"),
        ({"activity": 1e4, "mesh_size": 0.3}, "cannot resolve the active length"),
        ({"core": 1e-5}, "memory"),
        ({"degree": 1}, "degree 2 or 3"),
        ({"initial": "1, 2"}, "three expressions"),
        ({"initial": "log(x), 0, 0"}, "not finite"),
        ({"initial": "x, y, z"}, "tangent"),
        ({"initial": "1, 0, 0", "defects": [(1, 0, 0, 1)]}, "one start"),
        ({"defects": [(1, 0, 0, 1)]}, "Euler"),
        ({"starts": 3}, "no keyword"),
        ({"resume": True}, "name the folder"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(femshell.InputError, match=message):
        femshell.evolve("ellipsoid:1", **{"time": 1, "core": 0.3} | settings)


def test_commas_in_brackets_do_not_part_the_initial_field():
    field = PointFunction.of("it", "(atan2(y, x), 1, hypot(x, z))", is_vector=True)
    assert field.name == "atan2(y, x), 1, hypot(x, z)"


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_result_on_any_ranks(tmp_path):
    whole, killed = tmp_path / "whole", tmp_path / "killed"
    expected = report(*ACTIVE, "--time", 0.4, out=whole)
    kill_at_frame(3, *ACTIVE, "--time", 0.4, out=killed)
    assert "--resume" in command(*ACTIVE, "--time", 0.4, "--out", killed).stderr
    assert report(*ACTIVE, "--time", 0.4, "--resume", out=killed)["energy"] == expected["energy"]
    for name in ("series.csv", "tracks.csv", "frames.pvd", "frame-00020.vtu"):
        assert (killed / "history" / name).read_bytes() == (whole / "history" / name).read_bytes()
    one = report(*ACTIVE, "--time", 0.5, "--resume", out=whole)
    two = report(*ACTIVE, "--time", 0.5, "--resume", out=killed, ranks=2)
    assert (two["energy"], two["rms_speed"]) == approx((one["energy"], one["rms_speed"]), rel=1e-6)


@pytest.mark.slow
@needs("chromium")
def test_the_slider_plays_the_run_in_a_browser(pair, tmp_path):
    page = tmp_path / "page.html"
    femshell.play(pair, page)
    document, first = browse(page, tmp_path)
    assert ">t = 0</output>" in document and first.defect > 0
    document, last = browse(page, tmp_path, slide_to(3))
    assert ">t = 0.09</output>" in document and last.defect == 0 and last.ink > 0.01
    assert re.search('id="legend">no defects<', document)


@pytest.mark.slow
def test_a_movie_has_every_frame(pair, tmp_path):
    done = command("view", pair, "--colour", "speed", "--movie", tmp_path / "pair.gif")
    assert done.returncode == 0, done.stderr
    assert Image.open(tmp_path / "pair.gif").n_frames == 4
    with pytest.raises(femshell.InputError, match="no run in time"):
        femshell.play(tmp_path, tmp_path / "none.gif")
