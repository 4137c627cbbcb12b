"""Fits recover the constants of textures that are known without the solver."""

import csv
import json

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from scipy.special import ellipj, ellipk
from textures import INNER, annulus_angles, annulus_points, noise, planar

import femshell
from femshell.cli.main import main
from femshell.studies.fit.measured import read_measured

RING = {"surface": f"annulus:{INNER}", "rim": "normal,tangent", "mesh_size": 0.2, "core": 0.003}


def ring(k3=2.5, count=400, noise_deg=0.0):
    rng = np.random.default_rng(1)
    points = annulus_points(count, rng)
    return points, planar(annulus_angles(points, k3) + noise(points, rng, noise_deg))


@pytest.mark.slow
def test_bend_is_recovered_and_the_idle_coupling_gets_no_number():
    result = femshell.fit(*ring(), free=["k3", "coupling"], **RING)
    assert result.fitted["k3"]["value"] == approx(2.5, abs=0.02)
    assert result.fitted["k3"]["error"] < 0.02
    assert result.fitted["coupling"] == {"value": None, "error": None}
    assert result.misfit_deg < 0.1
    assert "do not determine coupling" in result.summary()


@pytest.mark.slow
def test_the_command_stores_an_ordinary_result(tmp_path, capfd):
    points, directors = ring(noise_deg=4)
    file, out = tmp_path / "ring.csv", tmp_path / "out"
    table = np.c_[points, directors]
    np.savetxt(file, table, delimiter=",", header="x,y,z,nx,ny,nz", comments="")
    flags = f"--surface annulus:{INNER} --rim normal,tangent --mesh-size 0.2 --json --out {out}"
    assert main(f"fit {file} --free k3 {flags}".split()) == 0
    report = json.loads(capfd.readouterr().out)
    k3 = report["fitted"]["k3"]
    assert abs(k3["value"] - 2.5) < 3 * k3["error"] < 0.7
    assert report["misfit_deg"] == approx(4, abs=0.5)
    assert report["simpler_misfits_deg"]["random"] == approx(51.96, abs=0.01)
    assert femshell.load(out).inputs["k"][2] == k3["value"]
    with (out / "residuals.csv").open() as rows:
        residuals = [float(row["residual_deg"]) for row in csv.DictReader(rows)]
    assert np.sqrt(np.mean(np.square(residuals))) == approx(report["misfit_deg"])
    assert (out / "fit.png").is_file()


@pytest.mark.slow
def test_a_weak_anchoring_is_recovered():
    """α rises linearly in ln r, and the outer rim balances α' = (W/2) sin 2α."""
    points, strength = ring()[0], 6.0
    outer = brentq(lambda a: a / -np.log(INNER) - strength / 2 * np.sin(2 * a), 0.1, np.pi / 2)
    x, y, _ = points.T
    angles = np.arctan2(y, x) + outer * (1 - np.log(np.hypot(x, y)) / np.log(INNER))
    result = femshell.fit(points, planar(angles), free="anchoring2", anchoring=[None, 20], **RING)
    assert result.fitted["anchoring2"]["value"] == approx(strength, rel=0.01)


def along_axis(at, strength=0.0):
    return -strength / 2 * at.Q[2, 2]


@pytest.mark.slow
@pytest.mark.parametrize(("free", "terms"), [("hz", []), ("strength", [along_axis])])
def test_a_field_is_found_from_a_start_below_its_threshold(free, terms):
    """The tilt from the parallels is a pendulum's swing, of frequency √(C + H²)."""
    rng, square = np.random.default_rng(0), 3.0
    cylinder = femshell.Cylinder(2)
    bottom = cylinder.rims[0].centre[2]
    height, azimuth = rng.uniform(0, 2, 400), rng.uniform(0, 2 * np.pi, 400)
    m = brentq(lambda m: ellipk(m) - np.sqrt(1 + square), 0, 0.999)
    sine = np.sqrt(m) * ellipj(np.sqrt(1 + square) * height, m)[0]
    points = planar(azimuth) + np.outer(bottom + height, [0, 0, 1])
    directors = np.sqrt(1 - sine**2)[:, None] * planar(azimuth + np.pi / 2)
    directors[:, 2] = sine
    settings = {"rim": "tangent", "terms": terms, "mesh_size": 0.45, "core": 0.02}
    result = femshell.fit(points, directors, surface=cylinder, free=free, **settings)
    expected = square if terms else np.sqrt(square)
    assert result.fitted[free]["value"] == approx(expected, rel=0.01)


@pytest.mark.slow
def test_a_spheroid_in_other_units_and_turned_about_its_axis():
    settings = {"surface": femshell.Ellipsoid(0.7), "core": 0.15, "mesh_size": 0.3}
    truth = femshell.solve(coupling=3, starts=1, **settings)
    points = settings["surface"].project(np.random.default_rng(0).normal(size=(600, 3)))[0]
    turn = Rotation.from_rotvec([0, 0, 0.6])
    data = 50 * turn.apply(points) + [7, 8, 9], turn.apply(truth.sample(points))
    # This start is on the right branch, but turned away from the data.
    result = femshell.fit(*data, free="coupling", start=truth, **settings)
    assert result.fitted["coupling"]["value"] == approx(3, abs=0.05)
    assert result.misfit_deg < 0.3 < 3 < result.figures["simpler_misfits_deg"]["no_coupling"]


@pytest.mark.slow
def test_directors_that_ignore_the_curvature_are_fitted_without_a_coupling():
    """On a cylinder every helix is free of distortion, but any coupling prefers the axis."""
    rng, cylinder = np.random.default_rng(0), femshell.Cylinder(2)
    points, normals = cylinder.project(rng.uniform([-1, -1, 0], [1, 1, 1], (300, 3)))
    helix = np.cross([0, 0, 1], normals) + [0, 0, 1]
    result = femshell.fit(
        points, helix, surface=cylinder, rim="free", free="coupling", mesh_size=0.45
    )
    assert result.misfit_deg < 0.1
    assert result.inputs["coupling"] == 0
    assert result.fitted["coupling"]["value"] is None


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_points_that_thin_out_at_their_edge_still_give_a_surface(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(1500, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    points = points[rng.random(1500) < np.interp(points[:, 2], [-0.8, 0], [0, 1]) ** 3]
    surface = read_measured(points, np.cross([1, 0, 0], points), None, {}).surface
    assert surface.has_rim
    assert 2 * np.pi < surface.area < 3.6 * np.pi
    assert np.linalg.norm(surface.triangulate(0.3).points, axis=1) == approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"free": "coupling"}, "does not depend on coupling"),
        ({"free": "k1"}, "k1 sets the unit"),
        ({"free": "kappa"}, "cannot be fitted"),
        ({"free": []}, "name the free parameters"),
        ({"free": "field"}, "give its direction"),
        ({"free": "anchoring", "rim": "free"}, "no rim has a direction"),
        ({"free": "k3", "model": "sharp"}, "finite cores"),
        ({"free": "k3", "starts": 3}, "starts from the data"),
        ({"free": "a", "terms": [lambda at, a: a * at.order]}, "number as its default"),
    ],
)
def test_refusals(keywords, cause):
    with pytest.raises(femshell.InputError, match=cause):
        femshell.fit(*ring(count=100), **RING | keywords)


@pytest.mark.slow
def test_bend_is_recovered_through_noise():
    result = femshell.fit(*ring(noise_deg=2), free="k3", **RING | {"core": 0.01, "mesh_size": 0.25})
    k3 = result.fitted["k3"]
    assert abs(k3["value"] - 2.5) < 3 * k3["error"] < 0.3
    assert result.figures["scatter_deg"] == approx(2, abs=0.3)
    assert result.figures["correlation_length"] is None
