"""./run, with a stand-in for Python that installs nothing."""

import os
import shutil
import subprocess

import pytest
from support import ROOT

STAND_IN = """#!/usr/bin/env bash
here=$(dirname "$(readlink -f "$0")")
case "$*" in
    *ensurepip*) [[ -z ${NO_VENV:-} ]] ;;
    *version_info*sys.exit*|*sys.exit*version_info*) ;;
    *version_info*) echo python3.13 ;;
    *sysconfig*) echo "$here" ;;
    "-m venv --clear "*) rm -rf "$4"; mkdir -p "$4/bin"; ln -s "$here/python" "$4/bin/python" ;;
    "-m pip install "*) echo installing; echo >>"$here/installs"; [[ -z ${CUT_SHORT:-} ]] ;;
esac
"""


@pytest.fixture
def clone(tmp_path):
    folder = tmp_path / "my clone"
    folder.mkdir()
    for name in ("run", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder)
    (tmp_path / "Python.h").touch()
    (tmp_path / "python").write_text(STAND_IN)
    (tmp_path / "python").chmod(0o755)
    return folder


def run(clone, **variables):
    environment = os.environ | {"FEMSHELL_PYTHON": str(clone.parent / "python")} | variables
    words = [clone / "run", "echo", "two words"]
    return subprocess.run(words, env=environment, capture_output=True, text=True, timeout=60)


def installs(clone):
    return len((clone.parent / "installs").read_text())


def test_it_installs_once_and_again_when_the_pins_change(clone):
    assert [run(clone).stdout, run(clone).stdout] == ["two words\n"] * 2
    assert installs(clone) == 1
    with (clone / "constraints.txt").open("a") as pins:
        pins.write("six==1.17.0\n")
    assert run(clone).returncode == 0
    assert installs(clone) == 2


def test_an_install_that_was_cut_short_starts_afresh(clone):
    cut_short = run(clone, CUT_SHORT="1")
    assert (cut_short.returncode, cut_short.stdout) == (1, "")
    (clone / ".venv" / "debris").touch()
    assert run(clone).stdout == "two words\n"
    assert not (clone / ".venv" / "debris").exists()


def test_missing_system_packages_are_named(clone):
    done = run(clone, NO_VENV="1", CC="no-such-compiler")
    assert done.returncode == 1
    assert "sudo apt-get install python3.13-venv gcc" in done.stderr
