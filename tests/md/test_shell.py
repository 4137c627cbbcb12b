"""The space between the walls, against exact geometry."""

import numpy as np
import pytest

from femshell.arrays import dot
from femshell.errors import InputError
from femshell.md.shell import ScaledShell
from femshell.surfaces.analytic.ellipsoid import Ellipsoid
from femshell.surfaces.analytic.graph import Hemiellipsoid
from femshell.surfaces.analytic.revolution import Revolution
from femshell.surfaces.analytic.torus import Torus

PEANUT = Revolution(lambda t: (np.sin(t) * (0.7 + 0.9 * np.cos(t) ** 2), 1.6 * np.cos(t)))


@pytest.mark.parametrize("surface", [Ellipsoid(0.5), Ellipsoid(3, 3, 6), Torus(2.5), PEANUT])
def test_depths_normals_and_areas(surface):
    shell = ScaledShell(surface, size=11, gap=3)
    points = shell.random_points(500, -1.2, 1.2, np.random.default_rng(0))
    feet, normals = surface.project(points / shell.scale)
    depths, found = shell.locate(points)
    assert depths == pytest.approx(dot(points - shell.scale * feet, normals), abs=1e-5)
    assert found == pytest.approx(normals, abs=1e-4)
    # Steiner's formula, with the Gauss–Bonnet theorem for its last term.
    mean_area = 4 * np.pi * 11**2 + 2 * np.pi * surface.euler_characteristic * 1.5**2
    assert (shell.area(1.5) + shell.area(-1.5)) / 2 == pytest.approx(mean_area, rel=1e-4)


@pytest.mark.parametrize(
    ("surface", "tightest"),
    [(Ellipsoid(0.4), 0.4**2), (Ellipsoid(3), 1 / 3), (Torus(4), 1), (Torus(1.3), 0.3)],
)
def test_walls_must_fit_the_tightest_curve(surface, tightest):
    widest = 2 * tightest * 8 / surface.size
    ScaledShell(surface, 8, 0.99 * widest)
    with pytest.raises(InputError, match=r"cut through themselves.*size above 8\.1"):
        ScaledShell(surface, 8, 1.01 * widest)


def test_walls_must_not_meet_across_a_thin_middle():
    red_cell = Revolution(lambda t: (np.sin(t), np.cos(t) * (0.03 + 0.7 * np.sin(t) ** 2)))
    thickness = 0.06 * 20 / red_cell.size
    ScaledShell(red_cell, 20, 0.99 * thickness)
    with pytest.raises(InputError, match="cut through themselves"):
        ScaledShell(red_cell, 20, 1.01 * thickness)


@pytest.mark.parametrize(
    ("surface", "cause"), [(Hemiellipsoid(1), "rim"), (Ellipsoid(1, 2, 3), "not a spheroid")]
)
def test_other_surfaces_are_refused(surface, cause):
    with pytest.raises(InputError, match=cause):
        ScaledShell(surface, 8, 3.5)
