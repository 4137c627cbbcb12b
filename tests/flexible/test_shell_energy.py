"""The discrete energy of a flexible shell, against the rigid one and its own differences."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from pytest import approx

from femshell.discretisation.shell import Shell
from femshell.discretisation.shell_system import ShellEnergy
from femshell.discretisation.system import System
from femshell.frames import to_complex
from femshell.model.problem import Membrane
from femshell.studies.flexible.descent import fault
from femshell.studies.flexible.setting import Setting
from femshell.studies.solve import checked_problem


def shell_on(surface):
    problem = checked_problem(surface, MPI.COMM_SELF, core=0.3)
    problem = replace(problem, membrane=Membrane(2, volume=0.9))
    setting = Setting.of(problem, MPI.COMM_SELF)
    shell = setting.bare(setting.held(problem.surface)).with_degree(4)
    normals = shell.grid.normals
    z = to_complex(np.array([1, 0, 0.3]), normals) * to_complex(np.array([0, 0.4, 1]), normals)
    return Shell(shell.grid, z, shell.core), setting


@pytest.fixture(scope="module")
def energy():
    shell, setting = shell_on("ellipsoid:1,1.2,1.5")
    return ShellEnergy(shell, setting.elasticity)


def deformed(energy):
    x, y, z = energy.grid.points.T
    tilt = to_complex(np.column_stack([0.2 * y, 0.1 * z, 0.2 * x * y]), energy.grid.normals)
    change = np.column_stack([0.1 * x * z + 0.1 * y, tilt.real, tilt.imag, 0 * x, 0 * x])
    return energy.start + change.ravel()


def test_the_order_has_the_energy_that_it_has_on_the_same_shape_held_rigid(energy):
    x, names = deformed(energy), energy.shell.model.energy.names
    rigid = energy.shell.with_degree(3)
    assert energy.energy(energy.start, names) == approx(
        System(rigid.grid, rigid.core).value(rigid.z), rel=1e-3
    )
    moved = ShellEnergy(energy.shell_at(x), energy.elasticity)
    assert energy.energy(x, names) != approx(energy.energy(energy.start, names), rel=1e-3)
    assert energy.energy(x, names) == approx(moved.energy(moved.start, names), rel=2e-5)
    assert energy.measures(x) == approx(moved.measures(moved.start), abs=1e-5)


def test_derivatives_match_differences(energy):
    x, step, held = deformed(energy), energy.generic(), len(energy.targets)
    energy.multipliers[:held] = [30, -20, 5, 7, 9]

    def slope(function):
        return (function(x + 1e-6 * step) - function(x - 1e-6 * step)) / 2e-6

    assert slope(energy.energy) == approx(energy.energy_gradient(x) @ step, rel=1e-6)
    assert slope(energy.violations)[:held] == approx(energy.jacobian(x)[:held] @ step, abs=1e-7)
    matrix = energy.create_matrix()
    energy.hessian(x, matrix)
    vector, product = matrix.createVecs()
    vector.array[:] = step
    matrix.mult(vector, product)
    expected = slope(
        lambda at: energy.energy_gradient(at) - energy.multipliers @ energy.jacobian(at)
    )
    assert product.array == approx(expected, abs=1e-8 * np.abs(expected).max())


def test_new_cells_keep_the_shape_and_the_field(energy):
    shell, setting = shell_on("ellipsoid:1,1.2,1.5")
    renewed = ShellEnergy(shell.remeshed(setting.sizing * 0.6), setting.elasticity)
    assert len(renewed.grid.nodes) > 1.3 * len(shell.grid.nodes)
    names = shell.model.energy.names  # the penalty on shear depends on the cells' size
    assert renewed.energy(renewed.start, names) == approx(
        energy.energy(energy.start, names), rel=1e-4
    )
    assert renewed.measures(renewed.start) == approx(energy.measures(energy.start), abs=1e-5)


def test_a_shape_that_crosses_itself_or_has_a_sharp_tip_is_a_fault(energy):
    shell, points, normals = energy.shell, energy.grid.points, energy.grid.normals
    assert fault(shell) is None
    dented = points * np.column_stack([np.ones((len(points), 2)), 1 - 1.5 * normals[:, 2] ** 8])
    assert "touches itself" in fault(shell.with_nodes(dented, normals, shell.z))
    assert "tip too sharp" in fault(shell.stretched(12))
