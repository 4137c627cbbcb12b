"""The forms in which a sheet and its pattern can come, and what is refused."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from pytest import approx

import femshell
from femshell.io.sheets import read_sheet

MATERIAL = {"actuation": 0.85, "thickness": 0.02, "starts": 1}
# It has no symmetry, so a flipped or transposed reading changes the energy.
FORMULA = "0.5*y + 0.3*x*y + 0.2*x^2 + 0.4"


def angles(x, y):
    return 0.5 * y + 0.3 * x * y + 0.2 * x**2 + 0.4


def pixel_centres():
    return np.meshgrid(np.linspace(-0.995, 0.995, 200), np.linspace(0.495, -0.495, 100))


@pytest.fixture(scope="module")
def expected():
    return femshell.solve("rectangle:2,1", pattern=FORMULA, **MATERIAL).energy


def table(folder):
    x, y = np.meshgrid(np.linspace(-1, 1, 81), np.linspace(-0.5, 0.5, 41))
    rows = np.column_stack([x.ravel(), y.ravel(), np.degrees(angles(x, y)).ravel()])
    np.savetxt(path := folder / "m.csv", rows, delimiter=";", header="x;y;angle_deg", comments="")
    return str(path)


def tiff(folder):
    tifffile.imwrite(path := folder / "m.tif", np.degrees(angles(*pixel_centres())) % 180)
    return path


def matrix(folder):
    np.savetxt(path := folder / "m.txt", angles(*pixel_centres()))
    return path


def pair(_):
    points = np.column_stack([each.ravel() for each in pixel_centres()])
    return points, angles(*points.T)


def directors(_):
    return lambda p: np.column_stack([np.cos(a := angles(p[:, 0], p[:, 1])), np.sin(a)])


@pytest.mark.parametrize(
    "make",
    [table, tiff, matrix, pair, directors, lambda _: angles, lambda _: angles(*pixel_centres())],
)
def test_every_form_of_a_pattern_gives_the_same_energy(make, expected, tmp_path):
    state = femshell.solve("rectangle:2,1", pattern=make(tmp_path), **MATERIAL)
    assert state.energy == approx(expected, rel=5e-3)


def test_an_image_may_turn_clockwise(expected):
    image = -np.degrees(angles(*pixel_centres()))
    reading = {"angle_unit": "degrees", "angle_sense": "clockwise"}
    state = femshell.solve("rectangle:2,1", pattern=image, **reading, **MATERIAL)
    assert state.energy == approx(expected, rel=5e-3)


def test_a_flat_result_lends_its_director_and_its_defects(tmp_path):
    flat = femshell.solve("disc", model="finite", core=0.05)
    state = femshell.solve("disc", pattern=flat.save(tmp_path / "flat"), **MATERIAL)
    assert [defect.charge for defect in state.defects] == [0.5, 0.5]
    material, planar = (state.field.values[name] for name in ("material point", "planar_director"))
    assert np.median(abs(np.sum(flat.sample(material)[:, :2] * planar, axis=1))) > 0.99999
    again = femshell.solve("disc", pattern=state, **MATERIAL)
    assert again.energy == approx(state.energy, rel=0.02)


def outline_file(folder):
    (path := folder / "outline.csv").write_text("x,y\n-1,0.5\n1,0.5\n1,-0.5\n-1,-0.5\n-1,0.5\n")
    return path


def mesh_file(folder):
    mesh = femshell.Rectangle(2, 1).triangulate(0.3)
    lines = [f"v {x} {y} 7" for x, y, _ in mesh.points]
    lines += [f"f {c} {b} {a}" for a, b, c in mesh.triangles + 1]
    (path := folder / "sheet.obj").write_text("\n".join(lines))
    return path


def arrays(_):
    mesh = femshell.Rectangle(2, 1).triangulate(0.3)
    return mesh.points, mesh.triangles


@pytest.mark.parametrize("make", [outline_file, mesh_file, arrays])
def test_every_form_of_a_sheet_gives_the_same_energy(make, expected, tmp_path):
    assert femshell.solve(make(tmp_path), pattern=FORMULA, **MATERIAL).energy == approx(
        expected, rel=2e-3
    )


@pytest.mark.parametrize("is_dark", [False, True])
def test_a_mask_keeps_its_corners_and_its_hole_and_loses_its_steps(is_dark, tmp_path):
    rows, columns = np.mgrid[:160, :240]
    z = (columns - 120.3 + 1j * (80.4 - rows)) * np.exp(-0.2j)
    mask = (abs(z.real) < 90) & (abs(z.imag) < 50) & (abs(z - 30) > 25)
    mask[3, 3] = True
    Image.fromarray((255 * (mask ^ is_dark)).astype("u1")).save(tmp_path / "mask.png")
    sheet = read_sheet(tmp_path / "mask.png", pixel_size=0.5)
    assert sheet.area == approx((180 * 100 - np.pi * 25**2) / 4, rel=3e-3)
    assert [rim.length for rim in sheet.rims] == approx([25 * np.pi, 280], rel=0.01)
    assert [loop.corners.sum() for loop in sheet.loops] == [4, 0]
    hole = 120.3 + 78.6j + 30 * np.exp(0.2j)
    assert sheet.rims[0].centre[:2] == approx((hole.real / 2, hole.imag / 2), abs=0.1)
    assert len(sheet.triangulate(20).triangles) < 300


def test_an_outline_is_smooth_between_its_corners():
    arc = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 13))
    stadium = np.concatenate([2 + arc, -2 - arc])
    sheet = read_sheet(np.column_stack([stadium.real, stadium.imag]))
    assert sheet.area == approx(8 + np.pi, rel=1e-4)
    mesh = sheet.triangulate(0.5)
    assert sheet.euler_characteristic == 1 and abs(mesh.points).max(axis=0) == approx(
        [3, 1, 0], abs=0.03
    )


def test_an_outline_that_follows_pixels_is_smoothed():
    z = np.round(60 * np.exp(2j * np.pi * np.arange(2000) / 2000))
    sheet = read_sheet(np.column_stack([z.real, z.imag]))
    assert sheet.rims[0].length == approx(120 * np.pi, rel=3e-3) and sheet.notes


@pytest.mark.parametrize(
    ("sheet", "changes", "cause"),
    [
        ("ellipsoid:1", {}, "not flat"),
        ("z=0.01*x^2", {}, "not flat"),
        ("z=0.5*x", {}, "xy plane"),
        (np.array([[0, 0], [1, 1], [1, 0], [0, 1.5]]), {}, "crosses itself"),
        (np.array([[0, 0], [1, 1], [2, 2]]), {}, "no area"),
        (np.zeros((9, 9), dtype=bool), {}, "no sheet"),
        ("disc", {"thickness": 0}, "thickness must be positive"),
        ("disc", {"thickness": None}, "thickness"),
        ("disc", {"actuation": -0.9}, "stretch.*positive"),
        ("disc", {"actuation": (0.9, 0)}, "across.*positive"),
        ("disc", {"actuation": (0.9, 1, 1)}, "one stretch or two"),
        ("disc", {"poisson": 0.6}, "Poisson"),
        ("disc", {"rim": "tangent"}, "pinned or clamped"),
        ("disc", {"rim": "free,pinned"}, "1 rim"),
        ("disc", {"at": [(2, 0)]}, "not on the sheet"),
        ("disc", {"k": 2}, "--k"),
        ("disc", {"bending": 1}, "--bending"),
        ("disc", {"pattern": None}, "--pattern"),
        ("disc", {"pattern": "sqrt(x)"}, "does not cover"),
        ("disc", {"pattern": "z"}, "'z'"),
        ("disc", {"pattern": "missing.csv"}, "missing.csv"),
        ("disc", {"pattern": lambda p: p[:3]}, "shape"),
        ("disc", {"pattern": np.full((20, 20), 255)}, "grey levels"),
        ("disc", {"pattern": np.where(np.eye(2).repeat(9, 0).repeat(9, 1), 0, np.nan)}, "cover"),
        ("disc", {"pattern": pair(None)}, "does not cover"),
        ("disc", {"angle_unit": "degrees"}, "table or an image"),
    ],
)
def test_bad_input_is_refused_with_its_cause(sheet, changes, cause):
    with pytest.raises(femshell.InputError, match=cause):
        femshell.solve(sheet, **{"pattern": "phi"} | MATERIAL | changes)


def test_a_curved_result_is_neither_a_pattern_nor_a_sheets_start():
    shell = femshell.solve("hemiellipsoid:0.75")
    with pytest.raises(femshell.InputError, match="flat"):
        femshell.solve("disc", pattern=shell, **MATERIAL)
    with pytest.raises(femshell.InputError, match="result of a sheet"):
        femshell.solve("disc", pattern="phi", start=shell, **MATERIAL)
