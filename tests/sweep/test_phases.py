"""Phase diagrams: against known boundaries, and their logic on a toy solver."""

import csv
import json
import math
from dataclasses import replace

import exact
import numpy as np
import pytest
import ufl
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support import refusal, report

import femshell
from femshell import ConvergenceError, Defect, InputError, State
from femshell.cli.main import main
from femshell.field import DirectorField
from femshell.studies.phases import family
from femshell.studies.phases.mirror import asymmetry_deg
from femshell.studies.phases.shape import shape_name

CORNERS = np.array([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0]])
FIELD = DirectorField(
    CORNERS, np.array([[0, 1, 2]]), np.eye(3)[[2, 2, 2]], np.eye(3)[[0, 0, 0]], np.ones(3)
)
SQUARE = {"hx": (-1, 1), "hz": (-1, 1)}
COARSE = {"core": 0.05, "mesh_size": 0.6, "starts": 1}
CYLINDER = ("cylinder:2", "--rim", "tangent", "--core", 0.05, "--mesh-size", 0.6, "--starts", 1)
MIRROR, NO_MIRROR = "no defects, mirror-symmetric", "no defects, no mirror"


class Toy:
    """Its states have `count(hx, hz)` defects, and the energy hx + hz."""

    def __init__(self):
        self.count = lambda x, z: 1 + (math.hypot(x, z) < 0.6)
        self.calls, self.stops_after, self.converged = [], math.inf, True

    def __call__(self, surface, *, field=(0, 0, 0), **keywords):
        if len(self.calls) >= self.stops_after:
            raise KeyboardInterrupt
        self.calls.append(keywords | {"surface": surface, "field": field})
        defects = (Defect(0.5, (0.0, 0.0, 0.0)),) * self.count(field[0], field[2])
        figures = {"converged": self.converged, "energy": field[0] + field[2], "core": 0.01}
        return State(FIELD, defects, None, {"rim": 90.0}, figures)


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.setattr(family, "solve", solver := Toy())
    return solver


def kinds_of(surface, **keywords):
    """The kinds of one problem, which a parameter that does not matter leaves the same."""
    vary = {"a": (0, 1), "b": (0, 1)}
    return list(femshell.phases(lambda a, b: surface, vary, grid=2, **keywords).kinds)


def test_the_freedericksz_boundary_has_its_closed_form():
    """The film tilts once (k + H²)L² exceeds π²k."""
    vary = {"k": (0.5, 2), "hz": (0.3, 2)}
    result = femshell.phases("cylinder:2", vary, grid=3, refine=2, rim="tangent", **COARSE)
    (boundary,) = result.boundaries
    assert boundary["kinds"] == [MIRROR, NO_MIRROR]
    slope = math.sqrt(math.pi**2 / 4 - 1)
    tilted = result["hz"] > slope * np.sqrt(result["k"])
    assert (result["kind"] == np.where(tilted, NO_MIRROR, MIRROR)).all()
    assert boundary["resolution"] == pytest.approx({"k": 1.5 / 8, "hz": 1.7 / 8})
    k, hz = np.transpose(boundary["points"])
    assert (k.min(), k.max()) == (0.5, 2)
    assert_allclose(hz, slope * np.sqrt(k), atol=boundary["resolution"]["hz"] / 2)


def test_two_ranks_give_what_one_gives(tmp_path):
    arguments = (*CYLINDER, "--vary", "k", 0.5, 2, "--vary", "hz", 1, 2, "--grid", 2, "--refine", 1)
    own = ("--measure", "tilt=nz^2", "--kind", "tilt > 0.001")
    one, two = (report("phases", *arguments, *own, out=tmp_path / str(n), ranks=n) for n in (1, 2))
    assert one["kinds"].keys() == {"tilt > 0.001", "tilt ≤ 0.001"}
    assert (one["kinds"], one["boundaries"]) == (two["kinds"], two["boundaries"])
    assert_allclose(*([p["energy"] for p in each["points"]] for each in (one, two)), rtol=1e-9)
    assert (tmp_path / "2" / "picture.png").stat().st_size > 10_000


@pytest.mark.slow
def test_a_torus_twists_below_its_threshold():
    vary = {"ratio": (1.4, 1.9), "k": (1, 2)}
    result = femshell.phases("torus:ratio", vary, grid=2, refine=2, core=0.1, starts=1)
    twisted = result["ratio"] < exact.torus_threshold()
    assert (result["kind"] == np.where(twisted, NO_MIRROR, MIRROR)).all()


@pytest.mark.slow
def test_vesicles_are_oblate_at_small_volumes_and_prolate_at_large():
    """Without a spontaneous curvature the two cross at a reduced volume of 0.65."""
    vary = {"volume": (0.62, 0.9), "bending": (500, 1000)}
    settings = {"grid": 2, "refine": 0, "kind": "shape", "core": 0.3, "starts": 1}
    result = femshell.phases("ellipsoid:1", vary, **settings)
    assert result["kind"].tolist() == ["oblate", "oblate", "prolate", "prolate"]


@pytest.mark.parametrize("k", [1, (1, 1, 2)])
def test_a_director_whose_angle_is_chance_has_one_kind(k):
    assert kinds_of("cylinder:2", coupling=0, k=k, seed=2, **COARSE) == [MIRROR]


def test_a_director_that_the_curvature_holds_is_judged_as_it_lies():
    """Where bend costs more than twist it takes an asymptotic direction, which mirrors exchange."""
    assert kinds_of("z=0.3*x*y", rim="free", k=(2, 1, 2), starts=1) == [NO_MIRROR]
    assert kinds_of("z=0.3*x*y", rim="free", k=(2, 3, 2), starts=1) == [MIRROR]


@pytest.mark.slow
def test_the_defects_of_a_users_order_count_until_it_melts():
    def second(at, a=0):
        b = at["b"]
        return ufl.inner(b.Dz, b.Dz) / 8 + (at.parameter(a) - b.order_squared) ** 2

    own = {"unknowns": [femshell.Order("b", 2)], "terms": [second], "core": 0.3, "starts": 1}
    result = femshell.phases("ellipsoid:1", {"a": (-1, 1), "k": (1, 2)}, grid=2, refine=0, **own)
    assert result["kind"].tolist() == [
        f"4 × +1/2, b: {label}" for label in ("no order", "no order", "4 × +1/2", "4 × +1/2")
    ]


def test_melted_order_has_no_defects_to_count():
    assert kinds_of("ellipsoid:1", core=2, starts=1) == ["no order"]


def cylinder_field(tilt, symmetry=2):
    """On a cylinder whose moments are all equal, turned and moved to no special place."""
    mesh = femshell.Cylinder(math.sqrt(6)).triangulate(0.1)
    x, y, z = mesh.points.T
    angles = tilt(np.arctan2(y, x), z)[:, None]
    director = np.cos(angles) * np.column_stack([-y, x, 0 * z]) + np.sin(angles) * [0, 0, 1]
    turn = Rotation.from_rotvec([0.3, 0.5, 0.7]).apply
    points, normals = turn(mesh.points) + [1, 2, 3], turn(mesh.points * [1, 1, 0])
    return DirectorField(points, mesh.triangles, normals, turn(director), 1 + 0 * z, symmetry)


@pytest.mark.parametrize("symmetry", [1, 2, 6])
def test_a_mirror_is_found_wherever_it_lies(symmetry):
    field = cylinder_field(lambda phi, z: 0.2 * np.sin(3 * phi + 1) * (1 + z), symmetry)
    assert asymmetry_deg(field) < 0.5


def test_a_helix_differs_from_its_image_by_twice_its_tilt():
    assert asymmetry_deg(cylinder_field(lambda phi, z: 0.1 + 0 * z)) == pytest.approx(
        math.degrees(0.2), rel=0.01
    )


@pytest.mark.parametrize(
    ("radii", "dent", "name"),
    [
        ((1, 1, 1.005), 0, "round"),
        ((1.5, 1, 1.03), 0, "prolate"),
        ((1, 0.6, 1.03), 0, "oblate"),
        ((1, 1.5, 2), 0, "triaxial"),
        ((1, 1, 0.2), 1, "stomatocyte"),
    ],
)
def test_shapes_have_their_names(radii, dent, name):
    mesh = femshell.read_surface("ellipsoid:1").triangulate(0.15)
    points = mesh.points * radii
    points[:, 2] += dent * (points[:, 0] ** 2 + points[:, 1] ** 2)
    assert shape_name(replace(FIELD, points=points, triangles=mesh.triangles)) == name


def test_only_cells_on_a_boundary_are_refined(toy):
    result = femshell.phases("disc", SQUARE, refine=4)
    (boundary,) = result.boundaries
    assert boundary["kinds"] == ["1 × +1/2", "2 × +1/2"]
    assert boundary["points"][0] == boundary["points"][-1]
    assert_allclose(np.hypot(*np.transpose(boundary["points"])), 0.6, atol=1 / 64)
    outside, inside = np.linalg.norm(boundary["brackets"], axis=2).T
    assert inside.max() < 0.6 <= outside.min()
    assert len(toy.calls) == len(result.points) < 65**2 / 5


def test_a_boundary_is_followed_into_a_cell_whose_corners_agree(toy):
    toy.count = lambda x, z: 1 + (abs(z - 0.5 * (x + 1) ** 2 / 4) < 0.1)
    result = femshell.phases("disc", SQUARE, grid=3, refine=4)
    assert [np.ptp(each["points"], axis=0)[0] for each in result.boundaries] == [2, 2]


def test_three_boundaries_meet_at_a_triple_point(toy):
    toy.count = lambda x, z: 1 if x < 0.1 else 2 if z < 0.3 else 3
    result = femshell.phases("disc", SQUARE)
    assert len({tuple(each["kinds"]) for each in result.boundaries}) == len(result.boundaries) == 3
    for each in result.boundaries:
        assert min(math.dist(each["points"][end], (0.1, 0.3)) for end in (0, -1)) < 0.09


def test_a_logarithmic_axis_is_halved_in_the_logarithm(toy):
    toy.count = lambda x, z: 1 + (x > 20)
    result = femshell.phases(
        "disc", {"hx": (100, 1), "hz": (0, 1)}, grid=(3, 2), refine=1, log="hx"
    )
    assert_allclose(np.unique(result["hx"]), [1, 10, 10**1.5, 100])


def test_an_interrupted_run_goes_on_and_can_be_refined_further(toy, tmp_path):
    whole = femshell.phases("disc", SQUARE, refine=2)
    toy.calls, toy.stops_after = [], 40
    with pytest.raises(KeyboardInterrupt):
        femshell.phases("disc", SQUARE, refine=1, out=tmp_path)
    toy.stops_after = math.inf
    femshell.phases("disc", SQUARE, refine=1, out=tmp_path, resume=True)
    resumed = femshell.phases("disc", SQUARE, refine=2, out=tmp_path, resume=True)
    assert resumed.report() == whole.report() == json.loads((tmp_path / "report.json").read_text())
    assert len(toy.calls) == len(whole.points)


@pytest.mark.parametrize(
    ("change", "cause"), [({"k": 2}, "its k"), ({"grid": 3}, "axes"), ({"kind": "shape"}, "kind")]
)
def test_another_diagram_is_not_resumed(toy, tmp_path, change, cause):
    femshell.phases("disc", SQUARE, refine=0, out=tmp_path)
    with pytest.raises(InputError, match=cause):
        femshell.phases("disc", SQUARE, refine=0, out=tmp_path, resume=True, **change)


def test_a_failed_point_is_recorded_and_tried_again(toy, tmp_path):
    def count(x, z):
        if (x, z) == (1, 1):
            raise ConvergenceError("stuck")
        return 1

    toy.count = count
    arguments = ["phases", "disc", "--vary", "hx", "-1", "1", "--vary", "hz", "-1", "1"]
    assert main([*arguments, "--out", str(tmp_path)]) == 1
    with (tmp_path / "phases.csv").open() as file:
        *others, last = csv.DictReader(file)
    assert (last["kind"], last["failure"], len(others)) == ("", "stuck", 24)
    assert (tmp_path / "picture.png").exists()
    toy.count, toy.calls = lambda x, z: 1, []
    assert main([*arguments, "--out", str(tmp_path), "--resume"]) == 0
    assert len(toy.calls) == 1


def test_a_state_that_is_no_minimum_has_no_kind(toy):
    toy.converged = False
    result = femshell.phases("disc", SQUARE, grid=2)
    assert not (result.converged or result.kinds or result.boundaries)


def test_a_users_labels_stay_text(toy, tmp_path):
    def kind(state):
        return "=$\\frac$" if state.energy > 0.1 else "_low"

    result = femshell.phases("disc", SQUARE, refine=1, kind=kind, out=tmp_path / "out")
    assert ((result["kind"] == "_low") == (result["hx"] + result["hz"] <= 0.1)).all()
    assert "'=$\\frac$" in (tmp_path / "out" / "phases.csv").read_text()
    result.plot(tmp_path / "map.svg")
    assert "_low" in (tmp_path / "map.svg").read_text()


def term(at, a=0, b=0):
    return a, b


@pytest.mark.parametrize(
    ("surface", "names", "given", "read", "expected"),
    [
        ("ellipsoid:1,b,c", "b c", {}, lambda c: c["surface"].semi_axes, (1, 2, 4)),
        ("disc", "k1 k3", {"k": (7, 8, 9)}, lambda c: c["k"], (2, 8, 4)),
        ("disc", "k3 k", {}, lambda c: c["k"], (4, 4, 2)),
        ("disc", "hz hx", {"field": (0, 5, 0)}, lambda c: c["field"], (4, 5, 2)),
        ("disc", "b a", {"terms": [term]}, lambda c: c["terms"][0](None), (4, 2)),
        (
            lambda c, b: f"ellipsoid:1,{b},{c}",
            "b c",
            {},
            lambda c: c["surface"].semi_axes,
            (1, 2, 4),
        ),
        (
            lambda u, v: f"ellipsoid:1,{u},{v}",
            "b c",
            {},
            lambda c: c["surface"].semi_axes,
            (1, 2, 4),
        ),
        (
            lambda a, k: f"hemiellipsoid:{a}",
            "a k",
            {},
            lambda c: (c["surface"].eta, c["k"]),
            (2, 4),
        ),
        (femshell.Hemiellipsoid, "k a", {}, lambda c: (c["surface"].eta, c["k"]), (4, 2)),
    ],
)
def test_both_values_reach_the_solver(toy, surface, names, given, read, expected):
    vary = dict(zip(names.split(), [(1, 2), (3, 4)], strict=True))
    femshell.phases(surface, vary, grid=2, refine=0, **given)
    assert tuple(read(toy.calls[-1])) == expected


@pytest.mark.parametrize(
    ("vary", "keywords", "cause"),
    [
        ({"k": (1, 2)}, {}, "two"),
        ({"k": (1, 2), "K": (1, 2)}, {}, "different"),
        (["k", "hz"], {}, "dictionary"),
        ({"k": (1, 1), "hz": (0, 1)}, {}, "range of k"),
        ({"k": (1, 2, 3), "hz": (0, 1)}, {}, "range of k"),
        ({"k": (1, math.nan), "hz": (0, 1)}, {}, "limit of k"),
        ({"k": (1, 2), "nothing": (0, 1)}, {}, "nothing"),
        ({"k": (1, 2), "symmetry": (1, 6)}, {}, "symmetry"),
        ({"field": (1, 2), "hz": (0, 1)}, {"field": (1, 0, 0)}, "overlap"),
        ({"k": (1, 2), "hz": (0, 1)}, {"k": 3}, "k is varied"),
        (SQUARE, {"log": "hx"}, "positive"),
        (SQUARE, {"log": "k"}, "log"),
        (SQUARE, {"grid": 1}, "grid"),
        (SQUARE, {"grid": (2, 2, 2)}, "grid"),
        (SQUARE, {"refine": 40}, "refine"),
        (SQUARE, {"index": 1}, "index"),
        (SQUARE, {"start": "earlier"}, "start"),
        (SQUARE, {"defects": [(1, 0, 0)]}, "defects"),
        (SQUARE, {"kind": "colour"}, "colour"),
        (SQUARE, {"kind": "twist > 1"}, "twist"),
        (SQUARE, {"kind": lambda state: state.energy}, "whole number"),
        (SQUARE, {"kind": lambda state: 1 / 0}, "ZeroDivisionError"),
        (SQUARE, {"measure": "kind=x"}, "column kind"),
        (SQUARE, {"resume": True}, "folder"),
    ],
)
def test_bad_input_is_refused_by_its_cause(toy, vary, keywords, cause):
    with pytest.raises(InputError, match=cause):
        femshell.phases("disc", vary, **keywords)


def test_nothing_is_written_if_every_point_is_refused(tmp_path):
    arguments = ("disc", "--vary", "k", -2, -1, "--vary", "hx", 0, 1, "--out", tmp_path / "out")
    assert "k" in refusal("phases", *arguments).partition("error")[2]
    assert not (tmp_path / "out").exists()
