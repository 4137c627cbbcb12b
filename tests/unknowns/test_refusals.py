"""Unknowns that make no problem are refused, with the cause."""

import pytest
from unknowns.common import TUBE, linear, squared

import femshell
from femshell import Order, Scalar, Vector


def only_gradient(at):
    return squared(at.grad("level"))


def falling(at):
    return squared(at.grad("level")) - at["level"] ** 4


def rippling(at):
    return at["level"] ** 2 - squared(at.grad("level"))


def problem(*unknowns, term=None, **keywords):
    return TUBE | {"unknowns": unknowns, "terms": [term or linear()]} | keywords


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (problem(Scalar("c"), Scalar("spare")), "spare"),
        (problem(Scalar("c"), Vector("spare")), "spare"),
        (problem(Scalar("c"), Order("spare")), "spare"),
        (problem(Scalar("level"), term=only_gradient), "level"),
        (problem(Scalar("level"), term=falling), "bound|limit"),
        (problem(Scalar("level"), term=rippling), "bound|limit"),
        (problem(Scalar("c"), Vector("c")), "name"),
        (problem(Scalar("order"), term=linear(name="order")), "name"),
        (problem("c"), "Scalar"),
        (problem(Scalar("c"), term=linear(name="nonesuch")), "nonesuch"),
        (problem(Scalar("c"), term=lambda at: at["c"] ** 2 + at["nonesuch"]), "nonesuch"),
        (problem(Scalar("c", source=lambda at: 1 - at["c"])), "source"),
        (problem(Scalar("c", "log(x)")), "finite"),
        (problem(Scalar("c"), surface="disc", model="sharp", core=0.01), "sharp|finite"),
        (problem(Scalar("c", rim=1), surface="ellipsoid:1", rim=None), "rim"),
    ],
)
def test_solve_refuses(settings, cause):
    with pytest.raises(femshell.InputError, match=cause):
        femshell.solve(**settings)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (problem(Scalar("c"), Scalar("spare")), "spare"),
        (problem(Scalar("c"), temperature=-1), "temperature"),
        (problem(Scalar("c"), activity="2*nonesuch"), "nonesuch"),
        (problem(Scalar("c"), activity=lambda at: at["nonesuch"]), "nonesuch"),
        (problem(Scalar("c", source=lambda at: at["nonesuch"])), "nonesuch"),
    ],
)
def test_evolve_refuses(settings, cause):
    with pytest.raises(femshell.InputError, match=cause):
        femshell.evolve(**settings, time=0.01)


@pytest.mark.parametrize(
    ("declare", "cause"),
    [
        (lambda: Scalar(3), "name"),
        (lambda: Scalar("c", mobility=0), "mobility"),
        (lambda: Scalar("c", source=1), "source"),
        (lambda: Vector("w", "x, y"), "three"),
        (lambda: Order("b", 7), "symmetry"),
    ],
)
def test_a_bad_declaration_is_refused(declare, cause):
    with pytest.raises(femshell.InputError, match=cause):
        declare()


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [{"rim": 2}, {"initial": 2, "conserved": True}], ids=str)
def test_a_rim_or_a_conserved_amount_fixes_a_scalar_that_has_only_a_gradient(fixed):
    state = femshell.solve(**problem(Scalar("level", **fixed), term=only_gradient), starts=1)
    assert state.field.values["level"] == pytest.approx(2, abs=1e-5)
