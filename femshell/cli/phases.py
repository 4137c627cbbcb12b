"""Map the kind of the ground state over two parameters, and refine the boundaries.

Give --vary twice. A name is any that sweep can vary continuously. By default the kind is the count
of defects of each charge, whether a state without defects has a mirror plane, and the shape of a
flexible shell. Every point is searched, so --start, --defect and --index are refused.

examples:
  femshell phases cylinder:length --vary length 1 2.5 --vary hz 0 3 --rim tangent --core 0.05
  femshell phases disc --vary anchoring 1 30 --vary core 0.02 0.2 --log anchoring --log core
  femshell phases torus:a --vary a 1.3 2 --vary k3 1 2 --measure "t=nz^2" --kind "t>0.001"
  mpirun -n 4 femshell phases ellipsoid:1,b,c --vary b 1 2 --vary c 1 3 --out map --resume
"""

import argparse
from typing import Any

from femshell.cli.command import Outcome, add_output_arguments, number
from femshell.cli.solve_arguments import add_solve_arguments, solve_keywords
from femshell.cli.surface_arguments import add_surface_arguments
from femshell.cli.varied_surface import varied_surface
from femshell.errors import InputError
from femshell.parallel import world


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("phase diagram")
    group.add_argument(
        "--vary",
        required=True,
        action="append",
        nargs=3,
        metavar=("NAME", "FIRST", "LAST"),
        help="a parameter, named as in sweep, and its range; the first is drawn across",
    )
    group.add_argument(
        "--grid",
        type=int,
        nargs="+",
        default=5,
        metavar="N",
        help="the number of values on the first grid: one for both parameters, or one for each "
        "(default: 5)",
    )
    group.add_argument(
        "--refine",
        type=int,
        default=3,
        metavar="LEVELS",
        help="how often to halve the cells that a boundary crosses (default: 3)",
    )
    group.add_argument(
        "--log",
        action="append",
        metavar="NAME",
        help="space this parameter evenly in the logarithm; repeatable",
    )
    group.add_argument(
        "--kind",
        action="append",
        metavar="KIND",
        help="what tells phases apart: defects, mirror, shape, or a threshold on a measure, "
        'such as "twist > 0.1"; repeatable (default: the first three)',
    )
    group.add_argument(
        "--measure",
        action="append",
        metavar="NAME=FORMULA",
        help="record the mean of a formula in x, y, z, nx, ny, nz and order; repeatable",
    )
    group.add_argument(
        "--resume", action="store_true", help="go on with the diagram in --out, at any --refine"
    )
    add_solve_arguments(parser, "phases")
    add_surface_arguments(parser)
    add_output_arguments(parser)


def run(options: argparse.Namespace) -> Outcome:
    from femshell.studies.phases.api import PhasesPlan, checked_axes

    axes = checked_axes(_ranges(options.vary), options.grid, options.log)
    if "channel" in (names := [axis.name for axis in axes]):
        raise InputError("channel is a whole number, so no boundary in it can be refined")
    surface, keywords = varied_surface(options, names), solve_keywords(options)
    plan = PhasesPlan(
        surface, axes, options.refine, options.kind, options.measure, keywords, world()
    )
    result, path = plan.carry_out_in(options.out, options.resume, options.overwrite)
    return Outcome(result.report(), f"{result}\nWritten to {path}", int(not result.converged))


def _ranges(given: list[list[str]]) -> dict[str, Any]:
    ranges = {}
    for name, *limits in given:
        if name in ranges:
            raise InputError(f"{name} is varied twice: a phase diagram needs two parameters")
        try:
            ranges[name] = [number(limit) for limit in limits]
        except ValueError:
            raise InputError(
                f"the range of {name} is two numbers, not {' '.join(limits)}"
            ) from None
    return ranges
