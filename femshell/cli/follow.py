"""Follow a branch of states, stable or not, and find its folds, bifurcations and crossings.

It begins with the ground state at FIRST, or with --start or --defect, and then follows the
branches that leave. To vary the shape, write a name in place of a number in SURFACE.

examples:
  femshell follow cylinder:2 --rim tangent --core 0.1 --vary hz --range 0.5 1.5
  femshell follow torus:ratio --vary ratio --range 1.8 1.3 --measure "twist=nz^2"
  mpirun -n 4 femshell follow ellipsoid:eta --vary eta --range 1.1 2 --out prolate --resume
"""

import argparse

from femshell.cli.command import Outcome, add_output_arguments, number
from femshell.cli.solve_arguments import add_solve_arguments, solve_keywords
from femshell.cli.surface_arguments import add_surface_arguments
from femshell.cli.varied_surface import varied_surface
from femshell.parallel import world


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("follow")
    group.add_argument(
        "--vary", required=True, metavar="NAME", help="a continuous parameter, as for sweep"
    )
    group.add_argument(
        "--range", required=True, type=number, nargs=2, metavar=("FIRST", "LAST"), help="its range"
    )
    group.add_argument("--branches", type=int, metavar="N", help="follow at most N (default: 8)")
    group.add_argument(
        "--measure",
        action="append",
        metavar="NAME=FORMULA",
        help="record and draw the mean of a formula in x, y, z, nx, ny, nz and order; repeatable",
    )
    group.add_argument("--resume", action="store_true", help="go on with the run in --out")
    add_solve_arguments(parser, "follow")
    add_surface_arguments(parser)
    add_output_arguments(parser)


def run(options: argparse.Namespace) -> Outcome:
    from femshell.studies.follow.api import DEFAULT_BRANCHES, FollowPlan

    branches = DEFAULT_BRANCHES if options.branches is None else options.branches
    asked = options.vary, options.range, branches, options.measure, solve_keywords(options)
    plan = FollowPlan(varied_surface(options), *asked, world())
    result, path = plan.carry_out_in(options.out, options.resume, options.overwrite)
    return Outcome(result.report(), f"{result}\nWritten to {path}")
