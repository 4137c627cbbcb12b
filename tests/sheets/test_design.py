"""Designs, judged by new solves and by measures that are not femshell's own."""

import math
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from pytest import approx
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from support import report

import femshell
from femshell.sampling.director_lines import director_lines
from femshell.sampling.patterns import Raster
from femshell.studies.design.correction import Draft, Trial
from femshell.studies.design.distance import shape_error
from femshell.studies.design.flattening import FITS, Flattener
from femshell.surfaces.deformed import DeformedSheet

DOME = "z=0.25*(1-r^2)"


def miss_from_dome(state):
    """The root mean square distance from the best placed dome."""
    points = state.field.points

    def gaps(pose):
        x, y, z = (Rotation.from_rotvec([*pose[:2], 0]).apply(points) + pose[2:]).T
        return (z - 0.25 * (1 - x * x - y * y)) / np.sqrt(1 + (x * x + y * y) / 4)

    return least_squares(gaps, np.zeros(5)).fun.std()


def test_a_thick_dome_is_corrected_for_bending():
    material = {"actuation": 0.8, "thickness": 0.05}
    design = femshell.design(DOME, **material)
    made = femshell.solve(design.domain, pattern=design.pattern, **material)
    size = femshell.read_surface(DOME).size
    assert made.energy == approx(design.energy, rel=1e-6)
    assert miss_from_dome(made) / size == approx(design.shape_error, rel=0.6)
    assert design.figures["reaches_target"] and design.shape_error < 0.004
    thin = Draft.of(Flattener(femshell.read_surface(DOME)).best((0.8, 0.8**-0.5)))
    assert thin.domain.area == approx(4 * np.pi * size**2 / 0.8**0.5, rel=1e-4)
    uncorrected = femshell.solve(thin.domain, pattern=thin.pattern, **material)
    assert miss_from_dome(uncorrected) > 4 * miss_from_dome(made)


def test_the_response_to_a_correction_is_that_of_new_solves():
    from femshell.model.problem import Sheet

    draft = Draft.of(Flattener(femshell.read_surface(DOME)).best((0.8, 1.1)))
    trial = Trial.of(draft, material := Sheet(None, 0.8, 1.1, 0.05))
    step = next(trial.steps())
    # The whole step would remove nearly all of the miss, so a tenth removes a tenth.
    after = Trial.of(Draft(draft.flattening, step / 10), material)
    assert after.misses.size / trial.misses.size == approx(0.9, abs=0.02)


def test_the_shape_error_is_a_distance_that_no_motion_or_mirror_changes():
    target = Flattener(femshell.read_surface("z=0.2*x^2+0.1*y^3+0.1*x*y")).best((0.8, 1.1)).target

    def error(points, matrix):
        nodes = points @ matrix + [3, 1, 2], target.normals @ matrix, target.cells
        return shape_error(DeformedSheet("", *nodes, target.reference, target.material), target)

    mirror = -Rotation.from_rotvec([0.3, 1, 2]).as_matrix()
    assert error(target.points, mirror) < 1e-6
    ripple = 0.002 * np.sin(12 * target.points[:, :1]) * target.normals
    expected = 0.002 / math.sqrt(2) / target.size
    assert error(target.points + ripple, mirror) == approx(expected, rel=0.1)
    # A sheet that lies on the target and falls short of its rim has an error too.
    assert error(target.carried(0.8 * target.material)[0], np.eye(3)) > 0.05


def test_a_cone_gets_a_spiral_round_a_defect():
    """A spiral at α from the radii makes a cone with sin(half-angle) = (g_φφ)/(λ∥λ⊥)."""
    flattening = Flattener(femshell.read_surface("cone:60")).best((0.8, 1.1))
    x, y, _ = (flat := flattening.target.material).T
    x, y = np.transpose(flat - flat[flattening.target.points[:, 2].argmax()])[:2]
    alpha = (flattening.angles - np.arctan2(y, x))[np.hypot(x, y) > 0.4]
    hoop = 0.8**2 * np.sin(alpha) ** 2 + 1.1**2 * np.cos(alpha) ** 2
    assert np.median(hoop) / (0.8 * 1.1) == approx(math.sin(math.radians(60)), rel=0.01)


def test_a_weak_actuation_is_told_what_would_do():
    weak = femshell.design(DOME, actuation=0.985, thickness=0.01)
    assert not weak.figures["reaches_target"] and "too weak" in weak.figures["notes"][0]
    better = femshell.design(DOME, actuation=weak.figures["sufficient_actuation"], thickness=0.01)
    assert better.figures["reaches_target"]


def test_a_hemisphere_needs_stretches_in_the_ratio_of_two():
    """Its area and its rim's length allow no less."""
    flattener = Flattener(femshell.read_surface("hemiellipsoid:1"))
    assert flattener.best((0.75, 1.3)).misfit > 5 * FITS > FITS > flattener.best((0.6, 1.3)).misfit


def test_a_target_that_only_bends_is_not_reached():
    design = femshell.design("z=0.3*x^2", actuation=0.8, thickness=0.02)
    assert design.shape_error > 0.1 and design.figures["metric_misfit"] < 1e-4
    assert "another shape" in design.figures["notes"][0]


def test_the_files_of_a_height_map_make_the_same_sheet_in_its_units(tmp_path):
    x, y = np.meshgrid(np.linspace(-1, 1, 41), np.linspace(-0.7, 0.7, 29))
    np.savetxt(tmp_path / "map.txt", 200 * (-0.2 * x**2 - 0.25 * y**2))
    material, out = ("--actuation", 0.8, "--thickness", 4), tmp_path / "design"
    given = tmp_path / "map.txt", "--pixel-size", 10, "--spacing", 12
    design = report("design", *given, *material, out=out, ranks=2)
    assert design["shape_error"] < 0.01 and design["extents"][0] == approx(400, rel=0.02)
    assert femshell.load(out).figures["shape_error"] == design["shape_error"]
    for name in ("pattern.csv", "pattern.tif"):
        words = out / "outline.csv", "--pattern", out / name, *material, "--starts", 1
        made = report("solve", *words, out=tmp_path / name)
        assert made["energy"] == approx(design["energy"], rel=5e-3)
    outline = np.loadtxt(out / "outline.csv", delimiter=",", skiprows=1)
    with tifffile.TiffFile(out / "pattern.tif") as image:
        width = image.pages[0].shape[1] / image.pages[0].get_resolution()[0]
    assert width == approx(np.ptp(outline[:, 0]), rel=0.01)

    def points(element):
        return np.array([p.split(",") for p in element.get("points").split()], float) * [1, -1]

    lines, polygon = ElementTree.parse(out / "pattern.svg").getroot()
    assert KDTree(points(polygon)).query(outline)[0].max() < 0.01
    table = np.loadtxt(out / "pattern.csv", delimiter=",", skiprows=1)
    curves, tree = [points(line)[1:-1] @ [1, 1j] for line in lines], KDTree(table[:, :2])
    for z in curves:
        angles = table[tree.query(np.column_stack([z.real, z.imag]))[1], 2]
        assert abs(np.sin(np.angle(np.diff(z)) - angles[1:])).max() < 0.05
    length = sum(abs(np.diff(z)).sum() for z in curves)
    assert length * 12 == approx(design["area"] / 0.8**0.5, rel=0.2)


def test_lines_along_circles_close_and_keep_their_spacing():
    x, y = np.meshgrid(*[np.linspace(-1, 1, 200)] * 2)
    pattern = Raster("", np.arctan2(y, x) + np.pi / 2, np.array([-1.0, -1]), np.full(2, 2 / 199))
    lines = director_lines(pattern, femshell.Rectangle(2, 2), 0.1)
    closed = [line for line in lines if np.array_equal(line[0], line[-1])]
    radii = np.sort([np.linalg.norm(line, axis=1).mean() for line in closed])
    assert len(radii) >= 8 and np.diff(radii) == approx(0.1, abs=0.01)
    assert abs(np.concatenate(lines)).max() < 1 + 1e-9


@pytest.mark.parametrize(
    ("target", "changes", "cause"),
    [
        ("ellipsoid:1", {}, "closed"),
        ("cylinder:1", {}, "one rim"),
        (DOME, {"actuation": 1}, "same along and across"),
        (DOME, {"thickness": -1}, "thickness"),
        (DOME, {"spacing": 0}, "spacing"),
    ],
)
def test_bad_input_is_refused_with_its_cause(target, changes, cause):
    with pytest.raises(femshell.InputError, match=cause):
        femshell.design(target, **{"actuation": 0.8, "thickness": 0.01} | changes)
