"""Surfaces given as arrays, pyvista meshes and functions, and values at their vertices."""

import math
import pickle

import meshio
import numpy as np
import pytest
import pyvista
from surfaces.shapes import rms, spiral

from femshell import Ellipsoid, InputError, Parametric, Torus, read_surface
from femshell.parallel import SingleProcess
from femshell.studies.sweep.family import Family
from femshell.surfaces.curvature import curvatures_at
from femshell.surfaces.records import from_record

PI = np.pi
BALL = Ellipsoid(1).triangulate(0.3)
SLOPE = np.array([1.0, 2, 3])


def spheroid(u, v):
    rho = math.sin(PI * u)
    return rho * math.cos(2 * PI * v), rho * math.sin(2 * PI * v), 0.75 * math.cos(PI * u)


def torus(u, v):
    return (2 + math.cos(v)) * math.cos(u), (2 + math.cos(v)) * math.sin(u), math.sin(v)


def test_arrays_and_a_pyvista_mesh_give_the_same_sphere():
    arrays = read_surface((BALL.points.tolist(), BALL.triangles))
    grid = pyvista.PolyData.from_regular_faces(BALL.points, BALL.triangles)
    assert arrays.area == pytest.approx(4 * PI, rel=1e-4)
    for mesh in (grid, grid.cast_to_unstructured_grid()):
        assert np.array_equal(read_surface(mesh).record()["points"], arrays.record()["points"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "exact"),
    [
        (lambda: read_surface(spheroid), Ellipsoid(0.75)),
        (lambda: Parametric(torus, (0, 2 * PI), (-PI, PI)), Torus(2)),
    ],
)
def test_parametric_surfaces_close_their_seams_and_need_no_function_later(make, exact):
    surface = from_record(pickle.loads(pickle.dumps(make())).record())
    assert (surface.euler_characteristic, surface.has_rim) == (exact.euler_characteristic, False)
    assert surface.area == pytest.approx(exact.area, rel=1e-5)
    points = exact.project(2.5 * spiral(500))[0]
    assert rms(curvatures_at(surface, points).values - curvatures_at(exact, points).values) < 0.003


def test_sweeps_tell_a_parametric_surface_from_a_family_and_vary_equations():
    def family(surface, name):
        return Family.of(surface, name, {}, SingleProcess())

    assert family(spheroid, "core").surface_at(0.1).name == "parametric"
    assert family(lambda a, b=1: f"cone:{a}", "a").surface_at(20).name == "cone:20"
    assert family("cone:30,tip", "tip").surface_at(0.2).tip == 0.2
    assert family("x^2 + y^2 + z^2 = a^2", "a").surface_at(-2).area == pytest.approx(16 * PI)


def assert_interpolates(surface, vertices):
    function = pickle.loads(pickle.dumps(surface)).vertex_function(vertices @ SLOPE)
    centres = BALL.points[BALL.triangles].mean(axis=1)
    assert function(centres) == pytest.approx(centres @ SLOPE, abs=1e-6)


@pytest.mark.parametrize("suffix", [".obj", ".ply", ".vtu", ".msh"])
def test_values_follow_the_order_of_the_file(tmp_path, suffix):
    unused = suffix != ".msh"  # Gmsh does not keep a node that no element uses
    order = np.random.default_rng(0).permutation(len(BALL.points) + unused)
    vertices = np.vstack([BALL.points, [9, 9, 9]])[order]
    mesh = meshio.Mesh(vertices, [("triangle", np.argsort(order)[BALL.triangles].astype("i4"))])
    mesh.write(path := tmp_path / f"ball{suffix}", "gmsh22" if suffix == ".msh" else None)
    assert_interpolates(read_surface(path), vertices)


def test_values_may_be_given_at_unwelded_vertices():
    vertices = BALL.points[BALL.triangles].reshape(-1, 3)
    assert_interpolates(read_surface((vertices, np.arange(len(vertices)).reshape(-1, 3))), vertices)


def values_on_ball(values):
    return read_surface((BALL.points, BALL.triangles)).vertex_function(values)


REFUSED = {
    "needs .* values, not 3": lambda: values_on_ball([1, 2, 3]),
    "vertex 0 .* not finite": lambda: values_on_ball(np.full(len(BALL.points), np.nan)),
    "real numbers": lambda: values_on_ball("thick"),
    "no vertices": lambda: Torus(2).vertex_function([1]),
    "counted from 0": lambda: read_surface((BALL.points, BALL.triangles + 1)),
    "whole numbers": lambda: read_surface((BALL.triangles, BALL.points)),
    "pair of arrays": lambda: read_surface([1, 2, 3]),
    "not one mesh": lambda: read_surface(pyvista.ImageData(dimensions=(3, 3, 3))),
    "two numbers": lambda: read_surface(lambda t: (t, t, t)),
    "three numbers": lambda: read_surface(lambda u, v: u * v),
    "not a surface": lambda: read_surface(lambda u, v: (u, u, u)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_mistakes_are_named(cause):
    with pytest.raises(InputError, match=cause):
        REFUSED[cause]()
