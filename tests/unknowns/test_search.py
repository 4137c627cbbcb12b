"""The search covers every unknown: `initial` is only a first guess."""

import numpy as np
import pytest
from pytest import approx
from unknowns.common import SPHERE, TUBE, double_well, squared

import femshell
from femshell import Order, Scalar

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("initial", [-1, 0])
def test_the_deeper_well_is_found_from_the_other_and_from_between(initial):
    state = femshell.solve(**TUBE, unknowns=[Scalar("c", initial)], terms=[double_well(0.3, 0.1)])
    c = np.roots([1, 0, -1, -0.1]).real.max()
    assert state.field.values["c"] == approx(c, abs=1e-4)
    assert state.energy == approx(4 * np.pi * ((c**2 - 1) ** 2 / 4 - 0.1 * c), rel=1e-3)


def test_a_scalar_leaves_the_hump_on_which_nothing_pushes_it():
    state = femshell.solve(**TUBE, unknowns=[Scalar("c", 0)], terms=[double_well(0.3)])
    assert abs(state.figures["means"]["c"]) == approx(1, abs=1e-4)
    assert state.energy == approx(0, abs=1e-4)


def test_an_even_mixture_separates_along_a_great_circle():
    """The profile tanh(s/√2ε) has the tension 2√2ε/3, and circles off its middle are shorter."""
    width = 0.15
    state = femshell.solve(
        **SPHERE | {"mesh_size": 0.25},
        unknowns=[Scalar("c", 0, conserved=True)],
        terms=[double_well(width)],
    )
    tension, shortening = 2 * np.sqrt(2) * width / 3, (np.pi**2 - 6) / 12 * width**2
    assert state.figures["terms"]["own"] == approx(2 * np.pi * tension * (1 - shortening), rel=3e-3)
    assert state.figures["means"]["c"] == approx(0, abs=1e-5)


def test_a_second_order_finds_the_ground_state_that_it_has_as_the_first():
    def nematic(at):
        b = at["b"]
        return squared(b.Dz) / 8 + (1 - b.order_squared) ** 2 / (16 * 0.25**2)

    alone = femshell.solve(**SPHERE | {"core": 0.25}, starts=1)
    state = femshell.solve(**SPHERE, starts=2, unknowns=[Order("b", 2)], terms=[nematic])
    assert state.figures["terms"]["nematic"] == approx(alone.energy, rel=1e-3)
    defects = state.report()["other_defects"]["b"]
    assert [defect["charge"] for defect in defects] == [0.5] * 4
    places = np.array([defect["position"] for defect in defects])
    assert (places @ places.T)[np.triu_indices(4, 1)] == approx([-1 / 3] * 6, abs=0.03)
