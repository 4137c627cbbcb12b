"""The sweep's logic, on a toy solver whose minima and their ranges are known exactly."""

import json

import numpy as np
import pytest

from femshell import ConvergenceError, Defect, InputError, State
from femshell.cli.main import main
from femshell.field import DirectorField
from femshell.parallel import SingleProcess
from femshell.studies.sweep import family, sweep

CORNERS = np.array([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0]])
FIELD = DirectorField(
    CORNERS, np.array([[0, 1, 2]]), np.eye(3)[[2, 2, 2]], np.eye(3)[[0, 0, 0]], np.ones(3)
)
VALUES = np.arange(10.0)


class Toy:
    """A defect at x = 0.2 has the energy C, and one at x = 0.8 has 7 − C: they cross at 3.5."""

    def __init__(self):
        self.inner_lasts_until = np.inf
        self.search_is_blind = False
        self.errors = {}
        self.calls = []

    def __call__(self, surface, *, coupling, start=None, defects=(), **_):
        self.calls.append((coupling, start is not None))
        if coupling in self.errors:
            raise self.errors[coupling]
        energies = {0.2: coupling, 0.8: 7 - coupling}
        if start is not None:
            x = start.defects[0].position[0]
        elif defects:
            x = defects[0][1]
        else:
            x = 0.8 if self.search_is_blind and coupling > 0 else min(energies, key=energies.get)
        x = 0.8 if coupling > self.inner_lasts_until else x
        inputs = {"k": [1, 1, 1], "rim": 90.0}
        figures = {"converged": True, "energy": energies[x], "core": 0.01}
        return State(FIELD, (Defect(1.0, (x, 0.0, 1.0)),), surface, inputs, figures)


@pytest.fixture
def toy(monkeypatch):
    solver = Toy()
    monkeypatch.setattr(family, "solve", solver)
    return solver


@pytest.mark.parametrize("lasts_until", [np.inf, 6.5], ids=["to the end", "until a leap"])
@pytest.mark.parametrize("stretch", [1, 3, 10])
def test_a_metastable_branch_is_not_reported(toy, lasts_until, stretch):
    toy.inner_lasts_until = lasts_until
    result = sweep("disc", "coupling", VALUES[::-1], stretch=stretch)
    assert result["energy"].tolist() == np.minimum(VALUES, 7 - VALUES).tolist()


def test_one_smooth_branch_is_searched_only_at_the_ends(toy):
    result = sweep("disc", "coupling", VALUES / 10, stretch=10)
    assert [value for value, warm in toy.calls if not warm] == [0, 0.9]
    assert len(toy.calls) == 11
    assert result["found_by"].tolist() == ["search", *["continuation"] * 8, "search"]
    assert "searched for at 2 values" in result.notes[0]


def test_a_search_that_misses_the_lowest_state_is_overruled_and_reported(toy):
    toy.search_is_blind = True
    result = sweep("disc", "coupling", [0, 1, 2], stretch=3)
    assert result["energy"].tolist() == [0, 1, 2]
    assert any("at coupling = 2" in note and "--starts" in note for note in result.notes)


def test_a_given_state_is_followed_in_the_order_given_and_called_a_branch(toy):
    toy.inner_lasts_until = 6.5
    result = sweep("disc", "coupling", [3, 5, 7, 5, 3], defects=[(1, 0.2, 0)])
    assert result["energy"].tolist() == [3, 5, 0, 2, 4]
    assert "need not be the ground state" in str(result)
    assert result.report()["follows_branch"]


def test_failed_points_are_recorded_and_the_rest_are_right(toy, tmp_path, capfd):
    toy.errors = {0: InputError("too flat"), 5: ConvergenceError("=stuck"), 9: RuntimeError("lib")}
    arguments = ["sweep", "disc", "--vary", "coupling", "--range", "0", "9", "10", "--stretch", "5"]
    assert main([*arguments, "--json", "--out", str(tmp_path)]) == 1
    report = json.loads(capfd.readouterr().out)
    assert [point["energy"] for point in report["points"]] == [
        None if value in toy.errors else min(value, 7 - value) for value in VALUES
    ]
    assert not report["converged"]
    assert (tmp_path / "sweep.csv").read_text().splitlines()[6].split(",")[12] == "'=stuck"
    assert (tmp_path / "picture.png").exists()


@pytest.mark.parametrize("how", [{"stretch": 2}, {"defects": [(1, 0.2, 0)]}])
def test_an_interrupted_sweep_resumes_where_it_stopped(toy, tmp_path, how):
    whole = sweep("disc", "coupling", VALUES, **how)
    toy.errors = {6: KeyboardInterrupt()}
    with pytest.raises(KeyboardInterrupt):
        sweep("disc", "coupling", VALUES, out=tmp_path, **how)
    assert not (tmp_path / "sweep.csv").exists()
    for change, cause in [
        ({}, "go on with --resume"),
        ({"resume": True, "rim": "normal"}, "differs in its rim"),
    ]:
        with pytest.raises(InputError, match=cause):
            sweep("disc", "coupling", VALUES, out=tmp_path, **how, **change)
    toy.errors, toy.calls = {}, []
    resumed = sweep("disc", "coupling", VALUES, out=tmp_path, resume=True, **how)
    assert min(toy.calls)[0] == 6
    assert resumed.points == whole.points
    assert (tmp_path / "sweep.csv").exists()


def test_another_surface_of_the_same_name_is_not_resumed(toy, tmp_path):
    sweep(lambda _: "z=x", "coupling", [1], out=tmp_path, coupling=1)
    with pytest.raises(InputError, match="surface's shape"):
        sweep(lambda _: "z=y", "coupling", [1], out=tmp_path, coupling=1, resume=True)


@pytest.mark.parametrize(
    ("spelling", "name", "value", "expected"),
    [
        ("hemiellipsoid:ETA", "eta", 0.5, "hemiellipsoid:0.5"),
        ("hemiellipsoid:1/s", "s", 4.0, "hemiellipsoid:0.25"),
        ("ellipsoid:1,l,2", "l", 1.5, "ellipsoid:1,1.5,2"),
        ("z=a^2*tan(a*x)", "a", -0.5, "z=(-0.5)^2*tan((-0.5)*x)"),
        ("z=k*x", "k", 2.0, "z=(2.0)*x"),
    ],
)
def test_a_name_in_the_spelling_is_replaced(spelling, name, value, expected):
    assert family.Family.of(spelling, name, {}, SingleProcess()).surface_at(value).name == expected


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("hemiellipsoid:0.5 --vary eta --values 1", "as eta is in hemiellipsoid:eta"),
        ("z=x*y --vary x --values 1", "x already has a meaning"),
        ("z=a*b*x --vary a --values 1 2", "'b' is not one of the names"),
        ("disc --vary core --core 0.1 --values 1", "cannot be set as well"),
        ("disc --vary k1 --range 0 1 3 --log", "must not reach or cross 0"),
        ("disc --vary k1 --range 1 2 0.1", "COUNT must be a whole number"),
        ("disc --vary k1 --range 1 2 1e12", "COUNT must be a whole number"),
        ("disc --vary k1 --values 1 nan", "finite"),
        ("disc --vary k1 --values 1 2 --symmetry 9", "symmetry must be"),
        ("disc --vary smooth --values 1 2", "is for meshes"),
        ("disc --vary k1 --values 1 --resume", "name the folder"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(arguments, cause, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    assert main(["sweep", *arguments.split(), "--quiet"]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())
