"""Users' tables, and the fits, against data that were made with a known parameter."""

import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from series import spheroid
from support import report

from femshell import ConvergenceError, InputError, patchwork
from femshell.cli.main import main
from femshell.comparison import compare, shells
from femshell.comparison.fitting import LARGEST_COUPLING, fit_coupling
from femshell.io.theta_table import read_theta_series, read_theta_table

ETAS = (0.4, 0.8, 1.0, 1.5, 3.0)


@pytest.fixture
def table(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_text(text, encoding=encoding)
        return tmp_path / "table.csv"

    return save


def test_each_series_gets_its_own_line_energy_and_keeps_its_name(table, tmp_path, capfd):
    planted = {"=$thin$": 2.0, "_thick": 11.0}
    rows = [
        f"{eta},{name},{patchwork.predict(eta, line_energy).theta_deg}"
        for eta in ETAS
        for name, line_energy in planted.items()
    ]
    path, out = table("\n".join(["eta,series,theta", *rows])), tmp_path / "out"
    assert main(f"compare --models patchwork --json --table {path} --out {out}".split()) == 0
    curves = json.loads(capfd.readouterr().out)["curves"]
    fitted = {curve["fitted_to"]: curve["parameter"] for curve in curves[2:]}
    assert fitted == pytest.approx(planted)
    misses = [
        patchwork.predict(eta, 0).theta_deg - patchwork.predict(eta, 2).theta_deg for eta in ETAS
    ]
    assert curves[0]["rms_deg"]["=$thin$"] == pytest.approx(np.sqrt(np.mean(np.square(misses))))
    with (out / "comparison.csv").open() as file:
        first = next(row for row in csv.DictReader(file) if row["model"] == "table")
    assert (first["series"], first["shape"]) == ("'=$thin$", "oblate")
    assert float(first["eccentricity"]) == pytest.approx(np.sqrt(1 - 0.4**2))
    assert (out / "picture.png").exists()


def test_points_read_off_a_figure_and_saved_by_a_spreadsheet(table):
    text = "Figure 7\nShape;Eccentricity;Θ (deg)\nOblate;0,6;40,5\n\nprolate ;0,6;20\n"
    (series,) = read_theta_series(table(text, "utf-16"))
    assert_allclose([series.eta, series.theta_deg], [[0.8, 1.25], [40.5, 20]])


def test_series_are_grouped_however_they_are_typed_and_never_mixed(table):
    path = table("eta,walls,theta\n1,Rough,30\n2,smooth,20\n3,rough ,10\n")
    assert [(s.name, s.eta.tolist()) for s in read_theta_series(path)] == [
        ("Rough", [1, 3]),
        ("smooth", [2]),
    ]
    with pytest.raises(InputError, match="mixes the series"):
        read_theta_table(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("eta,theta\n0.5,40\n2,95\n", "line 3: Θ must lie between"),
        ("eta,theta\n0.5,40\n200,1\n", "η.* 0.1 .* 10"),
        ("eccentricity,theta\n0.5,40\n", "needs a column shape"),
        ("eccentricity,shape,theta\n0.5,flat,40\n", "oblate or prolate"),
        ("eta,angle\n0.5,40\n", "no column named theta_deg"),
    ],
)
def test_refusals(table, text, cause):
    with pytest.raises(InputError, match=cause):
        compare(table(text))


@pytest.mark.parametrize("planted", [0, 0.3, 1, 17, 60, 500])
def test_the_coupling_is_found_in_few_evaluations(planted):
    def theta(coupling):
        return np.array([30, 20, 5]) + np.array([40, 35, 10]) / (1 + coupling) ** [0.4, 0.5, 0.6]

    tried = []

    def misses_at(coupling):
        tried.append(coupling)
        return theta(np.float64(coupling)) - theta(np.float64(planted))

    found = fit_coupling(misses_at)
    assert_allclose(
        *(theta(np.float64(c)) for c in (found, min(planted, LARGEST_COUPLING))), atol=0.15
    )
    assert len(tried) <= 6


def test_a_point_that_fails_is_named_and_left_out(table, monkeypatch):
    solve = shells.solve

    def failing(surface, **keywords):
        if surface.eta == 2:
            raise ConvergenceError("stuck")
        return solve(surface, **keywords)

    monkeypatch.setattr(shells, "solve", failing)
    result = compare(table("1,44\n2,10\n"), models="half", points=0)
    assert result.failures == ["half shell, C = 1, η = 2: stuck"]
    assert result.misses["table"]["half shell, C = 1"] == pytest.approx(1, abs=0.02)
    assert not result.report()["converged"]


@pytest.mark.slow
def test_the_coupling_of_the_intrinsic_theory_is_found(table):
    """The rows are the exact angle for C = 0, and a sphere's, which has no pole."""
    path = table("eta,theta\n1,57\n1.33333333,32.782\n")
    result = compare(path, models="closed", points=0).report()
    frank, fitted = result["curves"]
    assert_allclose(frank["theta_deg"], [spheroid(4 / 3, closed=True).theta_deg], atol=0.1)
    assert fitted["parameter"] < 0.05
    assert fitted["rms_deg"]["table"] < 0.15
    assert any("no pole" in note for note in result["notes"])


@pytest.mark.slow
def test_two_ranks_share_the_half_shells(table, tmp_path):
    path = table("".join(f"{eta},{spheroid(eta).theta_deg}\n" for eta in (2, 0.5, 0.75)))
    arguments = ("--table", path, "--models", "half", "--points", 0)
    (curve,) = report("compare", *arguments, out=tmp_path / "out", ranks=2)["curves"]
    assert curve["eta"] == [0.5, 0.75, 2]
    assert curve["rms_deg"]["table"] < 0.02


@pytest.mark.slow
def test_both_commands_weight_a_table_alike_and_say_how(table, tmp_path, capfd):
    """One row is exact for λ = 3 and precise, and the other is far off and rough."""
    exact = patchwork.predict(0.8, 3.0).theta_deg
    path, found = table(f"eta,theta,error\n0.8,{exact},0.001\n1.5,10,5\n"), {}
    for weights in ("equal", "errors"):
        reports = []
        for words in (f"patchwork --fit {path}", f"compare --models patchwork --table {path}"):
            flags = f"--weights {weights} --json --overwrite --out {tmp_path / 'out'}"
            assert main(f"{words} {flags}".split()) == 0
            reports.append(json.loads(capfd.readouterr().out))
        assert [each["weights"] for each in reports] == [weights] * 2
        found[weights] = reports[0]["line_energy"]
        assert reports[1]["curves"][-1]["parameter"] == pytest.approx(found[weights])
    assert found["errors"] == pytest.approx(3, abs=1e-4)

    def squares(line_energy):
        thetas = [patchwork.predict(eta, line_energy).theta_deg for eta in (0.8, 1.5)]
        return np.sum(np.subtract(thetas, [exact, 10]) ** 2)

    assert squares(found["equal"]) < min(squares(found["equal"] + step) for step in (-0.01, 0.01))
    with pytest.raises(InputError, match="needs a column"):
        compare(table("0.8,40\n"), weights="errors")


def test_the_coupling_follows_the_precise_row():
    def misses_at(coupling):
        return -7 * np.log((coupling + 0.25) / np.array([2.25, 8.25]))

    assert fit_coupling(misses_at, np.array([0.01, 1])) == pytest.approx(2, abs=0.05)
    assert fit_coupling(misses_at) == pytest.approx(np.sqrt(2.25 * 8.25) - 0.25, abs=0.1)
