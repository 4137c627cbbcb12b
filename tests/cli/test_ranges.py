"""Every number has a range. Outside it, the refusal names the number before any work is done."""

import argparse
import math
import re

import numpy as np
import pytest

import femshell
from femshell import InputError, patchwork
from femshell.cli.parser import COMMANDS, build_parser
from femshell.md.parameters import Parameters
from femshell.parallel import SingleProcess
from femshell.studies.evolve.api import checked_plan
from femshell.studies.solve import checked_problem

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

HUGE = 10**400
# What is typed, and how a refusal shows it.
REALS = {"1e200": r"1e\+200", "-1e200": r"1e\+200", "nan": "nan"}
INTEGERS = {str(HUGE): r"10000000", str(-HUGE): r"-10000000"}
# A sound line for each command, and what some flags need beside it.
LINES = {
    "solve": "{surface}",
    "sweep": "{surface} --vary hz --values 1",
    "phases": "{surface} --vary hx 0 1 --vary hy 0 1",
    "follow": "{surface} --vary hz --range 0 1",
    "barrier": "{folder}/minimum {folder}/minimum",
    "evolve": "{surface} --time 1",
    "design": "{surface} --actuation 0.9 --thickness 0.02",
    "patchwork": "0.5",
    "geometry": "{surface}",
    "md": "ellipsoid:1",
    "analyze": "{folder}/rods.txt --surface {surface}",
    "fit": "{folder}/rods.txt --surface {surface} --radius 0.6 --free k3",
    "compare": "--models patchwork",
    "view": "{folder}/result --png view.png",
}
NEEDS = {"--volume": "--bending 1", "--spontaneous-curvature": "--bending 1"}
FOR_SHEETS = ("--actuation", "--thickness", "--twist", "--poisson", "--at")
FOR_FILES = ("--pixel-size", "--height-scale", "--fill-holes", "--smooth")
# These are text for the parser, but may be a number.
TEXTS = ("--rim", "--stiffness")


def number_types(action):
    """The types of the numbers that the parser makes for this `action`."""
    if set(action.option_strings) & set(TEXTS):
        return {float}
    try:
        return {type(action.type("1"))} & {int, float}
    except (TypeError, ValueError, argparse.ArgumentTypeError):
        return set()


def numeric_flags():
    """Each with the first command that has it. Two stand for their groups in the other commands."""
    (commands,) = [a for a in build_parser()._actions if a.dest == "command"]
    seen = set()
    for command, parser in commands.choices.items():
        for action in filter(number_types, parser._actions):
            if (action.dest, action.help) not in seen or action.dest in ("core", "radius"):
                seen.add((action.dest, action.help))
                yield pytest.param(command, action, id=f"{command}-{action.dest}")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("inputs")
    x, y = np.mgrid[-1:1:24j, -1:1:24j].reshape(2, -1)
    rods = np.column_stack([x, y, 0 * x, 1 + 0 * x, 0.3 * x, 0 * x])[np.hypot(x, y) < 1]
    np.savetxt(path / "rods.txt", rods)
    np.savetxt(path / "map.txt", np.add.outer(*2 * [np.linspace(0, 1, 8) ** 2]))
    femshell.analyze(path / "rods.txt", surface="disc", radius=0.6).save(path / "result")
    femshell.solve("cylinder:2", core=0.2, mesh_size=0.6, starts=1).save(path / "minimum")
    return path


def lines_with(command, action, value, folder):
    """Command lines that are sound but for `value`, in each place that the `action` has."""
    flag = action.option_strings[0] if action.option_strings else None
    surface = folder / "map.txt" if flag in FOR_FILES else "disc"
    line = LINES[command].replace("--values 1", "" if flag == "--range" else "--values 1")
    words = [*line.format(folder=folder, surface=surface).split(), *NEEDS.get(flag, "").split()]
    if command == "solve" and flag in FOR_SHEETS:
        words += ["--pattern", "0", "--actuation", "0.9", "--thickness", "0.02"]
    if flag is None:
        return [[command, value]]
    count = action.nargs if isinstance(action.nargs, int) else 1
    count = {"--k": 3, "--defect": 4, "--pin": 4, "--pixel-size": 2}.get(flag, count)
    places = [[value if i == place else "2" for i in range(count)] for place in range(count)]
    return [[command, *words, flag, *values] for values in places]


def test_the_walk_reaches_every_command():
    assert {each.values[0] for each in numeric_flags()} == set(COMMANDS)


@pytest.mark.parametrize(("command", "action"), list(numeric_flags()))
def test_every_numeric_flag_has_a_range(command, action, folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parser = build_parser()
    for value, shown in (INTEGERS if int in number_types(action) else REALS).items():
        for line in lines_with(command, action, value, folder):
            options = parser.parse_args(line)
            with pytest.raises(InputError) as refusal:
                options.run(options)
            assert re.search(shown, str(refusal.value)), line


def plan(surface="disc", **keywords):
    return checked_plan(surface, SingleProcess(), 1e-3, **keywords)


def problem(surface="disc", **keywords):
    return checked_problem(surface, SingleProcess(), **keywords)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: problem(core=1e30), "core"),
        (lambda: problem(k=1e-200), "k1"),
        (lambda: problem(k=(1, 1e30, 1)), "k2"),
        (lambda: problem(k=(1, 1, 1e-30)), "k3"),
        (lambda: problem(coupling=1e30), "coupling"),
        (lambda: problem(field=(0, 1e15, 0)), "field"),
        (lambda: problem(anchoring=1e40), "anchoring"),
        (lambda: problem(anchoring=10**5000), "anchoring"),
        (lambda: problem(rim=1e30), "rim angle"),
        (lambda: problem(seed=10**5000), "seed"),
        (lambda: problem(stiffness=HUGE), "stiffness"),
        (lambda: problem(stiffness="1e-200*(2 + x)", anchoring=1), "stiffness"),
        (lambda: femshell.solve("ellipsoid:1", bending=1e30), "bending"),
        (lambda: femshell.solve("ellipsoid:1", bending=1, volume=1e-30), "volume"),
        (lambda: femshell.solve("ellipsoid:1", bending=1, spontaneous_curvature=1e30), "curvature"),
        (lambda: plan(viscosity=1, alignment=1e30), "alignment"),
        (lambda: plan(viscosity=1e-30), "viscosity"),
        (lambda: plan(temperature=-1), "temperature"),
        (lambda: Parameters.checked(wall_density=1e30), "wall density"),
        (lambda: Parameters.checked(wall_sweeps=10**30), "wall-sweeps"),
        (lambda: femshell.read_surface("ellipsoid:1e200"), "aspect ratio"),
        (lambda: femshell.Graph("1e20 + x^2"), "height"),
        (lambda: femshell.Parametric(lambda u, v: (1e200 * u, v, 0)), "lengths"),
        (lambda: femshell.Disc().project([[math.nan, 0, 0]]), "coordinate"),
        (lambda: patchwork.energy_derivative(1e-200, 0.5), "^e "),
        (lambda: patchwork.fit_line_energy([0.5], [60], [1e-200]), "error"),
    ],
)
def test_a_refusal_names_the_number_and_its_range(call, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        call()
    assert re.search(r"(between|from) -?\d\S* (and|to) \d", str(refusal.value))


@pytest.mark.parametrize(
    "call",
    [
        lambda: femshell.Revolution([[1, 0], [1, HUGE]]),
        lambda: femshell.Parametric(lambda u, v: (u, v, HUGE)),
        lambda: femshell.analyze([[HUGE, 0, 0]], [[1, 0, 0]]),
        lambda: femshell.analyze(1e99 * np.eye(3), np.eye(3)),
        lambda: problem(stiffness=[HUGE]),
    ],
)
def test_huge_numbers_in_arrays_are_refused(call):
    with pytest.raises(InputError):
        call()


@pytest.mark.parametrize(
    ("length", "k", "stiffness"),
    [(1, 1, 1), (1e-6, 1e-20, 1), (1e9, 1e20, 1), (1, 1, 1e-8), (1e-6, 1e-20, 1e8)],
)
def test_ranges_do_not_depend_on_units(length, k, stiffness):
    tube, energy = femshell.Revolution(length * np.array([[1, 0], [1, 2]])), k * stiffness
    units = {"core": length, "anchoring": energy / length, "field": energy**0.5 / length}

    def state(name, value):
        given = value * units[name] * (np.ones(3) if name == "field" else 1)
        return problem(tube, k=k, stiffness=stiffness, rim="tangent", **{name: given})

    for name, largest in {"core": 1e16, "anchoring": 1e30, "field": 1e10}.items():
        assert state(name, largest / 2).surface is tube
        with pytest.raises(InputError, match=name):
            state(name, 2 * largest)


def test_friction_can_stand_in_for_viscosity():
    tube = femshell.Revolution(1e-6 * np.array([[1, 0], [1, 2]]))
    assert plan(tube, viscosity=1e-30, friction=1e12).fluid.friction == 1e12
    with pytest.raises(InputError, match="friction"):
        plan(tube, viscosity=1e-30, friction=1)


def test_a_film_too_large_for_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("femshell.memory._memory", lambda: 2**30)
    assert Parameters.checked(size=30).size == 30
    with pytest.raises(InputError, match="molecules.*memory"):
        Parameters.checked(size=300, gap=100)
