"""Sweeps with the real solvers."""

import csv
import math

import numpy as np
import pytest
import series
from numpy.testing import assert_allclose
from support import report

import femshell
from femshell.studies.sweep import sweep


@pytest.mark.slow
def test_two_ranks_sweep_the_aspect_ratio_across_the_switch_of_the_rim(tmp_path):
    values = ("1/2", "5/8", "3/4", "1", "4/3", "2")
    arguments = ("hemiellipsoid:eta", "--vary", "eta", "--values", *values, "--stretch", 3)
    result = report("sweep", *arguments, out=tmp_path, ranks=2)
    with (tmp_path / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    thetas = [float(row["theta_deg"]) for row in rows]
    assert thetas == [point["theta_deg"] for point in result["points"]]
    known = [series.spheroid(eta).theta_deg for eta in (0.5, 0.75, 1, 4 / 3, 2)]
    assert_allclose(np.delete(thetas, 1), known, atol=0.02)
    assert [row["found_by"] for row in rows] == ["search", "continuation", "search"] * 2
    assert any("between eta = 1 and 1.33333 the default rim" in note for note in result["notes"])
    assert (tmp_path / "picture.png").stat().st_size > 10_000


@pytest.mark.slow
def test_defects_that_could_linger_give_way_to_the_ground_state():
    """As k rises against a weak anchoring, two defects stay stable after they cease to pay."""
    settings = {"anchoring": 10, "core": 0.02, "degree": 2, "starts": 1}
    result = sweep("disc", "k", [1, 1.5, 2], stretch=3, **settings)
    lingering = femshell.solve("disc", k=1.5, defects=[(0.5, 0.6, 0), (0.5, -0.6, 0)], **settings)
    assert len(lingering.defects) == 2
    assert result["defects"].tolist() == [2, 0, 0]
    assert result["energy"][1] < lingering.energy - 0.5


@pytest.mark.slow
def test_the_bend_constant_scales_the_energy_of_a_torus():
    result = sweep("torus:3", "k3", [0.6, 0.8, 1], stretch=3, starts=2, core=0.1)
    assert result["defects"].tolist() == [0, 0, 0]
    assert_allclose(result["energy"], 2 * math.pi**2 * result["k3"] / math.sqrt(8), rtol=0.01)
