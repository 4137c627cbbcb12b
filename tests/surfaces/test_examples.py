"""The surfaces in meshes/."""

import runpy

import numpy as np
import pytest
from scipy.integrate import quad
from support import ROOT
from surfaces.shapes import assert_sound, integral

from femshell import read_surface
from femshell.surfaces.curvature import curvatures_at

MESHES = ROOT / "meshes"


@pytest.mark.parametrize(
    ("name", "euler"), [("{}/blob.obj", 2), ("{}/pretzel.obj", -2), ("revolution:{}/pear.csv", 2)]
)
def test_closed_examples_obey_gauss_and_bonnet(name, euler):
    surface = read_surface(name.format(MESHES))
    mesh = surface.triangulate(0.1 * surface.size)
    assert_sound(surface, mesh)
    assert surface.euler_characteristic == euler
    total = integral(mesh, curvatures_at(surface, mesh.points).gaussian)
    assert total / (2 * np.pi) == pytest.approx(euler, abs=0.05)


def test_the_saddle():
    surface = read_surface(MESHES / "saddle.obj")
    assert_sound(surface, surface.triangulate(0.2))
    assert surface.area == pytest.approx(2 * np.pi / 3 * (2**1.5 - 1), rel=5e-4)
    assert curvatures_at(surface, np.zeros((1, 3))).values[0] == pytest.approx([-1, 1], rel=2e-3)


def test_the_bump():
    def excess(r):
        return 2 * np.pi * r * (np.hypot(1, 2.5 * r / 1.5**2 * np.exp(-(r**2) / 4.5)) - 1)

    surface = read_surface(MESHES / "bump.txt")
    assert surface.area == pytest.approx(9.8**2 + quad(excess, 0, 5)[0], rel=5e-4)


def test_the_script_remakes_them(tmp_path):
    runpy.run_path(str(MESHES / "make.py"))["main"](tmp_path)
    shipped = {path.name for path in MESHES.glob("*.*")} - {"make.py", "README.md"}
    assert {path.name for path in tmp_path.iterdir()} == shipped
    for name in ("blob.obj", "saddle.obj", "pear.csv", "bump.txt"):
        assert (tmp_path / name).read_text() == (MESHES / name).read_text()
    remade, given = (read_surface(folder / "pretzel.obj").record() for folder in (tmp_path, MESHES))
    assert len(remade["triangles"]) == pytest.approx(len(given["triangles"]), rel=0.05)
