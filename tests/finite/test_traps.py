"""Ground states that wide cores miss, and narrow features that a coarse mesh would step over.

The search is compared with a descent from defects that are put in the right places by hand.
"""

import json
import math

import numpy as np
import pytest
import ufl
from support import python

import femshell

pytestmark = pytest.mark.slow


def spot(x, y, z, width, depth):
    return f"{depth}*exp(-((x-{x})^2+(y-{y})^2+(z-{z})^2)/{width**2})"


def hot_spot(at):
    square = (at.position[0] - 0.45) ** 2 + at.position[1] ** 2
    return 400 * ufl.exp(-square / 0.04**2) * at.order_squared


def distance(state, place):
    return min(math.dist(defect.position, place) for defect in state.defects)


DISC = {"surface": "disc", "model": "finite", "mesh_size": 0.15}
TIP = (0, 0, 0.625)
CASES = {
    "a tip": (
        {"surface": "cone:50", "rim": "tangent", "coupling": 0, "mesh_size": 0.13},
        [(0.5, *TIP), (0.5, 0.55, 0, 0.18)],
    ),
    "a tip narrower than the default core": (
        {"surface": "cone:62,0.01", "rim": "tangent", "coupling": 0, "core": 0.003},
        [(0.5, 0, 0, 0.467), (0.5, 0.6, 0, 0.15)],
    ),
    "a soft spot": (
        DISC | {"stiffness": f"1-{spot(0, 0, 0, 0.1, 0.8)}"},
        [(0.5, 0, 0, 0), (0.5, 0.7, 0, 0)],
    ),
    "a term that melts the order": (
        DISC | {"terms": [hot_spot]},
        [(0.5, 0.45, 0, 0), (0.5, -0.68, 0, 0)],
    ),
    "point defects": (
        {"surface": "disc", "stiffness": f"1-{spot(0.1, 0, 0, 0.02, 0.5)}"},
        [(0.5, 0.1, 0, 0), (0.5, -0.7, 0, 0)],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_the_search_finds_the_defect_in_the_trap(name):
    problem, defects = CASES[name]
    state, known = femshell.solve(**problem), femshell.solve(**problem, defects=defects)
    assert distance(state, defects[0][1:]) < 0.02
    assert state.energy < known.energy + 2e-3


def test_starts_that_all_miss_the_ground_state_are_not_counted_for_it():
    state = femshell.solve(**CASES["a tip"][0])
    lowest, *others = state.figures["minima"]
    assert lowest["energy"] == pytest.approx(6.3342, abs=1e-3)
    assert lowest["starts"] == 0 < others[0]["starts"]
    assert any("starts" in note for note in state.figures["notes"])


def test_a_free_defect_finds_the_trap_beside_a_pinned_one():
    stiffness = f"1-{spot(0, 0.1, 0, 0.04, 0.8)}"
    state = femshell.solve(**DISC, stiffness=stiffness, pinned=[(0.5, 0.6, 0)], starts=1)
    assert distance(state, (0, 0.1, 0)) < 0.02


def test_a_pair_is_born_where_two_traps_pay_for_it():
    """On a fat torus the outside attracts positive charge, and the inside negative."""
    stiffness = f"1-{spot(2.4, 0, 0, 0.55, 0.98)}-{spot(0.4, 0, 0, 0.55, 0.98)}"
    problem = {"coupling": 0, "core": 0.03, "stiffness": stiffness, "mesh_size": 0.6}
    pair = [(0.5, 2.4, 0, 0), (-0.5, 0.4, 0, 0)]
    state, known = (femshell.solve("torus:1.4", **problem, defects=each) for each in ((), pair))
    assert state.energy < known.energy + 0.01
    assert distance(state, pair[0][1:]) < 0.1


def test_a_flexible_shell_turns_a_defect_into_a_soft_spot():
    settings = {"symmetry": 1, "bending": 50, "coupling": 0, "core": 0.06, "starts": 1}
    stiffness = f"1-{spot(0.6, 0.8, 0, 0.07, 0.7)}"
    state = femshell.solve("ellipsoid:1", **settings, stiffness=stiffness)
    assert distance(state, (0.6, 0.8, 0)) < 0.03


def test_a_strong_field_leaves_no_defects_in_the_layers_along_the_rims():
    state = femshell.solve(
        "cylinder:1", rim="tangent", core=0.03, field=(0, 0, 9), mesh_size=0.2, starts=4
    )
    assert state.defects == ()
    assert abs(state.sample([1, 0, 0])[2]) > 0.99


def test_the_ground_state_lies_far_along_a_soft_mode():
    """The angles are those of a series in spin-weighted harmonics, for narrower cores."""
    state = femshell.solve("ellipsoid:1.7", coupling=0, mesh_size=0.35)
    thetas = sorted(defect.theta_deg for defect in state.defects)
    assert thetas == pytest.approx([9.5, 9.5, 38.9, 38.9], abs=1)


@pytest.mark.parametrize("solver", ["sharp", "finite", "time"])
def test_a_narrow_term_is_integrated_wherever_it_lies(solver):
    x, y = np.random.default_rng(len(solver)).uniform(-0.5, 0.5, 2)

    def bump(at):
        square = (at.position[0] - x) ** 2 + (at.position[1] - y) ** 2
        return ufl.exp(-square / 0.015**2) / (math.pi * 0.015**2)

    problem = {"surface": "disc", "rim": "free", "terms": [bump]}
    if solver == "time":
        state = femshell.evolve(**problem, time=1e-4, interval=1, core=0.04, initial="3, 0, 0")
    else:
        state = femshell.solve(**problem, model=solver, starts=1)
    assert state.figures["terms"]["bump"] == pytest.approx(1, abs=2e-3)


ON_RANKS = """
import json, femshell
state = femshell.solve("cone:50", rim="tangent", coupling=0, mesh_size=0.13)
if state.comm.rank == 0:
    print(json.dumps(state.energy))
"""


def test_two_ranks_find_the_tip_too():
    done = python("-c", ON_RANKS, ranks=2)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == pytest.approx(6.3342, abs=1e-3)
