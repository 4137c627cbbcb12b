"""The discrete energy of a flexible shell, against the rigid one and its own differences."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from pytest import approx
from support import python

from femshell.discretisation.shell import Shell
from femshell.discretisation.shell_faults import fault
from femshell.discretisation.system import System
from femshell.discretisation.transfer import to_degree
from femshell.discretisation.values import at_rest, joined
from femshell.frames import frame, to_complex
from femshell.model.problem import Membrane
from femshell.studies.flexible.setting import Setting
from femshell.studies.solve import checked_problem


def shell_on(surface):
    problem = checked_problem(surface, MPI.COMM_SELF, core=0.3)
    problem = replace(problem, membrane=Membrane(2, volume=0.9))
    setting = Setting.of(problem, MPI.COMM_SELF)
    shell = setting.bare(setting.held(problem.surface)).with_degree(4)
    normals = shell.grid.normals
    z = to_complex(np.array([1, 0, 0.3]), normals) * to_complex(np.array([0, 0.4, 1]), normals)
    return Shell(shell.grid, joined([z]), shell.core), setting


@pytest.fixture(scope="module")
def shell_and_setting():
    return shell_on("ellipsoid:1,1.2,1.5")


@pytest.fixture(scope="module")
def energy(shell_and_setting):
    shell, setting = shell_and_setting
    return setting.system(shell)


def deformed(energy):
    x, y, z = energy.grid.points.T
    tilt = to_complex(np.column_stack([0.2 * y, 0.1 * z, 0.2 * x * y]), energy.grid.normals)
    return energy.start + joined([0j * x, 0.1 * x * z + 0.1 * y, tilt])


def test_the_order_has_the_energy_that_it_has_on_the_same_shape_held_rigid(
    energy, shell_and_setting
):
    x, names = deformed(energy), energy.shell.model.energy.names
    rigid = energy.shell.with_degree(3)
    assert energy.total(energy.start, names) == approx(
        System(rigid.grid, rigid.core).value(rigid.x), rel=1e-3
    )
    moved = shell_and_setting[1].system(energy.shell_at(x))
    assert energy.total(x, names) != approx(energy.total(energy.start, names), rel=1e-3)
    assert energy.total(x, names) == approx(moved.total(moved.start, names), rel=2e-5)
    violations = energy.constraints.violations(x)
    assert violations == approx(moved.constraints.violations(moved.start), abs=1e-5)


def test_derivatives_match_differences(energy):
    x, step, constraints = deformed(energy), energy.probe(), energy.constraints
    constraints.multipliers = multipliers = np.array([30.0, -20, 5, 7, 9])

    def slope(function):
        return (function(x + 1e-6 * step) - function(x - 1e-6 * step)) / 2e-6

    def lagrangian_gradient(at):
        rows = constraints.jacobian(at)[:5]
        return energy.energy_and_forces(at)[1] - np.tensordot(multipliers, rows, 1)

    assert slope(energy.total) == approx(np.vdot(energy.energy_and_forces(x)[1], step), rel=1e-6)
    rates = np.tensordot(constraints.jacobian(x)[:5], step, 2)
    assert slope(constraints.violations) == approx(rates, abs=1e-7)
    matrix = energy.create_matrix()
    energy.hessian(x, matrix)
    vector, product = matrix.createVecs()
    vector.array[:] = step.ravel()
    matrix.mult(vector, product)
    expected = slope(lagrangian_gradient).ravel()
    assert product.array == approx(expected, abs=1e-8 * np.abs(expected).max())


def test_new_cells_keep_the_shape_and_the_field(energy, shell_and_setting):
    shell, setting = shell_and_setting
    renewed = setting.system(shell.remeshed(setting.sizing * 0.6))
    assert len(renewed.grid.nodes) > 1.3 * len(shell.grid.nodes)
    names = shell.model.energy.names  # the penalty on shear depends on the cells' size
    assert renewed.total(renewed.start, names) == approx(
        energy.total(energy.start, names), rel=1e-4
    )
    violations = energy.constraints.violations(energy.start)
    assert renewed.constraints.violations(renewed.start) == approx(violations, abs=1e-5)


def dented(shell):
    points, normals = shell.grid.points, shell.grid.normals
    factors = np.column_stack([np.ones((len(points), 2)), 1 - 1.5 * normals[:, 2] ** 8])
    return shell.moved(points * factors, normals, shell.x)


def test_a_shape_that_crosses_itself_or_has_a_sharp_tip_is_a_fault(energy):
    shell = energy.shell
    assert fault(shell) is None
    assert "touches itself" in fault(dented(shell))
    assert "tip too sharp" in fault(shell.stretched(12))


def test_the_curvature_at_the_nodes_is_the_ellipsoids(shell_and_setting):
    setting = shell_and_setting[1]
    grid = to_degree(setting.held(setting.model.surface).base, 4).fine
    shell = Shell(grid, at_rest(grid.model.unknowns, grid.count), 0.3)
    points, normals, (mean, deviator) = shell.grid.points, shell.grid.normals, shell.curvature
    weights = (grid.model.length / np.array([1, 1.2, 1.5])) ** 2
    axes, points = np.stack(frame(normals), axis=1), grid.model.unscaled(points) / grid.model.length
    exact = axes * weights @ axes.mT / np.linalg.norm(points * weights, axis=1)[:, None, None]
    assert mean == approx((exact[:, 0, 0] + exact[:, 1, 1]) / 2, abs=5e-3)
    assert deviator == approx((exact[:, 0, 0] - exact[:, 1, 1]) / 2 + 1j * exact[:, 0, 1], abs=5e-3)


def findings(comm):
    """Of one shell on the ranks of `comm`."""
    shell, setting = shell_on("ellipsoid:1,1.2,1.5")
    shell = shell.on(comm)
    finer = setting.sizing * 0.4
    renewed = shell.remeshed(finer)
    system = setting.system(renewed)
    return {
        "cells": comm.allgather(len(renewed.grid.nodes)),
        "energy": system.total(system.start, shell.model.energy.names),
        "suits": [shell.suits(finer), renewed.suits(finer)],
        "faults": [fault(each) for each in (shell, shell.stretched(12))],
        "dent": fault(dented(shell)),
    }


def test_a_shell_shared_among_ranks_is_checked_and_renewed_as_a_whole_one_is():
    script = (
        "import json; from mpi4py.MPI import COMM_WORLD as comm; "
        "from flexible.test_shell_energy import findings; "
        "found = findings(comm); comm.rank or print(json.dumps(found))"
    )
    done = python("-c", script, ranks=3, cwd=Path(__file__).parents[1])
    assert done.returncode == 0, done.stderr
    shared, whole = json.loads(done.stdout), findings(MPI.COMM_SELF)
    assert shared["cells"] == approx([whole["cells"][0] / 3] * 3, rel=0.2)
    assert shared["energy"] == approx(whole["energy"], rel=1e-4)
    assert shared["suits"] == whole["suits"] == [False, True]
    assert shared["faults"][0] is None and "tip too sharp" in shared["faults"][1]
    assert "touches itself" in shared["dent"]
