"""A fit changes only as it must when the data are scaled, moved or turned, or k is scaled."""

import numpy as np
import pytest
from fitting.trials import DISC, SHELL, SPHEROID, between_circles, solved, turned
from pytest import approx
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from textures import noise

import femshell

pytestmark = pytest.mark.slow


def on_disc(rng):
    state, points = solved(**DISC, k=(1, 1, 2.5)), between_circles(0, 0.97, rng)
    directors = turned(state.sample(points), [0, 0, 1], noise(points, rng, 3))
    return points, directors, DISC | {"free": "k3"}


def on_spheroid(rng):
    state = solved(SPHEROID, coupling=2, **SHELL)
    points, normals = state.surface.project(rng.normal(size=(400, 3)))
    directors = turned(state.sample(points), normals, noise(points, rng, 3))
    points += 0.01 * rng.normal(size=points.shape)
    return points, directors, SHELL | {"surface": SPHEROID, "free": "coupling"}


# The second scale leaves the points within the disc, as if they were in its coordinates.
@pytest.mark.parametrize(
    ("data", "changes"),
    [(on_disc, [(3e-6, 40, 1e-11), (0.4, 0.1, 1)]), (on_spheroid, [(250, 3, 1e3)])],
)
def test_other_units_origins_and_turns(data, changes):
    rng = np.random.default_rng(0)
    points, directors, settings = data(rng)
    first, name = femshell.fit(points, directors, **settings), settings["free"]
    for scale, distance, k in changes:
        turn = Rotation.from_rotvec([0, 0, rng.uniform(0, 2 * np.pi)])
        shift = scale * distance * rng.normal(size=3) * [1, 1, distance > 1]
        moved = shift + scale * turn.apply(points), turn.apply(directors)
        second = femshell.fit(*moved, k=k, **settings)
        ours, theirs = first.figures, second.figures

        def same(one, other, error):
            """Each descent may stop 0.15 of a bar short."""
            return np.all(np.abs(np.subtract(one, other)) <= 0.3 * error)

        unit, (value, error, _) = k if name == "k3" else 1, first.fitted[name].values()
        assert same(second.fitted[name]["value"] / unit, value, error)
        assert second.fitted[name]["error"] / unit == approx(error, rel=0.1)
        assert same(theirs["scale"] / scale, ours["scale"], ours["scale_error"])
        centre = turn.inv().apply(theirs["centre"] - shift) / scale
        assert same(centre, ours["centre"], max(ours["centre_error"]))
        assert same(second.energy / k, first.energy, ours["energy_error"])
        assert same(second.theta_deg, first.theta_deg, first.theta_error_deg + 1e-9)
        before, after = ([each.position for each in fit.defects] for fit in (first, second))
        assert same(cdist(turn.apply(before), after).min(axis=1), 0, ours["position_error"])
        factors = {"energy_error": k, "scale_error": scale, "position_error": 1, "misfit_deg": 1}
        for key, factor in factors.items():
            assert theirs[key] / factor == approx(ours[key], rel=0.1)
