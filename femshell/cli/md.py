"""Run the paper's molecular dynamics on a closed surface of revolution.

A film of molecules moves between two walls. Its defects are found in every saved frame, and
their polar angle Θ is averaged over time and seeds. The units are σ, ε_iso and the mass.

  femshell md ellipsoid:0.75
  femshell md ellipsoid:2 --walls smooth --runs 4 --out prolate
  femshell md ellipsoid:2 --walls smooth --runs 4 --out prolate --resume
  mpirun -n 4 femshell md ellipsoid:1/2 ellipsoid:2 --walls both --runs 2
"""

import argparse
import dataclasses
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from femshell.cli.averaging_arguments import add_averaging_arguments
from femshell.cli.command import Outcome, add_output_arguments
from femshell.compiler import numba_errors
from femshell.errors import ConvergenceError
from femshell.md.parameters import WALLS, Parameters
from femshell.parallel import on_root, world

if TYPE_CHECKING:
    from femshell.md.study import Findings

_NUMBERS = [field for field in dataclasses.fields(Parameters) if field.name != "walls"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "surfaces",
        nargs="+",
        metavar="SURFACE",
        help="ellipsoid:ETA, torus:RATIO or revolution:FILE",
    )
    parser.add_argument(
        "--walls",
        choices=(*WALLS, "both"),
        default="frozen",
        help="of frozen molecules as in the paper (the default), or smooth",
    )
    parser.add_argument(
        "--seed", type=int, default=1, metavar="N", help="the first seed (default: 1)"
    )
    parser.add_argument(
        "--runs", type=int, default=1, metavar="N", help="how many seeds to average (default: 1)"
    )
    parser.add_argument(
        "--resume",
        action="store_true",
        help="go on from the checkpoints in --out, with more --steps or --runs if you like",
    )
    parser.add_argument(
        "--threads", type=int, metavar="N", help="for each rank (default: whatever proves fastest)"
    )
    group = parser.add_argument_group("model and schedule")
    for field in _NUMBERS:
        kind, default = field.metadata["kind"], field.default
        group.add_argument(
            _flag(field.name),
            type=kind,
            metavar="N" if kind is int else "X",
            help=field.metadata["meaning"]
            + ("" if default is None else f" (default: {default:g})"),
        )
    add_averaging_arguments(parser)
    add_output_arguments(parser)


@numba_errors()
def run(options: argparse.Namespace) -> Outcome:
    from femshell.analysis.averaging import Averaging
    from femshell.io.surfaces import read_surface
    from femshell.md.study import Case, Study

    comm = world()
    given = {field.name: getattr(options, field.name) for field in _NUMBERS}
    kinds = WALLS if options.walls == "both" else [options.walls]
    settings = [Parameters.checked(walls=walls, **given) for walls in kinds]
    averaging = Averaging.checked(options.average, options.radius, options.cap)
    surfaces = on_root(comm, lambda: [read_surface(text) for text in options.surfaces])
    cases = [
        Case(surface, parameters, averaging) for parameters in settings for surface in surfaces
    ]
    study = Study(cases, options.seed, options.runs, options.threads)
    label = f"md-{surfaces[0].name}" if len(surfaces) == 1 else "md-table"
    with study.claim(options.out, label, options.resume, options.overwrite, comm) as (folder, work):
        findings = study.conduct(work, comm)
        if not findings.results:
            others = len(findings.failures) - 1
            raise ConvergenceError(
                findings.failures[0] + f" ({others} more failed too)" * (others > 0)
            )
        write = _write_one if len(cases) == 1 else _write_table
        report, text = on_root(comm, lambda: write(findings, folder.staging, options))
    lines = [text, *(f"failed, and left out: {line}" for line in findings.failures)]
    return Outcome(
        report, "\n".join([*lines, f"Written to {folder.path}"]), int(bool(findings.failures))
    )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _verdict(findings: "Findings") -> dict[str, Any]:
    return {"converged": not findings.failures, "failures": findings.failures}


def _write_one(
    findings: "Findings", folder: Path, _: argparse.Namespace
) -> tuple[dict[str, Any], str]:
    (result,) = findings.results.values()
    figures = result.figures | _verdict(findings)
    return dataclasses.replace(result, figures=figures).write(folder), result.summary()


def _write_table(
    findings: "Findings", folder: Path, options: argparse.Namespace
) -> tuple[dict[str, Any], str]:
    """A folder for each case, under a table of them all."""
    from femshell.io.results.report import REPORT, write_report
    from femshell.md.table import TABLE, table_row, table_text, write_table

    rows = []
    for case, result in findings.results.items():
        (folder / case.folder_name).mkdir()
        notes = result.write(folder / case.folder_name)["notes"]
        rows.append(table_row(case, result) | {"folder": case.folder_name, "notes": notes})
    remarks = [
        f"command: {_command(options)}",
        f"seeds: {options.seed} to {options.seed + options.runs - 1}",
        *(f"failed, and left out: {line}" for line in findings.failures),
    ]
    write_table(folder / TABLE, findings.results, remarks)
    return write_report(folder / REPORT, {"cases": rows} | _verdict(findings)), table_text(rows)


def _command(options: argparse.Namespace) -> str:
    """The part of the command line that decides the numbers."""
    words = ["femshell", "md", *options.surfaces]
    for name in ("walls", "seed", "runs", *(f.name for f in _NUMBERS), "average", "radius", "cap"):
        if (value := getattr(options, name)) not in (None, "auto"):
            words += [_flag(name), str(value)]
    return shlex.join(words)
