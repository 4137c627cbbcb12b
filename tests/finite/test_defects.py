"""The defect finder against fields whose zeros are known, and against Poincaré–Hopf."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial import ConvexHull, Delaunay

from femshell.arrays import unit
from femshell.defects import find_defects
from femshell.field import DirectorField


def noisy_sphere(symmetry, count=300):
    random = np.random.default_rng(symmetry)
    points = unit(random.normal(size=(count, 3)))
    triangles = ConvexHull(points).simplices.astype(np.int64)
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    director = unit(np.cross(points, random.normal(size=(count, 3))))
    return DirectorField(points, triangles, points, director, np.ones(count), symmetry)


@pytest.mark.parametrize("symmetry", range(1, 7))
def test_charges_of_pure_noise_sum_to_the_euler_characteristic(symmetry):
    defects = find_defects(noisy_sphere(symmetry))
    assert len(defects) > 20
    assert sum(defect.charge for defect in defects) == pytest.approx(2, abs=1e-12)


def test_turning_the_surface_inside_out_changes_nothing():
    field = noisy_sphere(2)
    other = dataclasses.replace(
        field, triangles=field.triangles[:, ::-1], normals=-field.normals, director=-field.director
    )
    for one, two in zip(find_defects(field), find_defects(other), strict=True):
        assert one.charge == two.charge
        assert one.position == pytest.approx(two.position, abs=1e-9)


@pytest.mark.parametrize(("symmetry", "sign"), [(1, 1), (2, 1), (2, -1), (6, -1)])
def test_the_zero_of_a_linear_field_is_found_exactly(symmetry, sign):
    xy = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    z = (xy[:, 0] - 0.123) + 1j * sign * (xy[:, 1] + 0.321)
    angle = np.angle(z) / symmetry
    field = DirectorField(
        np.c_[xy, np.zeros(200)],
        Delaunay(xy).simplices.astype(np.int64),
        np.tile([0.0, 0.0, 1.0], (200, 1)),
        np.c_[np.cos(angle), np.sin(angle), np.zeros(200)],
        np.abs(z),
        symmetry,
    )
    (defect,) = find_defects(field)
    assert defect.charge == sign / symmetry
    assert defect.position == pytest.approx((0.123, -0.321, 0), abs=1e-12)
