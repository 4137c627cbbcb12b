"""A parameter's keyword, flag, record, sweep and fit all come from its one declaration."""

import inspect
import json
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from support import python

import femshell
from femshell import InputError, Order, Scalar, Vector
from femshell.cli.parser import build_parser
from femshell.cli.solve_arguments import solve_keywords
from femshell.io.results.history import History
from femshell.model.functions import PointFunction
from femshell.parallel import SingleProcess
from femshell.studies import solve as solving
from femshell.studies.evolve.api import checked_plan

NEW_TERM = """
from femshell.errors import non_negative
from femshell.model.parameters.declaration import Component, Parameter, Scale, alone


def pull_along_x(at, pull):
    return -at.parameter(pull) * at.alignment(at.parameter((1, 0, 0)))


PARAMETERS = (
    Parameter(
        "pull",
        "Turns the director towards x.",
        alone(non_negative, "the pull"),
        components=[Component("pull", scale=lambda name, given, problem: Scale(given or 1, 1))],
        term=pull_along_x,
    ),
)
"""
WITH_NEW_TERM = """
import contextlib, inspect, json, sys
import femshell, femshell.model.terms
femshell.model.terms.__path__.append(".")
from femshell.cli.main import main
"""


def with_new_term(script, folder):
    (folder / "pull.py").write_text(NEW_TERM)
    done = python("-c", WITH_NEW_TERM + script, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done


def test_a_new_term_s_flag_and_keyword_need_neither_numpy_nor_ufl(tmp_path):
    script = """
for name in "solve", "sweep", "evolve", "fit":
    with contextlib.suppress(SystemExit):
        main([name, "--help"])
assert not {"numpy", "ufl"} & sys.modules.keys()
for study in femshell.solve, femshell.sweep, femshell.evolve, femshell.fit:
    assert inspect.signature(study).parameters["pull"].default is None
    assert "pull: Turns the director" in study.__doc__
assert main(["solve", "disc", "--pull", "-1"]) == 2
"""
    done = with_new_term(script, tmp_path)
    assert done.stdout.count("Turns the director towards x.") == 4
    assert "the pull" in done.stderr


@pytest.mark.slow
def test_a_new_term_is_solved_stored_swept_and_fitted(tmp_path):
    script = """
flags = "annulus:0.5 --rim free --core 0.3 --mesh-size 0.4 --starts 1 --quiet".split()
assert main(["solve", *flags, "--pull", "3", "--out", "one"]) == 0
assert main(["sweep", *flags, "--vary", "pull", "--values", "1", "2", "--out", "many"]) == 0
held = {"rim": "tangent", "core": 0.2, "mesh_size": 0.3}
field = femshell.solve("annulus:0.5", pull=3, starts=1, **held).field
fit = femshell.fit(field.points, field.director, free="pull", surface="annulus:0.5", **held)
print(json.dumps(fit.fitted), file=open("fitted.json", "w"))
"""
    with_new_term(script, tmp_path)

    def energy(pull):
        """The least of (1 − s²)²/(16ξ²) − pull·s, for uniform order s, times the area."""
        s = np.linspace(1, 2, 10_001)
        return 0.75 * np.pi * np.min((1 - s**2) ** 2 / (16 * 0.3**2) - pull * s)

    one, many = (json.loads((tmp_path / n / "report.json").read_text()) for n in ("one", "many"))
    assert one["inputs"]["pull"] == 3 and one["terms"]["pull"] < 0
    energies = [*(point["energy"] for point in many["points"]), one["energy"]]
    assert energies == approx([energy(1), energy(2), energy(3)], rel=1e-3)
    assert json.loads((tmp_path / "fitted.json").read_text())["pull"]["value"] == approx(3, abs=0.1)


@pytest.mark.parametrize("name", ["solve", "sweep", "evolve", "fit"])
def test_every_keyword_is_shown_and_described(name):
    study = getattr(femshell, name)
    parameters = inspect.signature(study).parameters
    defaults = {key: parameters[key].default for key in ("k", "symmetry", "field", "unknowns")}
    assert defaults == {"k": 1, "symmetry": 2, "field": None, "unknowns": ()}
    assert all(f"\n    {key}: " in study.__doc__ for key in parameters.keys() - {"keywords"})
    assert ("temperature" in parameters) == (name == "evolve")


def test_an_unknown_keyword_is_named():
    with pytest.raises(InputError, match="temperature"):
        femshell.solve("disc", temperature=1)
    with pytest.raises(InputError, match="temperature"):
        femshell.sweep("disc", "k", [1], temperature=1)


def plan(surface="disc", **keywords):
    return checked_plan(surface, SingleProcess(), 1, **keywords)


def typed(*flags):
    options = build_parser().parse_args(["evolve", "disc", "--time", "1", *flags])
    return checked_plan("disc", SingleProcess(), **solve_keywords(options))


def test_the_temperature_is_passed_and_stored():
    assert typed().temperature == typed().inputs()["temperature"] == 0
    warm = typed("--temperature", "1/4")
    assert warm.temperature == warm.inputs()["temperature"] == 0.25


def test_an_activity_is_a_number_a_formula_or_a_function():
    for text, number in {"-1/2": -0.5, "2*3": 6}.items():
        run = typed("--activity", text)
        assert run.fluid.activity == run.inputs()["activity"] == number

    run = typed("--activity", "2*x")
    assert isinstance(run.fluid.activity, PointFunction) and run.inputs()["activity"] == "2*x"
    assert run.fluid.activity(np.eye(3)).tolist() == [2, 0, 0]

    def patchy(at):
        return at["c"]

    run = plan(activity=patchy, unknowns=[Scalar("c")])
    assert run.fluid.activity is patchy and run.inputs()["activity"] == "the function patchy"
    with pytest.raises(InputError, match="nematic"):
        plan(activity="x", symmetry=1)
    with pytest.raises(InputError, match="activity"):
        plan(activity=[1, 2])


def test_the_inputs_follow_a_changed_problem():
    problem = solving.checked_problem("disc", SingleProcess(), core=0.1, field=[1, 0, 0])
    inputs = replace(problem, core=0.2).inputs("finite")
    assert (inputs["core"], inputs["field"]) == (0.2, (1, 0, 0))


GROWING = Scalar("c", source=lambda at: 1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: femshell.solve("disc", unknowns=[Scalar("c")], model="sharp"), "sharp"),
        (lambda: femshell.solve("torus:2", unknowns=[Scalar("c")], core=0), "core of 0"),
        (lambda: femshell.solve("disc", unknowns=[GROWING]), "source"),
        (lambda: femshell.sweep("disc", "k", [1], unknowns=[GROWING]), "source"),
        (lambda: femshell.sweep("disc", "k", [1], unknowns=["c"]), "Scalar"),
        (lambda: femshell.solve("torus:2", unknowns=[Vector("w", rim=0)]), "closed"),
        (lambda: plan("torus:2", unknowns=[Order("b", rim="tangent")]), "closed"),
        (lambda: plan(unknowns=[Scalar("c", rim=1, conserved=True)]), "conserved"),
    ],
)
def test_unknowns_are_refused_where_they_have_no_meaning(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_unknowns_reach_the_solvers(monkeypatch):
    def solver(model):
        return lambda problem, _: SimpleNamespace(model=model, problem=problem, _functions={})

    monkeypatch.setattr(solving, "_solver", solver)
    held = Scalar("c", rim=1, conserved=True)
    solved = femshell.solve("disc", unknowns=[held])
    assert (solved.model, solved.problem.unknowns) == ("finite", (held,))
    assert femshell.solve("disc").model == "sharp"
    assert plan(unknowns=[GROWING]).problem.unknowns == (GROWING,)


def test_a_fit_passes_on_its_unknowns_and_its_communicator(monkeypatch):
    procedure = SimpleNamespace(fitted=lambda *arguments: arguments)
    monkeypatch.setitem(sys.modules, "femshell.studies.fit.procedure", procedure)
    x, y = np.mgrid[-0.7:0.7:20j, -0.7:0.7:20j].reshape(2, -1)
    data = np.c_[x, y, 0 * x], np.c_[1 + 0 * x, x, 0 * x]
    comm, c, settings = SingleProcess(), Scalar("c"), {"free": "k3", "surface": "disc"}
    _, _, keywords, _, passed = femshell.fit(*data, unknowns=iter([c]), comm=comm, **settings)
    assert keywords["unknowns"] == (c,) and passed is comm
    with pytest.raises(InputError, match="source"):
        femshell.fit(*data, unknowns=[GROWING], **settings)


@pytest.mark.slow
def test_a_run_that_predates_a_parameter_resumes_at_its_default(tmp_path, monkeypatch):
    settings, stored = {"core": 0.5, "interval": 0.005, "out": tmp_path / "run"}, History.checkpoint

    def earlier(history):
        checkpoint = stored(history)
        del checkpoint["inputs"]["temperature"], checkpoint["inputs"]["unknowns"]
        return checkpoint

    femshell.evolve("ellipsoid:1", 0.005, **settings)
    monkeypatch.setattr(History, "checkpoint", earlier)
    with pytest.raises(InputError, match="temperature"):
        femshell.evolve("ellipsoid:1", 0.01, resume=True, temperature=1, **settings)
    assert femshell.evolve("ellipsoid:1", 0.01, resume=True, **settings).figures["time"] == 0.01
