"""What every command's module shares.

A command is a module with `add_arguments(parser)` and `run(options) -> Outcome`, whose docstring
is its help. All of them load for `--help`, so each imports the library inside `run`.
"""

import argparse
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Outcome:
    """The `report` is printed under --json, and the `text` otherwise."""

    report: dict[str, Any]
    text: str
    status: int = 0


def number(text: str) -> float:
    """A decimal, or a fraction such as -1/2."""
    try:
        numerator, slash, denominator = text.replace("−", "-").partition("/")
        return float(Fraction(int(numerator), int(denominator))) if slash else float(numerator)
    except (ZeroDivisionError, OverflowError) as error:
        raise ValueError(text) from error


def add_view_argument(parser: argparse.ArgumentParser, help: str) -> None:
    parser.add_argument("--view", type=number, nargs=2, metavar=("AZIMUTH", "ELEVATION"), help=help)


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--out", type=Path, metavar="DIR", help="where to write (default: a new folder in results/)"
    )
    group.add_argument("--overwrite", action="store_true", help="replace an earlier result in DIR")
    group.add_argument("--json", action="store_true", help="print the report as one JSON object")
    group.add_argument("--quiet", action="store_true", help="show no progress")
