"""What a sweep keeps of a user's unknowns, on a toy solver."""

import csv

import numpy as np
import pytest

from femshell import Defect, InputError, Scalar, State
from femshell.field import DirectorField
from femshell.studies.sweep import family, sweep

AXES = np.eye(3)
FIELD = DirectorField(AXES, np.array([[0, 1, 2]]), AXES[[2, 2, 2]], AXES[[0, 0, 0]], np.ones(3))


@pytest.fixture(autouse=True)
def calls(monkeypatch):
    made = []

    def solve(surface, *, k, unknowns=(), **_):
        made.append(k)
        figures = {"converged": True, "energy": k, "core": 0.1}
        if unknowns:
            figures["means"] = {each.name: 2 * k for each in unknowns}
            figures["other_defects"] = {"b": [Defect(0.5, (0.0, 0.0, 1.0))]}
        return State(FIELD, (), surface, {"k": [k] * 3, "rim": 90.0}, figures)

    monkeypatch.setattr(family, "solve", solve)
    return made


def test_each_scalar_has_a_column_for_its_mean(tmp_path):
    result = sweep("disc", "k", [1, 2], unknowns=iter([Scalar("c")]), out=tmp_path / "out")
    assert result["mean_c"].tolist() == [2, 4]
    assert result.points[0]["other_defects"]["b"][0]["charge"] == 0.5
    with (tmp_path / "out" / "sweep.csv").open() as rows:
        assert [float(row["mean_c"]) for row in csv.DictReader(rows)] == [2, 4]
    with pytest.raises(InputError, match="mean_c"):
        sweep("disc", "k", [1, 2], unknowns=Scalar("c"), measure={"mean_c": "x"})


def test_a_sweep_resumes_only_with_the_same_unknowns(tmp_path, calls):
    def run(*unknowns, resume=True):
        return sweep("disc", "k", [1, 2], unknowns=unknowns, out=tmp_path / "out", resume=resume)

    run(Scalar("c", "x"), resume=False)
    calls.clear()
    assert run(Scalar("c", "x"))["mean_c"].tolist() == [2, 4] and not calls
    for others in [Scalar("c", "y")], []:
        with pytest.raises(InputError, match="unknowns"):
            run(*others)


def test_without_unknowns_the_settings_are_those_of_earlier_releases():
    inputs = sweep("disc", "k", [1], unknowns=[]).inputs
    assert inputs.keys() == {"surface", "vary", "values", "stretch"}
