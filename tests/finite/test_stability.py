"""The lowest modes of the Hessian, and the search among minima."""

import exact
import numpy as np
import pytest

import femshell
from femshell.algorithms.minima import spacings


def eigenvalues(state, rigid):
    return [mode["eigenvalue"] for mode in state.figures["modes"] if mode["rigid"] == rigid]


def test_a_spheroid_has_one_rigid_mode(oblate):
    assert oblate.figures["stable"] is True
    assert eigenvalues(oblate, rigid=True) == pytest.approx([0], abs=0.01)
    assert min(eigenvalues(oblate, rigid=False)) > 0.1


@pytest.mark.parametrize(
    ("surface", "options", "count"),
    [
        ("ellipsoid:1", {}, 4),  # three rotations, and turning every arm
        (
            "ellipsoid:1",
            {"symmetry": 1, "k": (1, 1, 2)},
            2,
        ),  # turning about the defects changes nothing
        ("ellipsoid:1,0.8,0.6", {}, 0),
        ("disc", {"model": "finite"}, 1),
    ],
)
def test_rigid_modes_are_recognised(surface, options, count):
    state = femshell.solve(surface, core=0.08, starts=1, mesh_size=0.25, stability=True, **options)
    assert state.figures["stable"] is True
    lowest = min(eigenvalues(state, rigid=False))
    assert lowest > 0.05
    assert eigenvalues(state, rigid=True) == pytest.approx([0] * count, abs=0.03 * lowest)


@pytest.mark.slow
def test_the_torus_loses_stability_at_the_known_ratio():
    ratios, lowest, state = [1.56, 1.54, 1.52], [], None
    for ratio in ratios:
        options = {"start": state} if state else {"starts": 1}
        state = femshell.solve(
            femshell.Torus(ratio), core=0.01, mesh_size=0.5, stability=True, **options
        )
        assert state.energy == pytest.approx(2 * np.pi**2 / np.sqrt(ratio**2 - 1), rel=1e-3)
        lowest.append(min(eigenvalues(state, rigid=False)))
    assert np.polyfit(lowest, ratios, 2)[-1] == pytest.approx(exact.torus_threshold(), abs=1e-3)
    # Past it the parallels are a saddle, and a start on them must slide off unasked.
    beyond = femshell.solve("torus:1.48", core=0.01, mesh_size=0.5, start=state)
    assert not beyond.defects
    assert beyond.energy < 2 * np.pi**2 / np.sqrt(1.48**2 - 1) - 0.02


@pytest.mark.slow
def test_pairs_that_pay_only_with_wide_cores_are_taken_out():
    state = femshell.solve("torus:1.3", core=0.02, starts=1, mesh_size=0.6)
    minima = state.figures["minima"]
    assert not state.defects
    assert state.energy < 2 * np.pi**2 / np.sqrt(1.3**2 - 1)
    assert minima[0]["energy"] == state.energy
    assert (minima[0]["defects"], minima[0]["starts"]) == (0, 0)  # the one start ended with pairs


def test_equal_seeds_give_equal_results():
    one, two, other = (
        femshell.solve("ellipsoid:1", core=0.1, starts=1, mesh_size=0.45, seed=seed)
        for seed in (3, 3, 4)
    )
    assert one.defects == two.defects
    assert one.defects != other.defects
    assert other.energy == pytest.approx(one.energy, abs=1e-3)


@pytest.mark.slow
def test_defects_follow_a_gentle_slope_to_its_end():
    """With narrow cores the pairs that wide ones favour are a saddle, by 1 part in 10,000."""

    def solve(azimuths_deg, height):
        across, phi = (1 - height**2) ** 0.5, np.radians(azimuths_deg)
        places = zip(across * np.cos(phi), across * np.sin(phi), [height, -height] * 2, strict=True)
        defects = [(0.5, *place) for place in places]
        return femshell.solve("ellipsoid:1", k=(1, 1, 4), defects=defects, mesh_size=0.195)

    from_pairs, from_square = solve([0, 60, 180, 240], 0.9), solve([0, 90, 180, 270], 0.17)
    assert from_pairs.energy == pytest.approx(from_square.energy, abs=3e-4)
    gap = np.abs(spacings(from_pairs.defects) - spacings(from_square.defects)).max()
    assert gap < 2 * (from_pairs.figures["position_error"] + from_square.figures["position_error"])
