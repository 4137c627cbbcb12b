"""Follow the order in time: relaxation, flow, active nematics and shells that deform.

examples:
  femshell evolve ellipsoid:0.75 --core 0.1 --time 2
  femshell evolve torus:2 --core 0.2 --time 1 --viscosity 0.5 --initial "1, z, x*y"
  femshell evolve ellipsoid:1 --core 0.15 --time 3 --activity 20 --out active
  femshell evolve ellipsoid:1 --core 0.15 --time 6 --activity 20 --out active --resume
  femshell evolve ellipsoid:1.3 --core 0.3 --time 1 --activity 8 --bending 1 --keep-volume
  femshell evolve ellipsoid:1 --core 0.3 --time 0.2 --activity 10 --check
"""

import argparse

from femshell.cli.command import Outcome, add_output_arguments
from femshell.cli.solve_arguments import add_solve_arguments, solve_keywords
from femshell.cli.surface_arguments import add_surface_arguments, surface_from
from femshell.parallel import world


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--resume", action="store_true", help="go on from the checkpoint in --out")
    add_solve_arguments(parser, "evolve")
    add_surface_arguments(parser)
    add_output_arguments(parser)


def run(options: argparse.Namespace) -> Outcome:
    from femshell.studies.evolve.api import checked_plan, recorded

    comm = world()
    plan = checked_plan(surface_from(options), comm, **solve_keywords(options))
    state, report, folder = recorded(plan, options.out, options.overwrite, options.resume, comm)
    return Outcome(report, f"{state}\nWritten to {folder}")
