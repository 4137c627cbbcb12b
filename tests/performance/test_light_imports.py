"""What needs only NumPy starts without the heavy libraries."""

import pytest
from support import python

HEAVY = {"basix", "dolfinx", "gmsh", "mpi4py", "numba", "petsc4py", "pyvista", "ufl", "vtkmodules"}


def imported(*arguments, cwd):
    done = python("-X", "importtime", *arguments, cwd=cwd)
    assert done.returncode == 0, done.stderr
    lines = [line for line in done.stderr.splitlines() if line.startswith("import time:")]
    packages = {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
    assert "femshell" in packages
    return packages


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "--help"]])
def test_help_loads_no_solver_and_no_plotting(arguments, tmp_path):
    packages = imported("-m", "femshell", *arguments, cwd=tmp_path)
    assert not packages & (HEAVY | {"matplotlib", "scipy"})


def test_patchwork_loads_no_solver(tmp_path):
    assert not imported("-m", "femshell", "patchwork", 0.75, cwd=tmp_path) & HEAVY
