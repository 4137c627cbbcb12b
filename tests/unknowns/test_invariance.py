"""Units and the number of ranks change nothing."""

import functools

import numpy as np
import pytest
from fitting.trials import on_tube
from pytest import approx
from scipy.spatial import KDTree
from support import ROOT, python
from unknowns.common import POLES, TUBE, around, impurity, linear, tube_field

import femshell
from femshell import Scalar

pytestmark = pytest.mark.slow

UNITS = [{"unit": 1e6}, {"unit": 1e-6}, {"length": 1e-6}, {"energy": 1e-12}]


def settings(unit=1.0, length=1.0, energy=1.0):
    # The mobility keeps the scalar's rate in step with the order's, k/length².
    c = Scalar("c", 0.2 * unit, conserved=True, mobility=(unit * length) ** 2)
    return {
        "surface": femshell.Ellipsoid(length, length, length),
        "symmetry": 1,
        "k": energy,
        "core": 0.3 * length,
        "mesh_size": 0.5 * length,
        "defects": [(charge, x, y, z * length) for charge, x, y, z in POLES],
        "unknowns": [c],
        "terms": [impurity(unit, length, energy)],
    }


@functools.cache
def minimum(**units):
    return femshell.solve(**settings(**units))


@functools.cache
def run(**units):
    time = 0.1 * units.get("length", 1) ** 2 / units.get("energy", 1)
    return femshell.evolve(time=time, interval=time, tolerance=1e-4, **settings(**units))


def vesicle():
    return femshell.solve(**settings(), bending=3)


def fit():
    return femshell.fit(
        *on_tube(0, 2, np.random.default_rng(0)),
        **TUBE | {"core": 0.1, "coupling": 1},
        free="strength",
        scale=1,
        centre=(0, 0, 0),
        unknowns=[Scalar("c", 1, rim=1)],
        terms=[tube_field],
    )


def noisy_run():
    return femshell.evolve(
        **TUBE,
        time=0.2,
        interval=0.1,
        initial=around,
        viscosity=1,
        temperature=1e-3,
        seed=3,
        unknowns=[Scalar("c", conserved=True)],
        terms=[linear()],
    )


def on_two_ranks(function, folder):
    script = f"from unknowns.test_invariance import *; {function.__name__}().save({str(folder)!r})"
    done = python("-m", "mpi4py", "-c", script, ranks=2, cwd=ROOT / "tests")
    assert done.returncode == 0, done.stderr
    return femshell.load(folder)


@pytest.mark.parametrize("study", [minimum, run])
@pytest.mark.parametrize("units", UNITS, ids=str)
def test_other_units(study, units):
    plain, other = study(), study(**units)
    unit, energy = units.get("unit", 1), units.get("energy", 1)
    assert other.energy / energy == approx(plain.energy, rel=1e-4)
    assert other.figures["means"]["c"] / unit == approx(0.2, rel=1e-5)
    assert other.field.values["c"].max() / unit == approx(plain.field.values["c"].max(), rel=5e-3)
    assert other.figures["dofs"] == approx(plain.figures["dofs"], rel=0.1)
    assert np.ptp(plain.field.values["c"]) > 0.05


@pytest.mark.parametrize("study", [minimum, vesicle])
def test_a_solve_on_two_ranks(study, tmp_path):
    one, two = study(), on_two_ranks(study, tmp_path / "two")
    assert two.energy == approx(one.energy, rel=1e-5)
    assert two.figures["means"]["c"] == approx(0.2, rel=1e-4)
    assert two.field.values["c"].max() == approx(one.field.values["c"].max(), rel=5e-3)


def test_a_fit_on_two_ranks(tmp_path):
    one, two = fit().fitted["strength"], on_two_ranks(fit, tmp_path / "two").figures["fitted"]
    assert two["strength"]["value"] == approx(one["value"], abs=0.3 * one["error"])
    assert two["strength"]["error"] == approx(one["error"], rel=0.1)


def test_the_noise_is_the_same_on_two_ranks(tmp_path):
    one, two = noisy_run(), on_two_ranks(noisy_run, tmp_path / "two")
    gaps, nearest = KDTree(two.field.points).query(one.field.points)
    assert gaps.max() < 1e-9
    assert two.field.values["c"][nearest] == approx(one.field.values["c"], abs=1e-6)
    assert two.energy == approx(one.energy, rel=1e-5)
    assert one.field.values["c"].std() > 1e-3
