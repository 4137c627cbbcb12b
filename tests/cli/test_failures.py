"""Signals, a lack of memory and broken tools: one line, the right status, and nothing left."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import command, python, refusal, report

from femshell.io.results import partial
from femshell.io.results.folder import output_folder
from femshell.io.results.writing import write_atomically
from femshell.parallel import SingleProcess

# A command whose work is the text that the test gives.
STAND_IN = """
import os, signal, sys, time
from femshell.cli import main, patchwork
from femshell.io.results.folder import output_folder
from femshell.parallel import world

def stop():
    signal.raise_signal(signal.SIGTERM)

class LosesInterrupts:
    def __del__(self):
        stop()

def run(options):
    comm = world()
    with output_folder(None, "work", False, comm) as folder:
        (folder.staging / "half").touch()
        comm.barrier()
        exec(sys.argv[1])

patchwork.run = run
sys.exit(main.main(["patchwork", "2"]))
"""
MD = ["md", "ellipsoid:0.75", "--walls=smooth", "--size=5", "--threads=1", "--burn-in=0"]


def left_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


@pytest.mark.parametrize(
    ("work", "ranks", "status", "message"),
    [
        ("from petsc4py import PETSc; stop()", 1, 130, "interrupted"),
        ("LosesInterrupts(); time.sleep(100)", 1, 130, "interrupted"),
        ("try: stop()\nexcept BaseException: raise SystemError", 1, 130, "interrupted"),
        ("from petsc4py import PETSc; stop()", 2, 130, "interrupted"),
        ("stop() if comm.rank else comm.barrier()", 2, 130, "interrupted"),
        ("comm.barrier() if comm.rank else stop()", 2, 130, "interrupted"),
        ("bytes(2**60)", 1, 2, "error: ran out of memory"),
        ("bytes(2**60) if comm.rank else comm.barrier()", 2, 2, "error: ran out of memory"),
        ("from petsc4py import PETSc; raise PETSc.Error(55)", 1, 2, "error: ran out of memory"),
        ("import no_such_library", 1, 2, "error: a library is missing"),
    ],
)
def test_a_failure_is_one_line_and_leaves_nothing(work, ranks, status, message, tmp_path):
    done = python("-c", STAND_IN, work, ranks=ranks, cwd=tmp_path, timeout=90)
    (line,) = done.stderr.splitlines()
    assert line.startswith(f"femshell: {message}")
    assert (done.returncode, done.stdout, left_in(tmp_path)) == (status, "", [])


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_bug_keeps_its_traceback_and_has_a_status_of_its_own(ranks, tmp_path):
    done = python("-c", STAND_IN, "1 / 0", ranks=ranks, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("ZeroDivisionError")) == (3, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
@pytest.mark.parametrize(
    ("work", "ranks", "status", "message"),
    [
        ("os.abort()", 1, 2, "for lack of memory, which is limited to"),
        ("os._exit(1)", 1, 2, "for lack of memory, which is limited to"),
        ("1 / 0", 1, 3, "this is a bug"),
        ("os.kill(first, signal.SIGTERM); time.sleep(60)", 1, 130, "interrupted"),
        ("os.kill(first, signal.SIGTERM); time.sleep(60)", 2, 130, "interrupted"),
    ],
)
def test_under_ulimit_a_parent_process_has_the_last_word(work, ranks, status, message, tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))"
    script = f"{limit}\nimport os; first = os.getpid(){STAND_IN}"
    done = python("-c", script, work, ranks=ranks, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("femshell: ")) == (status, 1)
    assert message in done.stderr


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(("action", "status"), [("SIG_DFL", 130), ("SIG_IGN", 7)])
def test_a_hang_up_stops_a_run_that_has_loaded_mpi_unless_it_is_ignored(
    action, status, ranks, tmp_path, monkeypatch
):
    monkeypatch.delenv("UCX_DEBUG_SIGNO", raising=False)
    script = f"import signal; signal.signal(signal.SIGHUP, signal.{action}){STAND_IN}"
    work = "from mpi4py import MPI; signal.raise_signal(signal.SIGHUP); sys.exit(7)"
    done = python("-c", script, work, ranks=ranks, cwd=tmp_path, timeout=90)
    assert (done.returncode, done.stdout, left_in(tmp_path)) == (status, "", [])


def test_a_hang_up_ends_a_users_script(monkeypatch):
    monkeypatch.delenv("UCX_DEBUG_SIGNO", raising=False)
    script = (
        "import signal; signal.signal(signal.SIGHUP, signal.SIG_DFL); from femshell import solve;"
        "from mpi4py import MPI; signal.raise_signal(signal.SIGHUP)"
    )
    assert python("-c", script).returncode == -signal.SIGHUP


def test_a_second_signal_does_not_break_the_cleaning_up(tmp_path):
    work = "try: stop()\nfinally: stop(); time.sleep(0.6); print('cleaned')"
    done = python("-c", STAND_IN, work, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (130, "cleaned\nfemshell: interrupted\n")


def test_an_interrupt_inside_exec_gives_the_same_status_when_run_as_a_module(tmp_path):
    (tmp_path / "command.py").write_text(STAND_IN)
    done = python("-m", "command", "exec('stop()')", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (130, "femshell: interrupted\n")


def terminated(words, ranks, cue, cwd):
    """Send SIGTERM to a command, or to its mpirun, once its progress shows the `cue`."""
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] * (ranks > 1)
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    words = [*launcher, sys.executable, "-m", "femshell", *words]
    with subprocess.Popen(words, cwd=cwd, env=dict(os.environ), text=True, **pipes) as process:
        assert any(cue in line for line in process.stderr)
        process.terminate()
        printed, said = process.communicate(timeout=120)
    assert (process.returncode, printed) == (130, ""), said
    assert said.endswith("femshell: interrupted\n")
    assert "PETSC" not in said
    assert not list(cwd.rglob(".femshell-partial*"))


@pytest.mark.slow
def test_a_solve_on_two_ranks_is_terminated(tmp_path):
    terminated(["solve", "disc", "--starts=5000"], 2, "start", tmp_path)
    assert not left_in(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminated_sweep_resumes(ranks, tmp_path):
    words = ["sweep", "disc", "--vary=k", "--range", "1", "12", "12", "--stretch=1", "--starts=1"]
    terminated([*words, "--out=out"], ranks, "done", tmp_path)
    points = report(*words, "--resume", out=tmp_path / "out")["points"]
    each = [point["energy"] / point["k"] for point in points]
    assert each == pytest.approx([each[0]] * 12, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminated_simulation_resumes(ranks, tmp_path):
    terminated([*MD, "--steps=10000000", "--out=out"], ranks, "step", tmp_path)
    (trajectory,) = tmp_path.rglob("trajectory.xyz")
    last = int(trajectory.read_text().rpartition("Timestep=")[2].split()[0])
    done = command(*MD, f"--steps={last + 1000}", "--out=out", "--resume", cwd=tmp_path)
    assert done.returncode == 0
    assert "resuming at step" in done.stderr


def test_the_next_run_clears_away_what_a_killed_run_left(tmp_path, monkeypatch):
    done = python("-c", STAND_IN, "os.kill(os.getpid(), signal.SIGKILL)", cwd=tmp_path)
    assert done.returncode == -signal.SIGKILL
    assert list(tmp_path.rglob("half"))
    monkeypatch.chdir(tmp_path)
    with output_folder(None, "work", False, SingleProcess()) as folder:
        (folder.staging / "whole").touch()
    ours = ["results/work/.femshell-files.json", "results/work/whole"]
    assert left_in(tmp_path) == ["results", "results/work", *ours]


def test_the_files_of_a_live_run_stay(tmp_path):
    with (
        output_folder(tmp_path, "live", False, SingleProcess()) as folder,
        write_atomically(tmp_path / "table.csv") as temporary,
    ):
        temporary.touch()
        before = left_in(tmp_path)
        partial.remove_abandoned(tmp_path)
        assert left_in(tmp_path) == before
        assert folder.staging.is_dir()


def test_what_another_machine_left_goes_only_when_it_is_old(tmp_path):
    theirs, mine = tmp_path / ".femshell-partial-0123abcd", tmp_path / ".femshell-partial-notes"
    for path in (theirs, mine):
        path.mkdir()
    partial.remove_abandoned(tmp_path)
    assert theirs.exists()
    for path in (theirs, mine):
        os.utime(path, (time.time() - 40 * 86400,) * 2)
    partial.remove_abandoned(tmp_path)
    assert list(tmp_path.iterdir()) == [mine]


@pytest.mark.parametrize(
    ("script", "reason"),
    [("echo In file a.c >&2; echo fatal error: no stdio.h >&2; exit 1", "no stdio.h"), ("", "cc")],
)
def test_a_failing_or_missing_c_compiler(script, reason, tmp_path, monkeypatch):
    if script:
        (tmp_path / "cc").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "cc").chmod(0o755)
    monkeypatch.setenv("CC", str(tmp_path / "cc"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    done = command("solve", "disc", "--quiet", cwd=tmp_path)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert reason in line.partition("failed on a form")[2]


def test_a_failing_numba(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "from llvmlite import binding\nbinding.parse_assembly = lambda *_, **__: 1 / 0\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert "numba could not compile" in refusal(*MD, "--steps=1000", cwd=tmp_path)
