"""Follow the order in time: relaxation, flow and active nematics.

examples:
  femshell evolve ellipsoid:0.75 --core 0.1 --time 2
  femshell evolve torus:2 --core 0.2 --time 1 --viscosity 0.5 --initial "1, z, x*y"
  femshell evolve ellipsoid:1 --core 0.15 --time 3 --activity 20 --out active
  femshell evolve ellipsoid:1 --core 0.15 --time 6 --activity 20 --out active --resume
"""

import argparse

from femshell.cli.command import Outcome, add_output_arguments, number
from femshell.cli.solve_arguments import add_solve_arguments, solve_keywords
from femshell.cli.surface_arguments import add_surface_arguments, surface_from
from femshell.parallel import world

_OWN = ("viscosity", "activity", "friction", "alignment", "initial", "interval", "tolerance")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("time").add_argument
    add("--time", type=number, required=True, metavar="T", help="how long to go on")
    add("--initial", metavar='"WX, WY, WZ"', help="start along this field (default: at random)")
    add("--interval", type=number, metavar="DT", help="the time between frames (T/50)")
    add("--tolerance", type=number, metavar="E", help="the error of the order in a step (0.001)")
    add("--resume", action="store_true", help="go on from the checkpoint in --out")

    add = parser.add_argument_group("flow (none without --viscosity or --activity)").add_argument
    add("--viscosity", type=number, metavar="ETA", help="the film's shear viscosity (1)")
    add("--activity", type=number, metavar="ZETA", help="the active stress; extensile if positive")
    add("--friction", type=number, metavar="GAMMA", help="the drag of a substrate (0)")
    add("--alignment", type=number, metavar="LAMBDA", help="the flow alignment (0)")

    add_solve_arguments(parser, minimises=False)
    add_surface_arguments(parser)
    add_output_arguments(parser)


def run(options: argparse.Namespace) -> Outcome:
    from femshell.studies.evolve.api import checked_plan, recorded

    comm = world()
    own = {name: value for name in _OWN if (value := getattr(options, name)) is not None}
    plan = checked_plan(surface_from(options), comm, options.time, **own, **solve_keywords(options))
    state, report, folder = recorded(plan, options.out, options.overwrite, options.resume, comm)
    return Outcome(report, f"{state}\nWritten to {folder}")
