"""Ways to run femshell as a user does."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]


def python(*arguments, ranks=1, cwd=None, timeout=900):
    """Run Python in a new process, or on several ranks."""
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] * (ranks > 1)
    return subprocess.run(
        [*launcher, sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        timeout=timeout,
        env=dict(os.environ),  # without what MPI_Init has set behind Python's back
        stdin=subprocess.DEVNULL,
    )


def command(*arguments, **options):
    return python("-m", "femshell", *arguments, **options)


def report(*arguments, out, **options):
    """The JSON report of a command that must succeed."""
    done = command(*arguments, "--json", "--out", out, **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def refusal(*arguments, **options):
    """The one-line message of a command that must refuse its input."""
    done = command(*arguments, **options)
    assert done.returncode == 2, done.stderr
    assert "Traceback" not in done.stderr
    (line,) = [line for line in done.stderr.splitlines() if line.startswith("femshell: error")]
    return line


def slope(sizes, errors):
    """The order of convergence: the slope of the log-log fit."""
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]
