"""Rims, conservation, gradients, error bars and modes, against closed forms."""

import numpy as np
import pytest
import ufl
from pytest import approx
from unknowns.common import (
    MELTED_ENERGY,
    MIDDLE,
    SPHERE,
    TUBE,
    around,
    linear,
    screened_order,
    screened_vector,
    squared,
)

import femshell
from femshell import Order, Scalar, Vector

pytestmark = pytest.mark.slow

# A term of this weight measures an integral, and all but leaves the minimum alone.
PROBE = 1e-5


@pytest.mark.parametrize(("conserved", "mean"), [(False, 0), (True, 0.7)])
def test_only_a_conserved_scalar_keeps_its_mean(conserved, mean):
    c = Scalar("c", "0.4 + 0.9*x^2", conserved=conserved)
    state = femshell.solve(**SPHERE, starts=1, unknowns=[c], terms=[linear(force=3)])
    assert state.figures["means"]["c"] == approx(mean, abs=1e-4)
    assert state.field.values["c"] == approx(mean + state.field.points[:, 2], abs=1e-3)
    assert state.figures["terms"]["own"] == approx(2 * np.pi * (mean**2 - 1), rel=1e-3)
    assert state.energy - state.figures["terms"]["own"] == approx(MELTED_ENERGY, rel=1e-3)


def test_a_conserved_scalar_keeps_its_mean_on_each_piece():
    pair = "((x - 2)^2 + y^2 + z^2 - 1)*((x + 2)^2 + y^2 + z^2 - 1) = 0"
    c = Scalar("c", "1 + x", conserved=True)
    state = femshell.solve(
        **SPHERE | {"surface": pair}, starts=1, unknowns=[c], terms=[linear(force=3)]
    )
    x, _, z = state.field.points.T
    assert state.field.values["c"] == approx(1 + 2 * np.sign(x) + z, abs=2e-3)
    assert state.figures["means"]["c"] == approx(1, abs=1e-3)


def test_poissons_equation_on_a_hemisphere():
    """The stereographic map carries the rim's x inwards as x/(1 + z)."""
    state = femshell.solve(
        "hemiellipsoid:1",
        model="finite",
        core=0.3,
        rim="free",
        mesh_size=0.3,
        starts=1,
        unknowns=[Scalar("c", rim="x")],
        terms=[linear(mass=0, force=2)],
    )
    x, _, z = state.field.points.T
    assert state.field.values["c"] == approx(z + x / (1 + z), abs=1e-3)
    assert state.figures["terms"]["own"] == approx(-np.pi / 6, abs=1e-3)


def test_a_vector_and_an_order_decay_from_the_rims_that_hold_them():
    state = femshell.solve(
        **TUBE,
        start=around,
        unknowns=[Vector("w", rim=(0, 0, 2)), Order("b", 2, rim="tangent")],
        terms=[screened_vector, screened_order],
    )
    points, values = state.field.points, state.field.values
    profile = np.cosh(points[:, 2] - MIDDLE) / np.cosh(1)
    assert values["w"] == approx(np.outer(profile, [0, 0, 2]), abs=1e-3)
    assert np.abs(np.sum(values["b"] * around(points), axis=1)) == approx(profile, abs=1e-3)
    assert state.figures["terms"]["screened_order"] == approx(2 * np.pi * np.tanh(1), rel=1e-3)
    assert not state.figures["other_defects"]["b"]


@pytest.mark.parametrize("way", range(3), ids=["by hand", "formula", "function"])
def test_the_gradient_of_a_given_field(way):
    """(1/2)|∇c − ∇g|² + c²/2 is least at c = 6g/7, for the harmonic g = xy."""

    def own(at):
        x, y, _ = at.position
        ways = [
            ufl.dot(at.projector, ufl.as_vector([y, x, 0])),
            at.grad(x * y),
            at.grad(at.function(lambda points: points[:, 0] * points[:, 1])),
        ]
        given = sum(at.parameter(float(way == i)) * each for i, each in enumerate(ways))
        return (squared(at.grad("c") - given) + at["c"] ** 2) / 2

    def chain_rule(at):
        return PROBE * at.grad(at["c"] ** 2 * at.position[2])[2]

    state = femshell.solve(**SPHERE, starts=1, unknowns=[Scalar("c")], terms=[own, chain_rule])
    x, y, _ = state.field.points.T
    terms = state.figures["terms"]
    assert state.field.values["c"] == approx(6 / 7 * x * y, abs=1e-3)
    assert terms["own"] == approx(3 / 7 * 4 * np.pi / 15, rel=1e-3)
    # By parts, ∫∇f·e_z = 2∫zf, and ∫x²y²z² = 4π/105.
    assert terms["chain_rule"] / PROBE == approx(2 * (6 / 7) ** 2 * 4 * np.pi / 105, rel=3e-3)


def test_the_last_index_of_a_vectors_gradient_is_the_derivatives():
    """The rotation w = e_z × x has −D²w = w, and the covariant gradient z ν×."""

    def stirring(at):
        return -2 * (at.position[0] * at["w"][1] - at.position[1] * at["w"][0])

    def component(at):
        return PROBE * at.grad("w")[0, 1]

    state = femshell.solve(
        **SPHERE, starts=1, unknowns=[Vector("w")], terms=[screened_vector, stirring, component]
    )
    assert state.field.values["w"] == approx(around(state.field.points), abs=1e-3)
    assert state.figures["terms"]["component"] / PROBE == approx(-4 * np.pi / 3, rel=1e-3)


@pytest.mark.parametrize(
    ("degree", "mesh_size", "widest"), [(2, 0.4, 0.3), (3, 0.4, 0.02), (3, None, 2e-3)]
)
def test_the_error_bar_covers_a_boundary_layer_that_only_the_scalar_has(degree, mesh_size, widest):
    """For quadratic cells the bar is the whole change from linear ones."""
    state = femshell.solve(
        **TUBE | {"degree": degree, "mesh_size": mesh_size},
        start=around,
        unknowns=[Scalar("c", rim=1)],
        terms=[linear(mass=64)],
    )
    exact = 2 * np.pi * 8 * np.tanh(8)
    assert abs(state.energy - exact) <= state.figures["energy_error"] < widest * exact


@pytest.mark.parametrize("conserved", [False, True])
def test_the_modes_of_a_scalar_are_listed_among_the_orders(conserved):
    """Between free rims λ = 0, 1, 1, π²/4, and the director's angle has π²/4 between fixed ones."""
    state = femshell.solve(
        **TUBE,
        k=2,
        start=around,
        stability=True,
        unknowns=[Scalar("c", conserved=conserved)],
        terms=[linear(kappa=3, mass=0.9)],
    )
    axial = np.pi**2 / 4
    expected = [(0.3, "c"), (1.3, "c"), (1.3, "c"), (axial, "field"), (axial + 0.3, "c")]
    values, kinds = zip(*expected[conserved:], strict=True)
    modes = state.figures["modes"][: len(values)]
    assert [mode["eigenvalue"] for mode in modes] == approx(2 * np.array(values), rel=2e-3)
    assert tuple(mode["kind"] for mode in modes) == kinds
    assert state.figures["stable"]


def test_a_scalar_that_is_coupled_to_the_curvature_bends_a_vesicle():
    """In P₂, the energy is 12κh² + 7c²/2 − fc − 4Λch, for the height h and κ = Λ = 2."""

    def protein(at):
        c, (x, y, z) = at["c"], at.position
        force = 0.05 * (z**2 - (x**2 + y**2) / 2)
        return (squared(at.grad("c")) + c**2) / 2 - force * c - 4 * c * (at.mean_curvature - 1)

    state = femshell.solve(
        "ellipsoid:1",
        core=2,
        coupling=0,
        bending=2,
        starts=1,
        unknowns=[Scalar("c", conserved=True)],
        terms=[protein],
    )
    radii = np.linalg.norm(state.field.points, axis=1)
    legendre = 1.5 * (state.field.points[:, 2] / radii) ** 2 - 0.5
    amplitude = 0.05 / (7 - 4 / 3)
    assert np.polyfit(legendre, state.field.values["c"], 1)[0] == approx(amplitude, rel=0.02)
    assert np.polyfit(legendre, radii, 1)[0] == approx(amplitude / 6, rel=0.03)
    assert state.figures["means"]["c"] == approx(0, abs=1e-5)
