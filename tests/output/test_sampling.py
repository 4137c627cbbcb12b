"""The director between the vertices, against exact fields and brute force."""

import dataclasses
import pickle

import numpy as np
import pytest
from results_fields import dome_state, loxodrome, sphere_state
from support import slope

from femshell.arrays import dot, norm, unit
from femshell.errors import InputError
from femshell.parallel import SingleProcess
from femshell.sampling.nearest import Locator
from femshell.sampling.thinning import thinned_copy
from femshell.surfaces.triangles.topology import rim_edges

ANYWHERE = unit(np.random.default_rng(0).normal(size=(1000, 3)))
AWAY_FROM_POLES = ANYWHERE[np.abs(ANYWHERE[:, 2]) < 0.8]


def angle_error(director, points, symmetry):
    exact = loxodrome(points)
    turn = dot(director, exact) + 1j * dot(director, np.cross(unit(points), exact))
    return np.abs(np.angle(turn**symmetry)) / symmetry


@pytest.mark.parametrize("symmetry", [1, 2, 3, 6])
def test_the_director_converges_at_second_order_whichever_arm_is_stored(symmetry):
    counts, errors = np.array([3000, 8000, 20000]), []
    for count in counts:
        director = sphere_state(count, symmetry).sample(AWAY_FROM_POLES)
        assert norm(director) == pytest.approx(1, abs=1e-12)
        errors.append(angle_error(director, AWAY_FROM_POLES, symmetry).mean())
    assert slope(counts**-0.5, errors) == pytest.approx(2, abs=0.2)
    assert errors[-1] < 3e-4


def test_the_vertices_give_back_their_own_values():
    state = sphere_state(500)
    director, order = state.sample(state.field.points, order=True)
    assert np.abs(dot(director, state.field.director)) == pytest.approx(1, abs=1e-12)
    assert order == pytest.approx(state.field.order, abs=1e-12)


def test_the_order_vanishes_at_a_defect_and_the_director_stays_a_unit_vector():
    state = dome_state()
    assert state.sample(state.defects[0].position, order=True)[1] < 0.3
    melted = dataclasses.replace(state.field, order=0 * state.field.order)
    director = dataclasses.replace(state, field=melted).sample(AWAY_FROM_POLES)
    assert norm(director) == pytest.approx(1)


@pytest.mark.parametrize("radius", [0.8, 1.5])
def test_points_off_the_surface_take_the_nearest_director(radius):
    director = sphere_state(8000).sample(radius * AWAY_FROM_POLES)
    # A facet leans by up to half its edge, and the field turns by under 3 rad per unit length.
    half_edge = np.sqrt(4 * np.pi / 8000) / 2
    assert angle_error(director, AWAY_FROM_POLES, 2).max() < 3 * half_edge * abs(radius - 1)


@pytest.mark.parametrize(("scale", "centre"), [(5e-9, (0, 0, 0)), (30, (4e6, 5e5, 0))])
def test_units_and_position_do_not_matter(scale, centre):
    moved = sphere_state(500, axes=(scale,) * 3, centre=centre)
    director = moved.sample(scale * AWAY_FROM_POLES + centre)
    assert np.abs(dot(director, sphere_state(500).sample(AWAY_FROM_POLES))) == pytest.approx(1)


def distances_by_vtk(points, triangles, queries):
    import pyvista

    mesh = pyvista.PolyData.from_regular_faces(points, triangles)
    return norm(mesh.find_closest_cell(queries, return_closest_point=True)[1] - queries)


@pytest.mark.parametrize("axes", [(1, 1, 1), (1, 1, 0.01), (8, 1, 1)])
def test_the_nearest_point_agrees_with_vtk_on_thin_and_stretched_shells(axes):
    field = sphere_state(600, axes=axes).field
    queries = ANYWHERE * axes * np.linspace(0, 2, len(ANYWHERE))[:, None]
    feet = Locator(field.points, field.triangles).locate(queries)
    expected = distances_by_vtk(field.points, field.triangles, queries)
    assert feet.distance == pytest.approx(expected, abs=1e-9)


def test_beyond_a_rim_the_nearest_point_is_on_it():
    field = dome_state(height=0).field
    mesh = Locator(field.points, field.triangles)
    outside = 3 * unit(AWAY_FROM_POLES * [1, 1, 0])
    assert mesh.position(mesh.locate(outside)) == pytest.approx(outside / 3, abs=0.03)


def test_triangles_without_area_are_harmless():
    points = np.array([[0.0, 0, 0], [1, 0, 0], [2, 0, 0], [2, 0, 0]])
    feet = Locator(points, np.array([[0, 1, 2], [2, 3, 2]])).locate(np.array([[1.5, 2, 0]]))
    assert feet.distance == pytest.approx([2])
    assert feet.weights @ points[:3] == pytest.approx(np.array([[1.5, 0, 0]]))


def test_triangles_with_their_corners_in_line_are_as_near_as_their_longest_edges():
    random = np.random.default_rng(0)
    starts, sides = random.normal(size=(2, 100, 3))
    shares = random.permuted(np.tile([0, 0.3, 1], (100, 1)), axis=1)
    points = starts[:, None] + shares[..., None] * sides[:, None]
    feet = Locator(points.reshape(-1, 3), np.arange(300).reshape(-1, 3)).locate(ANYWHERE)
    offsets = ANYWHERE[:, None] - starts
    along = np.clip(dot(offsets, sides) / dot(sides, sides), 0, 1)
    assert feet.distance == pytest.approx(norm(offsets - along[..., None] * sides).min(axis=1))


def test_a_locator_survives_pickling():
    mesh = pickle.loads(pickle.dumps(Locator(np.eye(3), np.array([[0, 1, 2]], dtype=np.int32))))
    assert mesh.locate(np.zeros((1, 3))).weights == pytest.approx(1 / 3)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_a_point_without_a_finite_distance_has_no_nearest_triangle(bad):
    with pytest.raises(InputError, match="finite"):
        Locator(np.eye(3), np.array([[0, 1, 2]])).locate(np.array([[0, 0, bad]]))


def test_the_quick_test_keeps_every_point_within_the_distance():
    field = sphere_state(600).field
    queries = ANYWHERE * np.linspace(0, 3, len(ANYWHERE))[:, None]
    distances = distances_by_vtk(field.points, field.triangles, queries)
    kept = Locator(field.points, field.triangles).may_be_within(queries, 0.1)
    assert kept[distances <= 0.1].all()
    assert not kept[distances > 0.5].any()


@pytest.mark.parametrize("shape", [(3,), (0, 3), (2, 5, 3)])
def test_the_answer_has_the_shape_of_the_question(shape):
    director, order = sphere_state(100).sample(np.ones(shape), order=True)
    assert (director.shape, np.shape(order)) == (shape, shape[:-1])


@pytest.mark.parametrize("points", [[1, 2], [[0, 0, np.nan]], "abc", [[1, 2, 3], [1]], 5, None])
def test_what_is_no_point_is_refused(points):
    with pytest.raises(InputError, match="points to sample"):
        sphere_state(100).sample(points)


def test_a_thinned_copy_keeps_the_shape_and_the_rim():
    field = dome_state(20000).field
    thin = thinned_copy(field, SingleProcess(), most=4000)
    assert 2000 < len(thin.triangles) < 5000
    # Under a pixel of the picture, whose panel is about 500 pixels to the unit.
    assert Locator(thin.points, thin.triangles).locate(field.points).distance.mean() < 1e-3
    assert norm(thin.points[rim_edges(thin.triangles), :2]) == pytest.approx(1)


def test_thinning_keeps_the_faces_of_a_thin_shell_apart():
    thin = thinned_copy(sphere_state(20000, axes=(1, 1, 0.005)).field, SingleProcess(), most=4000)
    upward = thin.normals[thin.triangles, 2] > 0
    assert (upward.all(axis=1) | ~upward.any(axis=1)).mean() > 0.9
