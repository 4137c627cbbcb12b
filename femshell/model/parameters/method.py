"""The parameters of the method: the model of the cores, the mesh, and where to start."""

import os
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from femshell.errors import SMALLEST, InputError, boolean, finite, one_of, positive, whole, within
from femshell.material import listed
from femshell.model.parameters.declaration import (
    Component,
    Flag,
    Parameter,
    Setter,
    alone,
    entry_setter,
)
from femshell.parallel import on_root

if TYPE_CHECKING:
    from femshell.model.parameters.values import Arguments
    from femshell.model.problem import Problem

_MINIMISING = "solve", "sweep", "fit"
_MOST_STARTS, _HIGHEST_INDEX = 10_000, 50
# In sizes. With a wider core the condensation energy no longer holds the order's modulus.
_WIDEST_CORE = 1e16


def _core(given: Any, values: "Arguments") -> float:
    """How narrow it may be depends on the model."""
    widest = _WIDEST_CORE * values.surface.size
    return within("the core size", given, SMALLEST, widest, "on this surface")


def _defects(given: Any, _: "Arguments", pinned: bool = False) -> tuple[Any, ...]:
    from femshell.field import Defect

    if not isinstance(given, Iterable) or isinstance(given, str):
        raise InputError(f"defects are a list of (charge, x, y, z), not {given!r}")
    defects = []
    for defect in given:
        numbers: Any = (defect.charge, *defect.position) if isinstance(defect, Defect) else defect
        if not hasattr(numbers, "__len__") or len(numbers) not in (3, 4):
            raise InputError(f"a defect is a charge, x, y and perhaps z, not {defect!r}")
        x, y, z = (finite("a defect's position", value) for value in [*numbers[1:], 0][:3])
        defects.append(Defect(finite("a defect's charge", numbers[0]), (x, y, z), pinned))
    return tuple(defects)


def _defects_record(problem: "Problem") -> dict[str, Any]:
    if problem.defects is None:
        return {"defects": None}
    keys = "charge", "position", "pinned"
    return {"defects": [{key: getattr(each, key) for key in keys} for each in problem.defects]}


def _pin_setter(name: str, pins: Any) -> Setter:
    index = int(name[3:-2] or 1) - 1
    if index >= len(pins):
        raise InputError(f"there is no pin number {index + 1} to move: give it with --pin")
    pin = pins[index]
    numbers = [pin.charge, *pin.position] if hasattr(pin, "charge") else [*listed(pin), 0][:4]
    moved = entry_setter(numbers, 1 + "xyz".index(name[-1]))
    return lambda value: entry_setter(pins, index)(moved(value))


def _start(start: Any, values: "Arguments") -> Any:
    from femshell.model.directors import state_from_directors
    from femshell.state import State, load

    if values["defects"] or values["pinned"]:
        raise InputError("give defects or an earlier result to start from, not both")
    if isinstance(start, State):
        return start
    if isinstance(start, str | os.PathLike):
        return load(start, values.comm)
    if not (callable(start) or isinstance(start, Iterable)):
        raise InputError(f"a start is a result, a function or directors, not {start!r}")
    symmetry = values["symmetry"]
    return on_root(values.comm, lambda: state_from_directors(start, values.surface, symmetry))


_of_method, _of_start = partial(Parameter, group="method"), partial(Parameter, group="start")

PARAMETERS = (
    _of_method(
        "model",
        "sharp point defects, the default on graphs, or finite cores.",
        alone(one_of, "the model", ("sharp", "finite")),
        Flag("{sharp,finite}", "text"),
        studies=_MINIMISING,
        record=lambda _: {},  # the solver says which it is
    ),
    _of_method(
        "core",
        "The radius cut out round a sharp defect, or a finite core's length ξ. In solve and "
        "sweep, 0 gives the limit of small cores.",
        _core,
        Flag("XI"),
        components=[Component("core")],
    ),
    _of_method(
        "mesh_size",
        "The length of the elements away from the defects.",
        alone(positive, "the mesh size"),
        Flag("H"),
        components=[Component("mesh_size")],
    ),
    _of_method(
        "degree",
        "The elements' polynomial degree, 1 to 3.",
        alone(whole, "the degree", 1, 3),
        Flag("D", "whole"),
        components=[Component("degree")],
    ),
    _of_method(
        "stability",
        "Report on the lowest modes of the Hessian.",
        alone(boolean, "stability"),
        Flag(kind="switch"),
        default=False,
        studies=_MINIMISING,
    ),
    _of_method(
        "index",
        "Find the nearest stationary state with N unstable modes, in place of a minimum. See "
        "docs/branches.md.",
        alone(whole, "the index", 0, _HIGHEST_INDEX),
        Flag("N", "whole"),
        studies=("solve", "sweep"),
        record=lambda p: {} if p.index is None else {"index": p.index},
    ),
    _of_start(
        "defects",
        "Defects to start from, each a charge, x, y and perhaps z.",
        _defects,
        Flag("N", nargs="+", name="defect"),
        default=(),
        record=_defects_record,
    ),
    _of_start(
        "pinned",
        "Defects that stay where they are put, each a charge, x, y and perhaps z.",
        partial(_defects, pinned=True),
        Flag("N", nargs="+", name="pin"),
        default=(),
        record=lambda _: {},  # they are among the defects
        components=[Component("pin_x pin2_y", _pin_setter, pattern=r"pin([1-9]\d*)?_[xyz]")],
    ),
    _of_start(
        "start",
        "An earlier result's folder. In Python also the result, a function from points (n, 3) to "
        "directors, a pair (points, directors), or directors at the surface's vertices.",
        _start,
        Flag("RESULT", "path"),
        record=lambda p: {"continued": p.start is not None},
    ),
    _of_start(
        "starts",
        "How many seeded starts to search from.",
        alone(whole, "the number of starts", 1, _MOST_STARTS),
        Flag("N", "whole"),
        studies=_MINIMISING,
    ),
    _of_start(
        "seed",
        "The seed of all that is random.",
        alone(whole, "the seed", 0),
        Flag("N", "whole"),
        default=0,
        components=[Component("seed", can_continue=False)],
    ),
)
