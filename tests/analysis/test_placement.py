"""Where a surface is put among the points: as given, as fitted, or as the file's own mesh is."""

import json

import numpy as np
import pytest
import pyvista
from planted import charges, planted_directors, spheroid_rods, worst_miss
from pytest import approx
from textures import planar

from femshell import InputError, analyze
from femshell.arrays import norm, unit
from femshell.cli.main import main

CENTRE = np.array([80.0, -20.0, 0.0])
SPACING = 0.065
"""That of the points, to which a defect can be located."""


def in_disc(radii):
    """Directors with one defect, at x = 0.3."""
    turns = np.random.default_rng(0).uniform(0, 2 * np.pi, len(radii))
    points = radii[:, None] * planar(turns)
    return points, planar(np.arctan2(points[:, 1], points[:, 0] - 0.3) / 2)


def evenly(reach):
    return in_disc(reach * np.sqrt(np.linspace(0, 1, 600)))


@pytest.mark.parametrize("names_itself", [False, True])
def test_directors_on_the_cells_of_a_coarse_mesh_do_not_shrink_it(tmp_path, names_itself):
    mesh, path = pyvista.Icosphere(nsub=2), tmp_path / "cells.vtp"
    mesh.cell_data["director"] = planted_directors(unit(mesh.cell_centers().points))
    mesh.save(path)
    state = analyze(path, surface=path if names_itself else None)
    assert (state.figures["scale"], state.figures["centre"]) == (1, [0, 0, 0])
    assert charges(state) == [0.5] * 4
    assert norm(state.field.points) == approx(1, abs=0.001)


@pytest.mark.parametrize(
    "known", [{"scale": 75}, {"centre": CENTRE}, {"scale": 75, "centre": CENTRE[:2]}]
)
def test_what_is_known_is_kept_and_the_rest_is_fitted(known):
    points, directors = evenly(0.9)
    state = analyze(CENTRE + 75 * points, directors, surface="disc", **known)
    assert state.figures["scale"] == (75 if "scale" in known else approx(0.9 * 75, rel=0.01))
    assert state.figures["centre"] == approx(CENTRE, abs=0 if "centre" in known else 4)
    assert worst_miss(state, [CENTRE + [22.5, 0, 0]]) < 75 * SPACING
    assert ("--scale" in str(state)) == (len(known) < 2)


@pytest.mark.parametrize("scale", [1e-5, 75])
def test_points_that_crowd_in_the_middle_still_fit_a_disc_in_any_unit(scale):
    points, directors = in_disc(np.linspace(0, 1, 800))
    state = analyze(scale * points, directors, surface="disc")
    assert state.figures["scale"] == approx(scale, rel=0.08)
    assert worst_miss(state, [[0.3 * scale, 0, 0]]) < SPACING * scale


def test_the_flags_are_the_reports_keys(tmp_path, capfd):
    points, directors = evenly(0.9)
    table, file = np.c_[CENTRE + 75 * points, directors], tmp_path / "disc.csv"
    np.savetxt(file, table, delimiter=",", header="x,y,z,nx,ny,nz", comments="")
    flags = f"--surface disc --scale 75 --centre 80 -2e1 0 --json --out {tmp_path / 'out'}"
    assert main(f"analyze {file} {flags}".split()) == 0
    report = json.loads(capfd.readouterr().out)
    assert (report["scale"], report["centre"]) == (75, [80, -20, 0])


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"scale": 0}, "scale"),
        ({"scale": 1e200}, "scale"),
        ({"scale": "large"}, "scale"),
        ({"centre": 3}, "centre"),
        ({"centre": (0, 0, 0, 0)}, "centre"),
        ({"centre": (0, np.nan, 0)}, "centre"),
        ({"centre": (0, 1e200, 0)}, "centre"),
        ({"scale": 2}, "given scale"),
        ({"scale": 1e30}, "scale"),
        ({"scale": 1e-30, "centre": (1e30, 0, 0)}, "given scale"),
        ({"centre": (0, 0, 1)}, "given centre"),
        ({"scale": 1, "surface": None}, "surface"),
    ],
)
def test_refusals(keywords, cause):
    rods = spheroid_rods(0.75, 300)
    with pytest.raises(InputError, match=cause):
        analyze(rods.positions, rods.directors, **{"surface": "ellipsoid:0.75"} | keywords)
