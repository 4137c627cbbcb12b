"""What a run of a shell that deforms keeps, writes and refuses, and how it stops and resumes."""

import re

import numpy as np
import pytest
import pyvista
import ufl
from dynamics.test_motion import SWIRL, series
from dynamics.test_runs import kill_at_frame, tracks
from output.test_view import browse, slide_to
from PIL import Image
from pytest import approx
from support import command, report
from tools import needs

import femshell
from femshell.discretisation import shell_faults

SOFT = ["evolve", "ellipsoid:1.6", "--core", 0.35, "--bending", 0.3, "--activity", 10]
SOFT += ["--friction", 1, "--keep-volume", "--initial", SWIRL, "--interval", 0.02]
SOFT += ["--tolerance", 0.004, "--coupling", 0]


def squeeze(at):
    """A pressure on both faces, near the axis."""
    x, y, z = at.position
    return 300 * z * at.normal[2] * ufl.exp(-4 * (x * x + y * y))


@pytest.fixture(scope="module")
def rounding(tmp_path_factory):
    """A long shell that becomes a sphere, with a dye that hardly diffuses."""
    folder = tmp_path_factory.mktemp("rounding")
    dye = femshell.Scalar("dye", initial="1 + z/2", conserved=True, mobility=1e-6)
    femshell.evolve(
        "ellipsoid:2.8", 0.4, core=0.4, bending=8, friction=1, activity=1, unknowns=[dye],
        initial="1, 0.2, 0.3*x", interval=0.05, out=folder,
    )  # fmt: skip
    return folder


def frames(folder):
    reader = pyvista.get_reader(folder / "history/frames.pvd")
    for value in reader.time_values:
        reader.set_active_time_value(value)
        yield reader.read()[0]


def height(image, middle, white):
    """In pixels, the longest stretch darker than `white` in the columns round a `middle` one."""
    column = np.array(image.convert("L"))[:, middle - 10 : middle + 10].mean(axis=1)
    return max(map(len, re.findall("1+", "".join(map(str, (column < white).astype(int))))))


@pytest.mark.slow
def test_new_cells_keep_the_area_the_dye_and_the_defects(rounding):
    last, first = femshell.load(rounding), femshell.read_surface("ellipsoid:2.8")
    assert last.figures["remeshings"] > 0
    assert series(rounding)["reduced_volume"][[0, -1]] == approx([0.8, 1], abs=0.01)
    assert last.surface.area == approx(first.area, rel=1e-4)
    assert last.figures["means"]["dye"] == approx(1, abs=1e-5)
    # A flow that stretches nothing keeps the integral of any function of the dye.
    spreads = []
    for frame in frames(rounding):
        frame["square"] = (frame["dye"] - 1) ** 2
        spreads.append(frame.integrate_data()["square"][0] / frame.area)
    assert spreads == approx([spreads[0]] * 9, rel=5e-3)
    late = [row for row in tracks(rounding) if float(row["time"]) > 0.1]
    assert len({row["id"] for row in late}) == 4 and not any(row["event"] for row in late)


@pytest.mark.slow
def test_the_frames_move_at_their_velocity(rounding):
    first, second, *_, last = frames(rounding)
    assert np.ptp(first.points[:, 2]) == approx(5.6, abs=0.02)
    assert np.ptp(last.points[:, 2]) < 3.5
    second["outflow"] = np.sum(second["velocity"] * second["normals"], axis=1)
    rows, area = series(rounding), femshell.load(rounding).surface.area
    rate = np.interp(0.05, rows["time"], np.gradient(rows["reduced_volume"], rows["time"]))
    inflation = rate * area**1.5 / (6 * np.sqrt(np.pi))
    assert second.integrate_data()["outflow"][0] == approx(inflation, rel=0.03)


@pytest.mark.slow
def test_the_last_frame_is_a_surface_and_a_start(rounding, tmp_path):
    last = femshell.load(rounding)
    fixed = report("solve", rounding, "--core", 0.4, "--start", rounding, out=tmp_path / "fixed")
    assert 0.9 < fixed["energy"] / (last.energy - last.figures["bending_energy"]) < 1.001
    words = ["--core", 0.4, "--bending", 8, "--friction", 1, "--time", 1e-4, "--interval", 1]
    again = report("evolve", "ellipsoid:2.8", "--start", rounding, *words, out=tmp_path / "again")
    assert again["energy"] == approx(last.energy, rel=1e-4)
    with pytest.raises(femshell.InputError, match="area"):
        femshell.evolve("ellipsoid:1", 1, core=0.4, bending=1, start=last)


@pytest.mark.slow
@needs("chromium")
def test_the_page_shows_the_shape_of_each_frame_in_a_browser(rounding, tmp_path):
    page, heights = tmp_path / "page.html", []
    femshell.play(rounding, page, view=(0, 0))
    for index in (0, 8):
        document, seen = browse(page, tmp_path, slide_to(index))
        assert f">t = {index * 0.05:g}</output>" in document and seen.ink > 0.005
        heights.append(height(Image.open(tmp_path / "shot.png"), 500, white=253))
    last = np.ptp(femshell.load(rounding).field.points[:, 2])
    assert heights[1] / heights[0] == approx(last / 5.6, rel=0.04)


@pytest.mark.slow
def test_a_movie_keeps_one_scale(rounding, tmp_path):
    femshell.play(rounding, tmp_path / "run.gif", view=(0, 0))
    movie, heights = Image.open(tmp_path / "run.gif"), []
    for index in (0, 8):
        movie.seek(index)
        heights.append(height(movie, movie.width // 4, white=252))
    last = np.ptp(femshell.load(rounding).field.points[:, 2])
    assert heights[1] / heights[0] == approx(last / 5.6, rel=0.04)


@pytest.mark.slow
def test_a_shell_that_touches_itself_stops_there_and_keeps_its_history(tmp_path):
    with pytest.raises(femshell.ConvergenceError, match="touches itself") as caught:
        femshell.evolve(
            "ellipsoid:0.6", 1, core=0.4, bending=2, friction=10, terms=[squeeze], interval=0.01,
            out=tmp_path,
        )  # fmt: skip
    when, *place = map(float, re.findall(r"-?\d[\d.e-]*", str(caught.value)))
    assert np.linalg.norm(place) < 0.3
    *_, last = kept = list(frames(tmp_path))
    assert 0 < when - 0.01 * (len(kept) - 1) < 0.0101
    assert np.abs(last.points[np.hypot(*last.points.T[:2]) < 0.1, 2]).max() < 0.1
    assert command("view", tmp_path, "--html", tmp_path / "page.html").returncode == 0


@pytest.mark.slow
def test_a_neck_is_named_with_its_place(monkeypatch):
    def belt(at):
        x, y, z = at.position
        return 300 * ufl.exp(-4 * z * z) * ufl.sqrt(x * x + y * y + 1e-6)

    monkeypatch.setattr(shell_faults, "_SHARPEST", 6)  # the true limit takes minutes to reach
    with pytest.raises(femshell.ConvergenceError, match="neck") as caught:
        femshell.evolve("ellipsoid:2", 1, core=0.4, bending=1, friction=30, terms=[belt])
    _, radius, x, y, z = map(float, re.findall(r"-?\d[\d.e-]*", str(caught.value)))
    assert np.hypot(x, y) == approx(radius, rel=0.2) and abs(z) < 0.4


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_result_on_any_ranks(tmp_path):
    whole, killed = tmp_path / "whole", tmp_path / "killed"
    expected = report(*SOFT, "--time", 0.3, out=whole)
    assert expected["remeshings"] > 0
    kill_at_frame(7, *SOFT, "--time", 0.3, out=killed)
    assert report(*SOFT, "--time", 0.3, "--resume", out=killed)["energy"] == expected["energy"]
    for name in ("series.csv", "tracks.csv", "frame-00015.vtu"):
        assert (killed / "history" / name).read_bytes() == (whole / "history" / name).read_bytes()
    one = report(*SOFT, "--time", 0.44, "--resume", out=whole)
    two = report(*SOFT, "--time", 0.44, "--resume", out=killed, ranks=2)
    assert two["remeshings"] > expected["remeshings"]
    assert (two["energy"], two["rms_speed"]) == approx((one["energy"], one["rms_speed"]), rel=1e-3)
    volumes = series(killed)["reduced_volume"]
    assert volumes == approx(volumes[0], rel=1e-6)


@pytest.mark.parametrize(
    "surface, settings, cause",
    [
        ("disc", {}, "rim"),
        ("ellipsoid:1", {"keep_volume": True}, "sphere"),
        ("ellipsoid:2", {"keep_volume": True, "bending": None}, "bending"),
        ("ellipsoid:1", {"spontaneous_curvature": 1, "bending": None}, "bending"),
        ("ellipsoid:1", {"bending": -1}, "bending"),
        ("ellipsoid:1", {"volume": 0.9}, "volume"),
        ("ellipsoid:1", {"temperature": 0.1}, "temperature"),
        ("ellipsoid:1", {"pins": [(1, 0, 0, 1)]}, "pin"),
    ],
)
def test_refusals(surface, settings, cause):
    with pytest.raises(femshell.InputError, match=cause):
        femshell.evolve(surface, 1, **{"core": 0.5, "bending": 1} | settings)
