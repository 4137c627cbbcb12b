"""Formulae for the height: parsed, differentiated and checked."""

import random

import numpy as np
import pytest
import sympy

from femshell import Graph, InputError

POINTS = np.array([[0.3, -0.4], [-0.7, 0.1], [0.05, 0.9]])
FUNCTIONS = "sqrt exp log sin cos tan asin acos atan sinh cosh tanh sech asinh atanh"


@pytest.mark.parametrize(
    "text",
    [f"{name}(0.5 + 0.2*x - 0.1*x*y)" for name in FUNCTIONS.split()]
    + ["acosh(3 + x*y)", "(2 + x)^y / (3 - y)^2", "2^x - x^3", "atan2(y, x + 2)", "-x^2"],
)
def test_derivatives_agree_with_sympy(text):
    x, y = sympy.symbols("x y")
    h = sympy.sympify(text)
    gradient = sympy.derive_by_array(h, (x, y))
    wanted = h, gradient, sympy.derive_by_array(gradient, (x, y))
    for found, formula in zip(Graph(text).height(POINTS), wanted, strict=True):
        values = [np.array(formula.subs({x: a, y: b}), dtype=float) for a, b in POINTS]
        assert found == pytest.approx(np.array(values), abs=1e-12)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("r^2*cos(2*phi)", "x**2 - y**2"),
        ("X² − 0.5·Y³", "x**2 - 0.5*y**3"),
        ("ln(e + x)*arctan(π*y)", "log(exp(1) + x)*atan(pi*y)"),
        (" hypot(x,\t2)\n", "sqrt(x*x + 4)"),
    ],
)
def test_spellings_agree(typed, plain):
    for one, other in zip(Graph(typed).height(POINTS), Graph(plain).height(POINTS), strict=True):
        assert one == pytest.approx(other, abs=1e-12)


def test_a_vertical_rim_has_the_exact_area():
    assert Graph("sqrt(1 - r^2)").area == pytest.approx(2 * np.pi, rel=1e-8)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("2x", r"product with \*"),
        ("0,5*x", "point, not a comma"),
        ("sin(x", "brackets"),
        ("t*x", "'t' is not one of"),
        ("open(x)", "'open' is not a known function"),
        ("x.real", "only numbers"),
        ("'x'", "only numbers"),
        ("x # note", "not mathematics"),
        ("x+" * 5000 + "x", "too long"),
        ("-" * 1000 + "x", "nested too deeply"),
        ("9^9^9^9", "not finite"),
        ("1e6*x", "huge"),
        ("log(x)", "not finite"),
        ("log(1 - r^2)", "not finite"),
        ("sqrt(0.5 - r^2)", "not finite"),
        ("1/(x - 0.123)", "not finite"),
        ("abs(x - 0.2)", "crease"),
        ("r", "tip"),
        ("phi", "not continuous"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_heights_are_refused_with_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        Graph(text)


def test_a_formula_is_never_executed(tmp_path):
    with pytest.raises(InputError):
        Graph(f"__import__('pathlib').Path('{tmp_path}/made').touch()")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("error")
def test_any_text_is_a_finite_surface_or_is_refused():
    words = "x y r phi 0 1 2.5 1e300 1j pi + - * / ^ ( ) , . sqrt( exp( log( pow( [ ' \0 é"
    chance, accepted = random.Random(1), 0
    for _ in range(3000):
        try:
            surface = Graph("".join(chance.choices(words.split(), k=chance.randint(1, 6))))
        except InputError:
            continue
        accepted += 1
        assert np.isfinite(surface.survey.position).all()
        if accepted == 40:
            break
    assert accepted == 40
