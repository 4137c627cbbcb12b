"""The parameters of an imprinted sheet."""

import inspect
import os
import re
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

from femshell.errors import InputError, brief, finite, positive, within
from femshell.material import as_list, function_name, listed
from femshell.model.parameters.declaration import Component, Flag, Parameter, Setter
from femshell.parallel import Communicator, on_root

if TYPE_CHECKING:
    from femshell.model.parameters.values import Arguments
    from femshell.model.problem import Problem
    from femshell.sampling.patterns import Pattern
    from femshell.state import State

GROUP = "imprinted sheets"
SHARED = "rim", "mesh_size", "stability", "start", "starts", "seed"
"""The other parameters that a sheet takes."""

_SUPPORTS = "free", "pinned", "clamped"
# In the sheet's size. Rounding would drown the bending energy of a thinner one.
_THINNEST = 2e-5
# Beyond these stretches the energy's law, which is for small strains, says nothing.
_STRETCHES = 0.1, 10.0


def is_pattern_formula(given: Any) -> bool:
    """Whether a pattern is text that names no file."""
    if not isinstance(given, str) or os.path.exists(os.path.expanduser(given)):  # noqa: PTH110, PTH111
        return False
    return not re.search(r"\.(?!e[-+]?\d)[a-z]\w*$|^[~/]|^\.+/", given.strip(), re.IGNORECASE)


def pattern_of(given: Any, unit: str | None, sense: str | None, comm: Communicator) -> "Pattern":
    """From any of the forms in which a user gives one. Collective."""
    from femshell.sampling.patterns import Formula, Function, Pattern
    from femshell.state import State

    pattern: Pattern
    if isinstance(given, Real) or is_pattern_formula(given):
        pattern = Formula(given if isinstance(given, str) else repr(finite("the pattern", given)))
    elif isinstance(given, Pattern):
        pattern = given
    elif isinstance(given, State):
        pattern = _of_state(given, comm)
    elif callable(given):
        pattern = Function(function_name(given, "function"), _of_points(given))
    else:
        return on_root(comm, lambda: _from_data(given, unit, sense))
    if unit or sense:
        raise InputError("--angle-unit and --angle-sense are for a table or an image of angles")
    return pattern


def _of_points(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of x and y serves as well as one of points."""
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return partial(_with_coordinates, function)
    except ValueError:  # it has no signature
        pass
    return function


def _with_coordinates(function: Callable[..., Any], points: Any) -> Any:
    return function(points[:, 0], points[:, 1])


def _of_state(state: "State", comm: Communicator) -> "Pattern":
    from femshell.sampling.material import as_made
    from femshell.sampling.patterns import OfField
    from femshell.sampling.thinning import thinned_copy

    name = f"of {state.inputs.get('surface') or 'a result'}"
    field = state.comm.bcast(thinned_copy(as_made(state.field), state.comm, most=2**62))
    *sides, depth = field.points.max(axis=0) - field.points.min(axis=0)
    if depth > 1e-5 * max(sides):
        raise InputError(f"a result that serves as a pattern must be flat, and that {name} is not")
    if field.symmetry > 2:
        raise InputError(f"a pattern is a director, and the order {name} is {field.symmetry}-fold")
    return OfField(name, field)


def _from_data(given: Any, unit: str | None, sense: str | None) -> "Pattern":
    import numpy as np

    from femshell.io.particles.angles import Convention
    from femshell.io.patterns import from_image, from_rods, read_pattern
    from femshell.io.results.writing import expanded
    from femshell.io.text.files import existing_file
    from femshell.rods import Rods
    from femshell.state import load

    convention = Convention(unit, sense)
    if isinstance(given, str | os.PathLike):
        if expanded(given).is_dir():
            return pattern_of(state := load(given), unit, sense, state.comm)
        return read_pattern(existing_file(given), convention)
    try:
        parts = [np.asarray(p, float) for p in (given if isinstance(given, tuple) else [given])]
    except (TypeError, ValueError):
        parts = []
    match parts:
        case [image] if image.ndim == 2 and min(image.shape) > 1:
            return from_image("the array", image[::-1], None, convention)
        case [points, angles] if points.ndim == 2 and angles.ndim == 1:
            directors = convention.directors(angles)[:, : points.shape[1]]
            return from_rods("table", Rods.checked(points, directors))
        case [points, directors]:
            return from_rods("table", Rods.checked(points, directors))
    raise InputError(
        "a pattern is a formula, a function, a file, a flat result, an image of angles or a pair "
        f"(points, angles), not {brief(given)}"
    )


def _pattern(given: Any, values: "Arguments") -> "Pattern":
    unit, sense = values["angle_unit"], values["angle_sense"]
    return pattern_of(given, unit, sense, values.comm).on(values.surface)


def checked_actuation(given: Any) -> tuple[float, float]:
    if len(stretches := as_list(given)) not in (1, 2):
        raise InputError(f"the actuation is one stretch or two, not {brief(given)}")
    along = within("the stretch along the director", stretches[0], *_STRETCHES)
    across = stretches[1] if len(stretches) == 2 else along**-0.5
    return along, within("the stretch across the director", across, *_STRETCHES)


def checked_thickness(given: Any, size: float) -> float:
    thickness = positive("the thickness", given)
    return within("the thickness", thickness, _THINNEST * size, 10 * size, "for this sheet")


def checked_poisson(given: Any) -> float:
    return within("Poisson's ratio", given, -0.99, 0.5)


def checked_supports(values: "Arguments") -> tuple[str, ...]:
    """What `rim` says of a sheet: one support for all rims, or one for each."""
    given, surface = values["rim"], values.surface
    supports = tuple(
        str(each).strip().lower() for each in listed("free" if given is None else given)
    )
    for support in supports or [""]:
        if support not in _SUPPORTS:
            raise InputError(f"a sheet's rim is free, pinned or clamped, not {brief(support)}")
    if len(supports) not in (1, count := 2 - surface.euler_characteristic):
        raise InputError(
            f"{len(supports)} supports are given, but {surface.name} has {count} rim(s)"
        )
    return supports


def _marks(given: Any, _: "Arguments") -> tuple[tuple[float, float], ...]:
    points = as_list(given) if given is not None else []
    points = [points] if points and isinstance(points[0], Real) else points
    for point in points:
        if not hasattr(point, "__len__") or len(point) != 2:
            raise InputError(f"a material point is x and y, not {brief(point)}")
    return tuple((finite("a point's x", x), finite("a point's y", y)) for x, y in points)


def _stretch_setter(name: str, given: Any) -> Setter:
    stretches = [] if given is None else as_list(given)
    if name == "actuation":
        return lambda value: [value, *stretches[1:]]
    if not stretches:
        raise InputError("to vary the stretch across, give that along the director: --actuation")
    return lambda value: [stretches[0], value]


def _of_sheet(name: str, help: str, *rest: Any, read: Any = None, **more: Any) -> Parameter:
    """`read` takes what the report records from a `Sheet`."""

    def record(problem: "Problem") -> dict[str, Any]:
        return {name: read(problem.sheet)} if problem.sheet and read else {}

    studies = "solve", "sweep"
    return Parameter(name, help, *rest, group=GROUP, studies=studies, record=record, **more)


PARAMETERS = (
    _of_sheet(
        "pattern",
        "Makes SURFACE a flat solid sheet with this director imprinted: its angle from x, in "
        "radians, as a formula in x, y, r and phi. Or a table, an image of angles or a flat "
        "result, and in Python a function of points (n, 3). See docs/sheets.md.",
        _pattern,
        Flag("P", "text"),
        read=lambda sheet: sheet.pattern.name,
    ),
    _of_sheet(
        "actuation",
        "The natural stretch λ along the director, and that across it, which is λ^(-1/2) unless "
        "given.",
        lambda given, _: checked_actuation(given),
        Flag(("ALONG", "ACROSS"), nargs="+"),
        read=lambda sheet: [sheet.along, sheet.across],
        components=[Component("actuation across", _stretch_setter)],
    ),
    _of_sheet(
        "thickness",
        "That of the sheet as made.",
        lambda given, values: checked_thickness(given, values.surface.size),
        Flag("T"),
        read=lambda sheet: sheet.thickness,
        components=[Component("thickness")],
    ),
    _of_sheet(
        "twist",
        "The director's even turn from the lower face to the upper, anticlockwise, or 0.",
        lambda given, _: within("the twist, in degrees,", given, -3600, 3600),
        Flag("DEGREES"),
        read=lambda sheet: sheet.twist,
        components=[Component("twist")],
    ),
    _of_sheet(
        "poisson",
        "Poisson's ratio, or 1/2.",
        lambda given, _: checked_poisson(given),
        Flag("NU"),
        read=lambda sheet: sheet.poisson,
        components=[Component("poisson")],
    ),
    _of_sheet(
        "at",
        "Material points, each x and y, whose places the report gives as positions.",
        _marks,
        Flag(("X", "Y"), nargs=2),
        read=lambda sheet: [list(mark) for mark in sheet.marks],
        default=(),
    ),
    _of_sheet(
        "angle_unit",
        "That of a pattern's table or image, which is otherwise inferred.",
        flag=Flag("{degrees,radians}", "text"),
    ),
    _of_sheet(
        "angle_sense",
        "Which way its angles turn from x.",
        flag=Flag("{anticlockwise,clockwise}", "text"),
    ),
)
