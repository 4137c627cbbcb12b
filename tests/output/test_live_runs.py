"""Commands that write as they go lose no run: not to a second one, to --resume or to a failure."""

import contextlib
import functools
import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import command, report

import femshell
from femshell import ConvergenceError, InputError
from femshell.io.results import publishing, resuming
from femshell.io.results.folder import output_folder
from femshell.io.results.partial import is_live
from femshell.parallel import SingleProcess

MD = {"size": 3.6, "walls": "smooth", "frame_every": 250, "burn_in": 0, "threads": 1}
DISC = {"rim": "free", "mesh_size": 0.8}


def evolve(out, variant=1, **flags):
    settings = DISC | {"core": 0.5, "initial": "0.7, 0, 0", "k": variant}
    return femshell.evolve("disc", 0.06 / variant, interval=0.01, out=out, **settings, **flags)


def md(out, variant=1, **flags):
    return femshell.md.simulate("ellipsoid:1.4", steps=750, seed=variant, out=out, **MD, **flags)


def sweep(out, variant=1, **flags):
    values, settings = range(variant, 4), DISC | {"starts": 1, "stretch": 1, "keep_fields": True}
    return femshell.sweep("disc", "k", values, out=out, **settings, **flags)


RUNS = (evolve, md, sweep)
each_command = pytest.mark.parametrize("run", RUNS)


@pytest.fixture(scope="module", autouse=True)
def no_pictures():
    with pytest.MonkeyPatch.context() as patch:
        for name in ("state.write_picture", "plot.rods.draw_views", "plot.director_map.draw_map"):
            patch.setattr(f"femshell.{name}", lambda *_: None)
        patch.setattr("femshell.studies.sweep.result.Sweep._draw", lambda *_: None)
        yield


@pytest.fixture(scope="module")
def whole(tmp_path_factory, no_pictures):
    """The folders of unbroken runs, by command and variant."""
    folders = {(run, n): tmp_path_factory.mktemp("whole") for run in RUNS for n in (1, 2)}
    for (run, variant), folder in folders.items():
        run(folder, variant)
    return folders


@pytest.fixture(scope="module")
def state(whole):
    return femshell.load(whole[evolve, 2])


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in found}


def assert_same_run(folder, expected):
    """Archives hold the time of their writing, and a report the libraries loaded and checksums."""
    ours, theirs = files(folder), files(expected)
    assert ours.keys() == theirs.keys()
    for name in ours:
        if name.endswith((".csv", ".vtu", ".pvd", ".xyz")):
            assert ours[name] == theirs[name], name
    assert json.loads(ours["report.json"])["inputs"] == json.loads(theirs["report.json"])["inputs"]


@contextlib.contextmanager
def midway(action):
    """Call `action` once, when a run says that it has done half its work."""
    log, pending = logging.getLogger("femshell.progress"), [action]

    def watch(record):
        if pending and record.msg.total and record.msg.done >= record.msg.total / 2:
            pending.pop()()

    level = log.level
    log.setLevel(logging.INFO)
    log.addFilter(watch)
    try:
        yield
    finally:
        log.removeFilter(watch)
        log.setLevel(level)
    assert not pending


def stop(run, out, variant=1, error=KeyboardInterrupt, **flags):
    def fail():
        raise error

    with pytest.raises(error), midway(fail):
        run(out, variant, **flags)


@each_command
@pytest.mark.parametrize("is_finished", [True, False])
def test_resuming_spares_another_commands_work(run, is_finished, whole, out):
    if is_finished:
        shutil.copytree(whole[run, 1], out)
    else:
        stop(run, out)
    before = files(out)
    for other in set(RUNS) - {run}:
        with pytest.raises(InputError, match="cannot resume"):
            other(out, resume=True)
    with pytest.raises(InputError, match="cannot resume"):
        run(out, 2, resume=True)
    assert files(out) == before


@each_command
def test_resuming_spares_a_result_beside_an_older_runs_files(run, whole, out):
    """Release 0.1.0 left such folders."""
    shutil.copytree(whole[run, 1], out)
    femshell.solve("disc", starts=1, **DISC).write(out)
    (out / ".femshell-files.json").unlink()
    before = files(out)
    with pytest.raises(InputError, match="cannot resume"):
        run(out, resume=True)
    assert files(out) == before


@pytest.mark.parametrize("run", [evolve, md])
def test_frames_without_their_checkpoint_are_not_started_over(run, whole, out):
    shutil.copytree(whole[run, 1], out)
    for path in [out / "report.json", *out.rglob("checkpoint.npz")]:
        path.unlink()
    with pytest.raises(InputError, match="checkpoint.npz"):
        run(out, resume=True)


@each_command
@pytest.mark.parametrize("is_named", [True, False])
def test_a_live_run_holds_its_folder(run, is_named, whole, state, tmp_path, monkeypatch):
    def intrude():
        (folder,) = Path("results").iterdir()
        before = files(folder)
        for flags in ({}, {"overwrite": True}, {"resume": True}):
            for other in RUNS:
                with pytest.raises(InputError, match="another process"):
                    other(folder, **flags)
        with pytest.raises(InputError, match="another process"):
            state.save(folder, overwrite=True)
        assert files(folder) == before

    monkeypatch.chdir(tmp_path)
    if not is_named:  # as the command line does without --out

        def claim(out, *others, **keywords):
            return output_folder(None if out == "results/mine" else out, *others, **keywords)

        monkeypatch.setattr(resuming, "output_folder", claim)
    with midway(intrude):
        run("results/mine")
    assert_same_run(next(Path("results").iterdir()), whole[run, 1])


@each_command
def test_no_run_starts_where_a_result_is_on_its_way(run, out):
    claim = output_folder(out, "", False, SingleProcess())
    with claim, pytest.raises(InputError, match="another process"):
        run(out)


@each_command
@pytest.mark.parametrize("resumed", [1, 2])
def test_after_a_stopped_overwrite_the_old_run_is_whole_and_either_resumes(
    run, resumed, whole, out
):
    before = files(shutil.copytree(whole[run, 1], out))
    stop(run, out, 2, overwrite=True)
    assert before.items() < files(out).items()
    run(out, resumed, resume=True)
    if resumed == 1:
        assert json.loads(before["report.json"])["inputs"] == run(out, resume=True).inputs
        run(out, 2, resume=True)
    assert_same_run(out, whole[run, 2])


@each_command
def test_a_failed_overwrite_keeps_an_unfinished_run(run, whole, out):
    stop(run, out)
    before = files(out)
    stop(run, out, 2, MemoryError, overwrite=True)
    assert before.items() <= files(out).items()
    run(out, resume=True)
    assert files(whole[run, 1]).keys() <= files(out).keys()
    run(out, 2, overwrite=True)
    assert_same_run(out, whole[run, 2])


def test_a_sweep_with_no_good_value_replaces_nothing(whole, out, monkeypatch):
    @functools.wraps(femshell.solve)
    def fail(*_, **__):
        raise ConvergenceError("lost")

    before = files(shutil.copytree(whole[sweep, 1], out))
    monkeypatch.setattr("femshell.studies.sweep.family.solve", fail)
    with pytest.raises(ConvergenceError, match="lost"):
        sweep(out, 2, overwrite=True)
    assert before.items() <= files(out).items()


@each_command
def test_a_run_that_dies_while_it_replaces_the_old_one_resumes(run, whole, tmp_path, monkeypatch):
    def with_copies(steps):
        for number, step in enumerate(steps):
            if number % 4 == 1:
                copies.append(shutil.copytree(tmp_path / "out", tmp_path / str(number)))
            step()

    copies = []
    with monkeypatch.context() as patch:
        patch.setattr(publishing, "_finish", with_copies)
        run(shutil.copytree(whole[run, 1], tmp_path / "out"), 2, overwrite=True)
    assert len(copies) > 2
    for copy in copies:
        run(copy, 2, resume=True)
        assert_same_run(copy, whole[run, 2])


@each_command
def test_a_new_result_takes_the_old_run_away_and_leaves_the_users_files(run, out, tmp_path):
    solved = femshell.solve("disc", starts=1, **DISC)
    stop(run, out)
    with pytest.raises(InputError, match="--overwrite"):
        solved.save(out)
    mine = dict.fromkeys(("history/notes.txt", "runs/a/checkpoint.npz"), b"mine")
    for name, content in mine.items():
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).write_bytes(content)
    assert solved.save(out, overwrite=True) == out
    assert files(out).keys() == files(solved.save(tmp_path / "alone")).keys() | mine.keys()


def test_a_users_own_history_is_not_taken_for_a_run(state, out):
    (out / "history").mkdir(parents=True)
    for name in ("checkpoint.npz", "series.csv"):
        (out / "history" / name).write_text("mine")
    before = files(out)
    state.save(out, overwrite=True)
    assert before.items() < files(out).items()


@pytest.mark.parametrize("run", [evolve, md])
def test_a_runs_own_state_saved_over_it_keeps_its_frames(run, whole, out):
    before = files(shutil.copytree(whole[run, 1], out))
    femshell.load(out).save(out, overwrite=True)
    assert files(out).keys() == before.keys()


def test_an_analysis_does_not_replace_the_trajectory_that_it_read(whole, out):
    before = files(shutil.copytree(whole[md, 1], out))
    (trajectory,) = out.rglob("trajectory.xyz")
    analysis = femshell.analyze(trajectory, surface=femshell.Ellipsoid(1.4))
    assert analysis.save(out, overwrite=True).parent == out
    assert before.items() < files(out).items()


@pytest.mark.slow
def test_an_overwrite_on_two_ranks_holds_the_folder_until_it_is_killed(whole, out):
    before = files(shutil.copytree(whole[md, 1], out))
    words = ["evolve", "ellipsoid:1", "--core=0.4", "--activity=10", "--interval=0.02", "--quiet"]
    launcher = [Path(sys.executable).with_name("mpirun"), "-n", "2", sys.executable, "-m"]
    first = [*launcher, "femshell", *words, "--time=500", "--out", out, "--overwrite"]
    with subprocess.Popen(first, stdin=subprocess.DEVNULL, env=dict(os.environ)) as process:
        try:
            while process.poll() is None and not list(out.rglob("frame-00002.vtu")):
                time.sleep(0.02)
            second = command("solve", "disc", "--out", out, "--overwrite", ranks=2)
            assert (second.returncode, second.stderr.count("another process")) == (2, 1)
        finally:
            process.kill()
    assert process.returncode == -signal.SIGKILL
    while any(map(is_live, out.glob("*.lock"))):  # the ranks outlive mpirun for a moment
        time.sleep(0.02)
    assert before.items() < files(out).items()
    (series,) = out.rglob("series.csv")
    rows = series.read_text().splitlines()
    end = float(rows[-2].split(",")[0]) + 0.05
    assert report(*words, f"--time={end}", "--resume", out=out, ranks=2)["time"] == end
    assert (out / "history/series.csv").read_text().splitlines()[:3] == rows[:3]
    assert not (out / "runs").exists() and not list(out.glob(".femshell-new*"))
