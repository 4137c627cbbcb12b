"""Stationary states of a given index, and the barriers between minima."""

import itertools
import math

import numpy as np
import pytest
from branches.problems import CYLINDER, double_well, on_disc, tetrahedron, tilted, triple_well
from output.test_view import browse, slide_to
from pytest import approx
from scipy.optimize import minimize_scalar
from tools import needs

import femshell


def angles_deg(state):
    places = [np.array(defect.position) for defect in state.defects]
    return sorted(
        math.degrees(math.acos(max(a @ b, -1))) for a, b in itertools.combinations(places, 2)
    )


@pytest.fixture(scope="module")
def tilts():
    problem = CYLINDER | {"field": (0, 0, 1.5)}
    return [femshell.solve("cylinder:2", start=tilted(sign), **problem) for sign in (1, -1)]


def test_the_square_is_the_spheres_saddle():
    problem = {"core": 0.2, "stability": True}
    square = femshell.solve("ellipsoid:1", index=1, defects=tetrahedron(0.15), **problem)
    assert angles_deg(square) == approx([90] * 4 + [180] * 2, abs=0.05)
    figures = square.figures
    assert (figures["index"], figures["stable"]) == (1, False)
    # The modes come from another solver than the index.
    assert sum(not m["rigid"] and m["eigenvalue"] < 0 for m in figures["modes"]) == 1
    lowest = femshell.solve("ellipsoid:1", index=0, start=square, **problem)
    assert angles_deg(lowest) == approx([109.471] * 6, abs=0.05)
    assert lowest.figures["index"] == 0 and lowest.energy < square.energy


def test_an_untilted_cylinder_has_the_index_of_its_waves():
    """The wave (m, n) is unstable once 1 + H² > m² + (nπ/2)²."""
    for field, index in ((1.4, 1), (1.8, 3)):
        problem = CYLINDER | {"field": (0, 0, field), "core": 0.02}
        state = femshell.solve("cylinder:2", index=index, start=tilted(0.2), **problem)
        assert state.figures["index"] == index
        assert np.abs(state.field.director[:, 2]).max() < 1e-3
        assert state.energy == approx(2 * np.pi, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("start", [None, tilted(1)])
def test_it_climbs_out_of_a_well_on_the_side_that_has_a_saddle(tilts, start):
    saddle = femshell.solve("cylinder:2", index=1, field=(0, 0, 1.5), start=start, **CYLINDER)
    assert saddle.energy > tilts[0].energy + 0.5
    assert np.abs(saddle.field.director[:, 2]).max() < 1e-3


@pytest.mark.slow
def test_of_the_saddles_on_both_sides_it_takes_the_nearer():
    """From beyond the minimum, that with a pair of defects is nearer than the untilted state."""
    start = tilted(4)
    saddle = femshell.solve("cylinder:2", index=1, field=(0, 0, 1.5), start=start, **CYLINDER)
    points = femshell.Cylinder(2).triangulate(0.1).points
    given = start(points) / np.linalg.norm(start(points), axis=1, keepdims=True)
    misses = 1 - np.sum(given * saddle.sample(points), axis=1) ** 2
    assert saddle.figures["index"] == 1 and misses.mean() < np.mean(given[:, 2] ** 2)


def test_a_minimum_reports_its_index_with_its_modes():
    for surface, problem in (("disc", {}), ("cylinder:2", CYLINDER)):
        assert femshell.solve(surface, stability=True, **problem).figures["index"] == 0


def test_the_barrier_between_two_tilts_is_the_untilted_state(tilts):
    saddle = femshell.barrier(*tilts)
    report, path = saddle.report(), np.array(saddle.figures["path"])
    # Below the threshold the untilted state is the minimum, and its energy is smooth in H².
    fields = np.array([0, 0.6, 0.85, 1.1])
    weak = [femshell.solve("cylinder:2", field=(0, 0, h), **CYLINDER).energy for h in fields]
    straight = np.polyval(np.polyfit(fields**2, weak, 3), 1.5**2)
    assert report["index"] == 1 and saddle.energy == approx(straight, abs=2e-4)
    allowed = report["barrier_error"] + tilts[0].figures["energy_error"]
    assert abs(report["barrier"] - (saddle.energy - tilts[0].energy)) < allowed < 1e-3
    top = path.argmax()
    assert (np.diff(path[: top + 1]) > 0).all() and (np.diff(path[top:]) < 0).all()
    assert path[top] - path[0] == approx(report["barrier"]) and not report["path_minima"]
    for end, given in zip((saddle.path[0], saddle.path[-1]), tilts, strict=True):
        assert abs(end.sample([1, 0, 0]) @ given.sample([1, 0, 0])) == approx(1, abs=1e-4)


def test_a_path_through_a_third_minimum_says_so():
    a, b = (femshell.solve("disc", **on_disc(triple_well, c)) for c in (-1, 1))
    saddle = femshell.barrier(a, b)
    top = minimize_scalar(lambda c: -(c**2) * (c**2 - 1) ** 2 * (2 + c + c**2), bounds=(0, 1))
    assert saddle.figures["barrier"] == approx(-np.pi * top.fun, abs=1e-5)
    assert saddle.figures["path_minima"] == approx([0], abs=1e-6)
    assert any("third minimum" in note for note in saddle.figures["notes"])
    means = [state.figures["means"]["c"] for state in saddle.path]
    assert means == sorted(means) and (means[0], means[-1]) == approx((-1, 1), abs=1e-4)


def test_stored_results_need_their_terms_again(tmp_path):
    def biased(at):
        return double_well(at, 0.1)

    problems = [on_disc(biased, c) for c in (-1, 1)]
    a, b = (
        femshell.solve("disc", **p).save(tmp_path / n) for p, n in zip(problems, "ab", strict=True)
    )
    with pytest.raises(femshell.InputError, match="terms"):
        femshell.barrier(a, b)
    low, middle, high = np.sort(np.roots([1, 0, -1, -0.1]))
    energy = np.polynomial.Polynomial([0, -0.1, -1 / 2, 0, 1 / 4]) * np.pi
    given = {key: problems[0][key] for key in ("terms", "unknowns")}
    for ends, bottom in (((a, b), low), ((b, a), high)):
        found = femshell.barrier(*ends, mesh_size=0.3, **given).figures["barrier"]
        assert found == approx(energy(middle) - energy(bottom), abs=1e-5)
    with pytest.raises(femshell.InputError, match="terms"):
        femshell.barrier(a, b, **given | {"terms": [double_well]})


@pytest.mark.parametrize(
    ("surface", "change", "cause"),
    [
        ("cylinder:2", {"field": (0, 0, 1.6)}, r"field.*1\.5.*1\.6"),
        ("cylinder:2", {"core": 0.12}, "core"),
        ("cylinder:2", {"k": 2}, r"\bk\b"),
        ("cylinder:2.1", {}, r"cylinder:2\.1"),
        ("cylinder:2", {"index": 1, "start": tilted(0.1)}, "saddle"),
        ("cylinder:2", {}, "same state"),
    ],
)
def test_other_problems_are_refused_with_the_difference(tilts, surface, change, cause):
    problem = CYLINDER | {"field": (0, 0, 1.5), "start": tilted(1)} | change
    with pytest.raises(femshell.InputError, match=cause):
        femshell.barrier(tilts[0], femshell.solve(surface, **problem))


def test_point_defects_are_refused():
    sharp = femshell.solve("disc")
    with pytest.raises(femshell.InputError, match="finite"):
        femshell.barrier(sharp, sharp)
    with pytest.raises(femshell.InputError, match="finite"):
        femshell.solve("disc", model="sharp", index=1)


@pytest.mark.slow
@needs("chromium")
def test_a_tetrahedron_turns_inside_out_through_the_square(tmp_path):
    a, b = (femshell.solve("ellipsoid:1", defects=tetrahedron(z)) for z in (0.7, -0.7))
    saddle = femshell.barrier(a, b)
    assert angles_deg(saddle) == approx([90] * 4 + [180] * 2, abs=0.2)
    # Point charges: −2πq² Σ ln(distance).
    exact = np.pi / 2 * (3 * math.log(8 / 3) - 4 * math.log(2))
    assert saddle.figures["barrier"] == approx(exact, rel=3e-3)
    assert all(len(state.defects) == 4 for state in saddle.path)
    # Each frame of the page has a mesh of its own.
    femshell.play(saddle.save(tmp_path / "top"), page := tmp_path / "page.html", colour="energy")
    document, last = browse(page, tmp_path, slide_to(999))
    assert ">s = 1</output>" in document and last.defect > 0 and last.ink > 0.01


@pytest.mark.slow
def test_two_defects_enter_a_disc_one_after_the_other():
    problem = {"model": "finite", "anchoring": 8, "core": 0.05}
    none = femshell.solve("disc", start=lambda p: 0 * p + [1, 0, 0], **problem)
    one, two = (
        femshell.solve("disc", defects=[(0.5, x, 0) for x in places], **problem)
        for places in ([0.6], [0.7, -0.7])
    )
    there, back = femshell.barrier(none, two), femshell.barrier(two, none)
    assert there.figures["path_minima"] == approx([one.energy], abs=1e-4)
    assert there.energy == approx(back.energy, abs=1e-5)
    rise = there.figures["barrier"] - back.figures["barrier"]
    assert rise == approx(two.energy - none.energy, abs=1e-4)
    counts = [len(state.defects) for state in there.path]
    assert counts == sorted(counts) and set(counts) == {0, 1, 2}


@pytest.mark.slow
def test_a_vesicles_saddle_between_oblate_and_prolate_is_triaxial():
    problem = {"bending": 100, "core": 0.25, "symmetry": 1, "volume": 0.72}
    ends = []
    for ratio in (0.4, 2.5):
        axes = np.array([1, 1, ratio]) / femshell.Ellipsoid(ratio).size
        poles = [(1, 0, 0, axes[2]), (1, 0, 0, -axes[2])]
        ends.append(femshell.solve(femshell.Ellipsoid(*axes), defects=poles, **problem))
    saddle = femshell.barrier(*ends)
    assert saddle.figures["index"] == 1 and saddle.figures["barrier"] > 0
    assert [s.figures["reduced_volume"] for s in saddle.path] == approx(
        [0.72] * len(saddle.path), abs=5e-3
    )
    moments = np.linalg.eigvalsh(saddle.surface.second_moments)
    assert (moments[1:] / moments[:-1] > 1.2).all()
