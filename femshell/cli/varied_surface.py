"""The surface of a command that varies a parameter, which may be an option for files."""

import argparse
from typing import Any

from femshell.cli.surface_arguments import surface_from
from femshell.errors import InputError

FILE_OPTIONS = ("smooth", "pixel_size", "height_scale", "fill_holes", "channel")


def varied_surface(options: argparse.Namespace) -> Any:
    """The spelling, or what the options for files make of it."""
    from femshell.io.surfaces import read_surface

    given = {name: value for name in FILE_OPTIONS if (value := getattr(options, name)) is not None}
    name = options.vary.strip().lower().replace("-", "_")
    if name not in FILE_OPTIONS:
        return surface_from(options) if given else options.surface
    if name in given:
        raise InputError(f"{name} is varied, so it cannot be set as well")

    def read(value: Any) -> Any:
        return read_surface(options.surface, **given, **{name: value})

    read.__name__ = options.surface
    return read
