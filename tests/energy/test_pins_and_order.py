"""A pin holds its defect without changing it, and an order out of range is reported."""

import numpy as np
import pytest

import femshell

pytestmark = pytest.mark.slow

TIP = {"surface": "cone:58", "coupling": 0, "rim": "tangent", "core": 0.02, "mesh_size": 0.14}
SPHERE = {"surface": "ellipsoid:1", "core": 0.15, "mesh_size": 0.3}


def pins_on(state):
    return [(defect.charge, *defect.position) for defect in state.defects]


@pytest.mark.parametrize(
    "problem",
    [TIP, SPHERE | {"field": (0, 0, 2)}, SPHERE | {"k": (3, 1, 1), "stiffness": "2+z"}],
    ids=["on a tip", "in a field", "with unequal constants"],
)
def test_pins_where_the_defects_sit_anyway_cost_nothing(problem):
    free = femshell.solve(**problem)
    held = femshell.solve(**problem, pinned=pins_on(free))
    assert all(defect.pinned for defect in held.defects)
    assert held.energy == pytest.approx(free.energy, abs=2e-3)


def test_such_pins_cost_nothing_in_time_either():
    problem = SPHERE | {"k": (1, 1, 2)}
    free = femshell.solve(**problem)
    run = {"time": 1, "interval": 1, "initial": free.sample}
    held = femshell.evolve(**problem, **run, pinned=pins_on(free))
    assert held.energy == pytest.approx(free.energy, abs=2e-3)


@pytest.mark.parametrize("stiffness", [1e-6, 100, "1+300*exp(-(x^2+y^2))"])
def test_pins_hold_against_a_strong_force_at_any_stiffness(stiffness):
    pins, k = [(0.5, 0.15, 0), (0.5, -0.15, 0)], 200 if isinstance(stiffness, str) else stiffness
    run = {"time": 0.3 / k, "interval": 0.3 / k, "initial": "-y, x, 0"}
    state = femshell.evolve("disc", **run, pinned=pins, core=0.07, stiffness=stiffness)
    assert sorted(d.position[0] for d in state.defects) == pytest.approx([-0.15, 0.15], abs=2e-3)


def test_a_pin_that_cannot_hold_is_an_error():
    """The field is far stronger than the order round the pin can resist."""
    problem = {"surface": "disc", "rim": "free", "core": 0.1, "pinned": [(1, 0, 0)]}
    problem |= {"symmetry": 1, "field": (300, 0, 0)}
    with pytest.raises(femshell.ConvergenceError, match="pin"):
        femshell.solve(**problem, model="finite", mesh_size=0.15)
    with pytest.raises(femshell.ConvergenceError, match="pin"):
        femshell.evolve(**problem, time=0.3, interval=0.3, initial="x, y, 0", mesh_size=0.07)


def swelling(at):
    return -2 * at.order_squared


@pytest.mark.parametrize(
    "solve",
    [
        lambda **extra: femshell.solve("ellipsoid:1", core=0.2, starts=1, mesh_size=0.3, **extra),
        lambda **extra: femshell.solve("ellipsoid:1", core=0.2, starts=1, bending=20, **extra),
        lambda **extra: femshell.evolve("ellipsoid:1", 0.3, core=0.2, interval=1, **extra),
    ],
    ids=["rigid", "flexible", "in time"],
)
def test_an_order_well_above_one_gets_a_note(solve):
    for terms in ([], [swelling]):
        state = solve(terms=terms)
        notes = [note for note in state.figures["notes"] if "order" in note]
        assert bool(notes) == (np.max(state.field.order) > 1.1) == bool(terms)
