"""The flags of the declared parameters, for every command that solves a problem."""

import argparse
import functools
from pathlib import Path
from typing import Any

from femshell.cli.command import number
from femshell.model.parameters.declaration import Parameter
from femshell.model.parameters.registry import declared


def strengths(text: str) -> float | list[float | None]:
    """One number, or one for each rim, with "fixed" for a rim that has none."""
    words = [word.strip().lower() for word in text.split(",")]
    return number(text) if len(words) == 1 else [None if w == "fixed" else number(w) for w in words]


def formula(text: str) -> float | str:
    """A number, or else the text."""
    try:
        return number(text)
    except ValueError:
        return text


_TYPES = {"number": number, "whole": int, "path": Path, "strengths": strengths, "formula": formula}


def add_solve_arguments(parser: argparse.ArgumentParser, study: str) -> None:
    """Add a flag for each parameter of the `study` that has one."""
    group = functools.cache(parser.add_argument_group)
    for each in declared(study).values():
        if each.flag is not None:
            add_flag(group(each.group), each, each.default is ...)


def add_flag(group: Any, parameter: Parameter, is_required: bool) -> None:
    """Add that of one `parameter` to a `group` of arguments."""
    flag = parameter.flag
    assert flag is not None
    text, shape = parameter.help.replace("%", "%%"), dict[str, Any](action="store_true")
    if flag.kind != "switch":
        shape = {"type": _TYPES.get(flag.kind), "nargs": flag.nargs, "metavar": flag.metavar}
    if parameter.default == ():
        text, shape["action"] = f"{text} Repeat it for each.", "append"
    elif type(parameter.default) in (int, float):
        text += f" Default: {parameter.default:g}."
    group.add_argument(
        parameter.option, dest=parameter.name, required=is_required, help=text, **shape
    )


def solve_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords of the command's study that the user has set."""
    given = {name: getattr(options, name, None) for name in declared(options.command)}
    return {name: value for name, value in given.items() if value is not None}
