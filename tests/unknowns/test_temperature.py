"""Thermal noise gives each long mode the energy T/2, and repeats with its seed."""

import numpy as np
import pytest
from pytest import approx
from unknowns.common import MIDDLE, POLES, TUBE, around, frames, linear

import femshell
from femshell import Scalar

pytestmark = pytest.mark.slow

TEMPERATURE = 1e-3
LONG_RUN = {"time": 40, "interval": 0.2, "mesh_size": 0.6, "tolerance": 0.01}
LONG_RUN |= {"temperature": TEMPERATURE, "core": 0.3, "seed": 1}
NOISE_INTERVAL = 0.25 * 0.3**2
WARM_UP = 10
"""In frames. The slowest mode then lacks under 1% of its variance."""


def amplitudes(meshes, values, modes):
    """∫ value × mode da for each frame and mode, with each mode normalised. The area is 4π."""
    corners = meshes[0].cells_dict[5]
    a, b, c = meshes[0].points[corners].transpose(1, 0, 2)
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=1)
    weights = np.bincount(corners.ravel(), np.repeat(areas, 3))
    weights *= 4 * np.pi / weights.sum()
    modes = np.array(modes)
    modes /= np.sqrt(modes**2 @ weights)[:, None]
    return np.array(values[WARM_UP:]) @ (weights * modes).T


def assert_equipartition(found, stiffnesses, rates, fastest=1.0):
    """The mean of stiffness × amplitude²/T is 1, within 3.5 standard deviations.

    A mode relaxes at between one and `fastest` times its rate r. Its squares in successive frames,
    τ apart, are correlated by ρ = exp(−2rτ), so the mean of N has the variance 2(1 + ρ)/N(1 − ρ).
    Noise that is constant over Δ lowers the mean by up to rΔ/3.
    """
    count, modes = found.shape
    rates = np.broadcast_to(rates, modes)
    rho = np.exp(-2 * rates * LONG_RUN["interval"])
    deviation = np.sqrt(np.sum(2 * (1 + rho) / (count * (1 - rho)))) / modes
    bias = fastest * rates.mean() * NOISE_INTERVAL / 3
    ratio = np.mean(stiffnesses * found**2) / TEMPERATURE
    assert 1 - bias - 3.5 * deviation < ratio < 1 + 3.5 * deviation


@pytest.fixture(scope="module")
def sphere(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sphere")
    femshell.evolve(
        "ellipsoid:1",
        **LONG_RUN,
        symmetry=1,
        defects=POLES,
        unknowns=[Scalar("c", mobility=0.5), Scalar("d", conserved=True, mobility=0.1)],
        terms=[linear(mass=4), lambda at: linear(mass=4, name="d")(at)],
        out=folder,
    )
    return folder


@pytest.mark.parametrize("name", ["c", "d"], ids=["free", "conserved"])
@pytest.mark.parametrize("degree", [1, 2])
def test_the_harmonics_of_a_scalar(sphere, name, degree):
    _, meshes = frames(sphere)
    x, y, z = meshes[0].points.T
    modes = [x, y, z] if degree == 1 else [x * y, y * z, z * x, x**2 - y**2, 3 * z**2 - 1]
    square = degree * (degree + 1)
    mobility = 0.5 if name == "c" else 0.1 * square
    found = amplitudes(meshes, [mesh[name] for mesh in meshes], modes)
    assert_equipartition(found, square + 4, mobility * (square + 4))


def test_noise_keeps_the_amount_of_a_conserved_scalar(sphere):
    state = femshell.load(sphere)
    assert state.figures["means"]["d"] == approx(0, abs=1e-8)
    assert state.field.values["d"].std() > 1e-3


@pytest.mark.parametrize("viscosity", [None, 0.15])
def test_the_angle_of_the_director_between_two_rims(viscosity, tmp_path):
    """Flow adds up to 1/4η to the mobility, and its own noise must make up for that."""
    femshell.evolve(**TUBE | LONG_RUN, initial=around, viscosity=viscosity, out=tmp_path)
    _, meshes = frames(tmp_path)
    points = meshes[0].points
    x, y, z = points.T
    angles = [np.arctan(m["n"][:, 2] / np.sum(m["n"] * around(points), axis=1)) for m in meshes]
    arch = np.cos(np.pi / 2 * (z - MIDDLE))
    found = amplitudes(meshes, angles, [arch * each for each in (1, x, y, x * y, x**2 - y**2)])
    eigenvalues = np.pi**2 / 4 + np.array([0, 1, 1, 4, 4])
    fastest = 1 + 1 / (4 * viscosity) if viscosity else 1
    assert_equipartition(found, eigenvalues, eigenvalues, fastest)


def short_run(time=0.2, **keywords):
    settings = {"temperature": TEMPERATURE, "seed": 1, "interval": 0.1, "initial": around}
    settings |= {"unknowns": [Scalar("c")], "terms": [linear()]}
    return femshell.evolve(**TUBE | settings | keywords, time=time).field.values["c"]


def test_the_seed_picks_the_noise():
    first = short_run()
    assert np.array_equal(short_run(), first)
    assert np.std(short_run(seed=2) - first) > first.std() / 2 > 1e-3


def test_a_resumed_run_has_the_noise_of_an_unbroken_one(tmp_path):
    short_run(0.1, out=tmp_path / "parts")
    resumed = short_run(out=tmp_path / "parts", resume=True)
    assert np.array_equal(resumed, short_run(out=tmp_path / "whole"))


def test_nothing_stirs_at_zero_temperature():
    assert short_run(temperature=0) == approx(0, abs=1e-12)
