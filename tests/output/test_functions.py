"""`State.function` against exact integrals."""

import dataclasses
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
import ufl
from results_fields import sphere_state
from support import ROOT, python, slope
from unknown_fields import integral, with_unknowns

import femshell
from femshell.arrays import unit
from femshell.discretisation.element import element
from femshell.field import DirectorField
from femshell.sampling.lagrange import curved_cells


def curved_sphere(count, degree):
    """Cells on the unit sphere, listed as the solver lists them. Every other one runs clockwise."""
    flat, cell = sphere_state(count), element(degree)
    corners = flat.field.triangles.copy()
    corners[::2] = corners[::2, ::-1]
    places = unit(element(1).values(cell.nodes) @ flat.field.points[corners]).reshape(-1, 3)
    _, first, nodes = np.unique(places.round(8), axis=0, return_index=True, return_inverse=True)
    triangles = nodes.reshape(len(corners), -1)[:, cell.triangles]
    triangles[::2] = triangles[::2, :, ::-1]
    points = places[first]
    director, order = flat.sample(points), np.ones(len(points))
    field = DirectorField(points, triangles.reshape(-1, 3), points, director, order)
    return with_unknowns(dataclasses.replace(flat, field=field, inputs={"degree": degree}))


def area(state):
    return integral(1, state.function("order"))


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_functions_converge_at_the_order_of_their_cells(degree):
    counts, errors = np.array([800, 3200]), []
    for count in counts:
        state = curved_sphere(count, degree)
        scalar, vector = state.function("φ"), state.function("w")
        x = ufl.SpatialCoordinate(scalar.function_space.mesh)
        miss = (scalar - x[0] * x[1] - x[2]) ** 2 + (vector - ufl.unit_vector(2, 3) + x[2] * x) ** 2
        errors.append(integral(miss, scalar) ** 0.5)
    assert slope(counts**-0.5, errors) == pytest.approx(degree + 1, abs=0.25)


@pytest.mark.slow
def test_integrals_over_a_loaded_sphere(tmp_path):
    state = femshell.load(curved_sphere(400, 3).save(tmp_path))
    scalar, order = state.function("φ"), state.function("B")
    mesh = scalar.function_space.mesh
    assert order.function_space.mesh is mesh
    outwards = ufl.dot(ufl.CellNormal(mesh), ufl.SpatialCoordinate(mesh))
    assert integral(outwards, scalar) == pytest.approx(4 * np.pi, rel=1e-5)
    # The mean of sin⁶θ is 16/35.
    assert integral(order**2, order) == pytest.approx(4 * np.pi * 16 / 35 / 4, rel=1e-4)
    assert pickle.loads(pickle.dumps(state)).defects == state.defects


@pytest.mark.parametrize("p", range(1, 7))
def test_the_order_tensor_is_the_traceless_power_of_the_director(p):
    state = sphere_state(60, p)
    function = state.function("order")
    assert function.ufl_shape == (3,) * p
    places = function.function_space.tabulate_dof_coordinates()
    directors, orders = state.sample(places, order=True)
    tensors = function.x.array.reshape(-1, *function.ufl_shape)
    for tensor, normal, n, order in zip(tensors, places, directors, orders, strict=True):
        assert np.abs(tensor @ normal).max() < 1e-12
        if p > 1:
            assert np.abs(np.trace(tensor)).max() < 1e-12
            assert np.abs(tensor - np.moveaxis(tensor, 0, -1)).max() < 1e-12
        if p == 2:
            projector = np.eye(3) - np.outer(normal, normal)
            assert tensor == pytest.approx(order * (np.outer(n, n) - projector / 2))
        for _ in range(p):
            tensor = tensor @ n
        assert tensor == pytest.approx(order * 2.0 ** (1 - p))


@pytest.mark.parametrize("degree", [2, 3, 4, 5])
def test_cells_are_found_only_where_all_triangles_fit(degree):
    triangles = curved_sphere(20, degree).field.triangles
    assert len(curved_cells(triangles, degree)) == 36
    assert curved_cells(triangles[1:], degree) is None
    assert curved_cells(np.roll(triangles, 1, axis=0), degree) is None


def test_a_wrong_name_and_a_missing_dolfinx_are_named(monkeypatch):
    state = with_unknowns(sphere_state(60))
    with pytest.raises(femshell.InputError, match="order, φ, w, B"):
        state.function("c")
    monkeypatch.delitem(sys.modules, "femshell.io.results.fenics", raising=False)
    monkeypatch.setitem(sys.modules, "dolfinx", None)
    with pytest.raises(femshell.InputError, match="DOLFINx"):
        state.function("order")


@pytest.mark.slow
def test_a_run_in_time_ends_on_curved_cells(tmp_path):
    state = femshell.evolve("ellipsoid:1", 0.01, core=0.3, out=tmp_path)
    assert area(state) == pytest.approx(4 * np.pi, rel=1e-4)


@pytest.mark.slow
def test_a_flexible_shell_keeps_its_area():
    state = femshell.solve("ellipsoid:1", core=0.3, bending=5, starts=1)
    assert area(state) == pytest.approx(4 * np.pi, rel=1e-5)


@pytest.mark.slow
def test_sharp_cores_get_linear_cells():
    state = femshell.solve("disc", model="sharp")
    assert state.function("order").ufl_element().degree == 1
    assert area(state) == pytest.approx(np.pi, rel=1e-2)


@pytest.mark.slow
def test_on_three_ranks(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"), prepend=":")
    script = Path(__file__).with_name("unknowns_on_ranks.py")
    done = python("-m", "mpi4py", script, ranks=3, cwd=tmp_path, timeout=600)
    assert done.returncode == 0, done.stderr
