"""Run under mpirun by test_functions.py, in an empty folder. Every rank checks its own answers."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI
from results_fields import share_of, sphere_points
from test_functions import curved_sphere
from unknown_fields import integral, with_unknowns

import femshell
from femshell.arrays import norm
from femshell.state import sample_unknown

comm = MPI.COMM_WORLD
whole = curved_sphere(201, 3)
# The first rank has no cells, and an even split of the triangles would cut cells.
part = share_of(whole, comm, 1 + (np.arange(len(whole.field.triangles)) >= 9 * 150))
points = sphere_points(50 * (2 - comm.rank))

for state in (part, femshell.load(part.save("ball"), comm)):
    for name in ("φ", "w"):
        expected = sample_unknown(whole, name, points)
        assert sample_unknown(state, name, points) == pytest.approx(expected, abs=1e-9)
    expected = norm(sample_unknown(whole, "B", points))
    assert norm(sample_unknown(state, "B", points)) == pytest.approx(expected, abs=1e-9)

    scalar = state.function("φ")
    mesh = scalar.function_space.mesh
    assert 9 * mesh.topology.index_map(2).size_local == len(state.field.triangles)
    x, y, z = scalar.function_space.tabulate_dof_coordinates().T
    assert scalar.x.array == pytest.approx(x * y + z, abs=1e-12)
    assert integral(scalar**2, scalar) == pytest.approx(4 * np.pi * (1 / 15 + 1 / 3), rel=1e-4)

solved = with_unknowns(femshell.solve("ellipsoid:1.2", core=0.2, starts=1))
for state in (solved, femshell.load(solved.save("solved"), comm)):
    scalar, order = state.function("φ"), state.function("order")
    assert integral(1 + 0 * scalar, order) == pytest.approx(state.surface.area, rel=1e-5)
    assert abs(integral(ufl.tr(order), order)) < 1e-12
