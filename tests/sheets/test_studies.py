"""The search, the notes, the result and the sweeps of imprinted sheets."""

import math
import re

import numpy as np
import pytest
from pytest import approx
from sheet_series import AxisymmetricSheet
from support import command, refusal, report

import femshell

CONE = "--pattern", "phi+pi/2", "--actuation", 0.9, "--thickness", 0.02
TWO_CONES = "atan2(y, x-1) + atan2(y, x+1) - phi + pi/2"


@pytest.fixture(scope="module")
def cone():
    return femshell.solve("disc", pattern="phi+pi/2", actuation=0.9, thickness=0.02, starts=1)


def test_two_cones_may_point_the_same_way_or_opposite_ways():
    material = {"pattern": TWO_CONES, "actuation": 0.9, "thickness": 0.02}
    state = femshell.solve("rectangle:4,2", at=[(-1, 0), (0, 0), (1, 0)], starts=8, **material)
    lowest, other, *_ = state.figures["minima"]
    assert lowest["energy"] == state.energy < other["energy"] - other["energy_error"]
    assert lowest["starts"] + other["starts"] <= 8
    left, _, right = (z for _, _, z in state.figures["positions"])
    assert left == approx(right, abs=1e-3)
    values = state.field.values
    tips = [
        np.linalg.norm(values["material point"][:, :2] - (x, 0), axis=1).argmin() for x in (-1, 1)
    ]
    assert values["mean_curvature"][tips].prod() > 1
    assert sorted(defect.charge for defect in state.defects) == [-1, 1, 1]


def test_a_start_keeps_its_minimum():
    """A twisted sheet rolls along its length, or as a higher minimum across it."""
    material = {"pattern": "pi/4", "actuation": 0.99, "thickness": 0.003, "twist": 90}
    lowest, higher = femshell.solve("rectangle:1,0.8", **material).figures["minima"]
    wide = femshell.solve("rectangle:0.7,0.8", **material)
    kept = femshell.solve("rectangle:1,0.8", start=wide, **material)
    assert abs(kept.energy - higher["energy"]) < higher["energy_error"]
    assert kept.energy > lowest["energy"] + lowest["energy_error"] + kept.figures["energy_error"]


def test_each_rim_has_its_own_support():
    material = {"pattern": "phi+pi/2", "actuation": 0.97, "thickness": 0.02, "starts": 1}
    state = femshell.solve("annulus:0.4", rim="clamped,free", at=[(0.4, 0), (1, 0)], **material)
    inner, outer = state.figures["positions"]
    assert inner == approx([0.4, 0, 0], abs=1e-6) and math.hypot(*outer[:2]) < 0.99
    on_rim = np.linalg.norm(state.field.values["material point"], axis=1) < 0.4 + 1e-9
    assert state.field.normals[on_rim, 2] == approx(1)


def test_a_ribbon_that_rolls_through_itself_gets_a_note_with_the_place():
    material = {"pattern": "pi/4", "thickness": 0.02, "twist": 90, "starts": 1}
    rolled = femshell.solve("rectangle:2,0.3", actuation=0.9, **material)
    (note,) = [each for each in rolled.figures["notes"] if "itself" in each]
    place = [float(each) for each in re.search(r"\((.*?)\)", note)[1].split(",")]
    near = np.linalg.norm(rolled.field.points - place, axis=1) < 0.05
    assert np.ptp(rolled.field.values["material point"][near, 0]) > 1
    assert not femshell.solve("rectangle:2,0.3", actuation=0.97, **material).figures["notes"]


def test_a_core_that_the_law_cannot_hold_gets_a_note_and_an_error_to_match():
    state = femshell.solve("disc", pattern="phi+pi/2", actuation=0.68, thickness=0.01, starts=1)
    assert any("compressed" in note for note in state.figures["notes"])
    assert state.figures["energy_error"] > 0.3 * state.energy
    assert np.mean(state.figures["extents"][:2]) == approx(2 * 0.68, rel=0.01)


def test_the_director_is_the_imprinted_one_carried_along(cone):
    field = cone.field
    x, y, _ = field.points.T
    away = np.hypot(x, y) > 0.2
    circles = np.column_stack([-y, x, 0 * x])[away] / np.hypot(x, y)[away, None]
    assert abs(np.sum(field.director[away] * circles, axis=1)) == approx(1, abs=1e-5)
    # A cone that points up is convex along its circles, by cos α over their radius.
    middle = abs(np.hypot(x, y) - 0.5) < 0.1
    products = (field.values["curvatures"][:, 1] * np.hypot(x, y))[middle]
    assert products == approx(math.sqrt(1 - 0.9**3), rel=0.02)
    assert np.abs(field.values["strain"][middle]).max() < 2e-3


def test_a_result_is_stored_whole_and_serves_as_a_surface(cone, tmp_path):
    folder = cone.save(tmp_path / "cone")
    loaded = femshell.load(folder)
    assert loaded.report()["minima"] == cone.report()["minima"]
    for name, values in cone.field.values.items():
        assert np.array_equal(loaded.field.values[name], values)
    assert loaded.function("order").x.array.any()
    radius = AxisymmetricSheet(0.9, 0.9**-0.5, 0.02).cone()[2]
    for source in folder, folder / "shape.obj":
        surface = femshell.read_surface(source)
        assert surface.rims[0].length == approx(2 * np.pi * radius, rel=2e-3)
        assert surface.area == approx(np.pi * 0.9**0.5, rel=3e-3)
    film = femshell.solve(folder, rim="tangent", core=0.1, starts=1)
    assert sum(defect.charge for defect in film.defects) == 1
    with pytest.raises(femshell.InputError, match="sheet"):
        femshell.barrier(cone, loaded)


def test_a_deformed_rectangle_keeps_its_corners_on_a_new_mesh():
    corners = [(1, 0.5), (-1, 0.5), (-1, -0.5), (1, -0.5)]
    state = femshell.solve(
        "rectangle:2,1", pattern="0.6*y", actuation=0.9, thickness=0.02, at=corners, starts=1
    )
    points = state.surface.triangulate(0.07).points
    for corner in state.figures["positions"]:
        assert np.linalg.norm(points - corner, axis=1).min() < 1e-6


@pytest.mark.parametrize("colour", ["strain", "stretching", "bending", "curvature"])
def test_it_is_drawn_beside_its_flat_pattern(cone, colour, tmp_path):
    cone.plot(tmp_path / "cone.svg", colour=colour)
    cone.plot(tmp_path / "cone.html", colour=colour)
    assert all((tmp_path / name).stat().st_size > 10_000 for name in ("cone.svg", "cone.html"))


def test_the_window_and_the_page_have_the_flat_sheet_clear_of_the_shape(cone):
    from femshell.plot.scene import Scene

    scene = Scene(cone.field, cone.defects, "", "").with_plan()
    flat, shape = np.split(scene.field.points * scene.unit_length, 2)
    assert np.ptp(flat, axis=0) == approx([2, 2, 0], abs=0.01)
    assert flat[:, 0].max() < shape[:, 0].min()
    assert scene.defects[0] * scene.unit_length == approx((flat.min(0) + flat.max(0)) / 2, abs=0.01)


def test_two_ranks_give_the_same_sheet(cone, tmp_path):
    found = report("solve", "disc", *CONE, "--at", 1, 0, "--stability", out=tmp_path / "a", ranks=2)
    assert found["energy"] == approx(cone.energy, rel=1e-4) and found["stable"]
    assert found["extents"] == approx(cone.figures["extents"], rel=1e-3)
    assert len(femshell.load(tmp_path / "a").field.points) == found["dofs"] // 6


def test_two_ranks_follow_a_branch(tmp_path):
    words = "--pattern", "phi+pi/2", "--thickness", 0.05, "--vary", "actuation", "--range", 1, 0.99
    found = report("follow", "disc", *words, "--branches", 1, out=tmp_path / "a", ranks=2)
    assert found["events"][0]["value"] == approx(0.9954612, abs=1e-5)


def test_a_sweep_varies_the_actuation_and_records_the_marked_points():
    material = {"pattern": "phi+pi/2", "thickness": 0.03, "at": [(1, 0)], "starts": 1}
    table = femshell.sweep("disc", "actuation", [0.9, 0.92, 0.94], stretch=3, **material)
    exact = np.array([AxisymmetricSheet(a, a**-0.5, 0.03).cone() for a in table["actuation"]])
    assert "continuation" in table["found_by"]
    assert (abs(table["energy"] - exact[:, 0]) < table["energy_error"]).all()
    assert table["at1_x"] == approx(exact[:, 2], abs=1e-3)
    assert table["depth"] == approx(exact[:, 3], abs=3e-3)


def test_a_sweep_varies_a_name_in_the_pattern_and_in_the_outline():
    material = {"actuation": 0.9, "thickness": 0.02, "starts": 1}
    table = femshell.sweep(
        "rectangle:2,w", "w", [0.8, 0.9, 1], pattern="w*y", stretch=3, **material
    )
    alone = femshell.solve("rectangle:2,0.9", pattern="0.9*y", **material)
    assert table["energy"][1] == approx(alone.energy, rel=2e-3)


def test_a_resumed_sweep_notices_that_its_pattern_has_changed(tmp_path):
    def sweep(**more):
        options = {"pattern": str(tmp_path / "m.npy"), "actuation": 0.9, "starts": 1}
        return femshell.sweep("disc", "thickness", [0.05], out=tmp_path / "out", **options, **more)

    np.save(tmp_path / "m.npy", np.outer(np.linspace(0, 1, 30), np.ones(30)))
    assert sweep()["energy"] == sweep(resume=True)["energy"]
    np.save(tmp_path / "m.npy", np.outer(np.linspace(0, 2, 30), np.ones(30)))
    with pytest.raises(femshell.InputError, match="pattern"):
        sweep(resume=True)


def test_a_helicoid_turns_into_a_spiral_at_one_width_whichever_way_it_is_reached():
    material = {"pattern": 0, "twist": 90, "actuation": 0.97, "branches": 1}
    by_width = femshell.follow("rectangle:2,w", "w", (0.47, 0.51), thickness=0.02, **material)
    sheet = femshell.Rectangle(2, by_width.events[0]["value"])
    by_thickness = femshell.follow(sheet, "thickness", (0.021, 0.019), **material)
    assert by_thickness.events[0]["value"] == approx(0.02, rel=2e-4)


def test_the_commands_refuse_with_one_line(tmp_path):
    assert "flat" in refusal("solve", "torus:2", *CONE, cwd=tmp_path)
    assert "--pattern" in refusal("solve", "disc", "--thickness", 0.1, cwd=tmp_path)
    assert command("evolve", "disc", *CONE, "--time", 1, cwd=tmp_path).returncode == 2
    with pytest.raises(femshell.InputError, match="pattern"):
        femshell.phases("disc", {"k1": (1, 2), "k3": (1, 2)}, pattern="phi")
