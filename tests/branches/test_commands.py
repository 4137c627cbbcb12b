"""`follow` and `barrier` as commands: their files, ranks, interruptions and refusals."""

import csv
import json
import logging

import pytest
from branches.problems import CYLINDER, tilted
from PIL import Image
from pytest import approx
from support import command, refusal, report

import femshell

PROBLEM = ("cylinder:2", "--rim", "tangent", "--core", 0.1, "--mesh-size", 0.6, "--starts", 1)
FOLLOW = ("follow", *PROBLEM, "--vary", "hz", "--range", 1, 1.4, "--measure", "tilt=nz^2")


def follow(**more):
    keywords = CYLINDER | {"starts": 1, "measure": "tilt=nz^2"} | more
    return femshell.follow("cylinder:2", "hz", (1, 1.4), **keywords)


@pytest.fixture(scope="module")
def whole():
    return follow()


def assert_same(found, whole):
    assert [e["kind"] for e in found["events"]] == [e["kind"] for e in whole.events]
    assert found["events"][0]["value"] == approx(whole.events[0]["value"], abs=1e-6)
    for branch, known in zip(found["branches"], whole.branches, strict=True):
        end, known_end = branch["points"][-1], known["points"][-1]
        assert (end["energy"], end["index"]) == (approx(known_end["energy"]), known_end["index"])
        assert end["measures"] == approx(known_end["measures"], abs=1e-6)


def test_two_ranks_write_the_diagram_of_one(whole, tmp_path):
    found = report(*FOLLOW, out=tmp_path, ranks=2)
    assert_same(found, whole)
    with (tmp_path / "branches.csv").open() as table:
        rows = list(csv.DictReader(table))
    points = [point for branch in found["branches"] for point in branch["points"]]
    assert [float(row["energy"]) for row in rows] == [point["energy"] for point in points]
    assert Image.open(tmp_path / "picture.png").width > 500
    state = femshell.load(tmp_path / found["events"][0]["result"])
    assert state.inputs["field"][2] == approx(found["events"][0]["value"], abs=1e-4)
    assert state.energy == approx(found["events"][0]["energy"], abs=1e-4)


@pytest.mark.parametrize("steps", [2, 6, 9])
def test_an_interrupted_run_goes_on(whole, steps, tmp_path, caplog):
    calls = []

    def counted(record):
        calls.extend([record] * str(record.msg).startswith("following branch"))
        if len(calls) == steps + 1:
            calls.append(None)
            raise KeyboardInterrupt
        return True

    caplog.set_level(logging.INFO, "femshell")
    log = logging.getLogger("femshell.progress")
    log.addFilter(counted)
    try:
        with pytest.raises(KeyboardInterrupt):
            follow(out=tmp_path)
        with pytest.raises(femshell.InputError, match="core"):
            follow(out=tmp_path, resume=True, core=0.2)
        resumed = follow(out=tmp_path, resume=True)
    finally:
        log.removeFilter(counted)
    assert_same(resumed.report(), whole)
    # No step is taken twice.
    assert len(calls) - 2 <= len(whole["hz"])
    again = follow(out=tmp_path, resume=True)
    assert again.branches == resumed.branches
    assert again.state(0).energy == resumed.state(0).energy


def test_a_branch_that_cannot_go_on_keeps_what_it_has():
    def surface(length):
        if 1.9 < length < 2.3:
            raise femshell.InputError("no such tube is made")
        return femshell.Cylinder(length)

    diagram = femshell.follow(
        surface, "length", (1.6, 2.4), field=(0, 0, 1.8), branches=1, **CYLINDER
    )
    (branch,) = diagram.branches
    assert "no such tube" in branch["failure"] and not diagram.complete
    assert diagram["length"][0] == 1.6 and 1.88 < diagram["length"][-1] <= 1.9


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--vary", "symmetry", "--range", 1, 2), "continuous"),
        (("--vary", "nothing", "--range", 1, 2), "nothing"),
        (("--vary", "hz", "--range", 1, 1), "differ"),
        (("--vary", "k", "--range", 1, -1), "negative|positive"),
        (("--vary", "hz", "--range", 1, 2, "--model", "sharp"), "finite"),
        (("--vary", "hz", "--range", 1, 2, "--branches", 0), "branches"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(words, cause, tmp_path):
    line = refusal("follow", *PROBLEM, *words, cwd=tmp_path)
    assert any(word in line for word in cause.split("|"))
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_barrier_on_two_ranks_is_stored_and_played(tmp_path):
    problem = CYLINDER | {"field": (0, 0, 1.5)}
    ends = [femshell.solve("cylinder:2", start=tilted(sign), **problem) for sign in (1, -1)]
    a, b = (state.save(tmp_path / name) for state, name in zip(ends, "ab", strict=True))
    found = report("barrier", a, b, "--mesh-size", 0.6, out=tmp_path / "top", ranks=2)
    assert found["barrier"] == approx(femshell.barrier(*ends).figures["barrier"], abs=1e-4)
    assert femshell.load(tmp_path / "top").figures["path"] == found["path"]
    files = "--html", tmp_path / "path.html", "--movie", tmp_path / "path.gif"
    assert command("view", tmp_path / "top", *files).returncode == 0
    page = (tmp_path / "path.html").read_text()
    data = json.loads(page.partition('id="data"')[2].partition(">")[2].partition("</script")[0])
    assert [float(f["time"]) for f in data["frames"]] == approx(found["path_lengths"], abs=1e-5)
    assert Image.open(tmp_path / "path.gif").n_frames == len(found["path"])
    # The saddle starts its own branch.
    diagram = femshell.follow(
        "cylinder:2", "hz", (1.5, 1.1), start=tmp_path / "top", branches=1, **CYLINDER
    )
    assert diagram["index"][[0, -1]].tolist() == [1, 0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ("solve", "ellipsoid:0.8", "--core", 0.06, "--index", 1, "--starts", 1),
        ("solve", "ellipsoid:1", "--core", 0.25, "--bending", 5, "--index", 1, "--starts", 1),
    ],
)
def test_a_saddle_is_the_same_on_two_ranks(words, tmp_path):
    one, two = (report(*words, out=tmp_path / str(n), ranks=n) for n in (1, 2))
    assert one["index"] == two["index"] == 1
    assert abs(one["energy"] - two["energy"]) < one["energy_error"] + two["energy_error"]
