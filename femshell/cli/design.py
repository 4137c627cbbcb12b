"""Find the flat outline and the pattern of a sheet that actuates into a target.

The target is any surface with one rim. The folder gets the outline and the director's lines as
pattern.svg, the angles as pattern.csv and pattern.tif, and the shape that a new solve finds.

examples:
  femshell design "z=0.25*(1-r^2)" --actuation 0.8 --thickness 0.01 --out dome
  femshell design mask.obj --actuation 0.7 1.2 --thickness 0.1 --out mask
"""

import argparse

from femshell.cli.command import Outcome, add_output_arguments, number
from femshell.cli.solve_arguments import add_flag
from femshell.cli.surface_arguments import add_surface_arguments, surface_from
from femshell.model.parameters.registry import declared
from femshell.parallel import world
from femshell.progress import stage

_MATERIAL = "actuation", "thickness", "poisson"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the sheet")
    for name in _MATERIAL:
        add_flag(group, declared("solve")[name], is_required=name != "poisson")
    group.add_argument(
        "--spacing",
        type=number,
        metavar="D",
        help="that of the director's lines in pattern.svg (default: about 50 lines across)",
    )
    add_surface_arguments(parser, metavar="TARGET")
    add_output_arguments(parser)


def run(options: argparse.Namespace) -> Outcome:
    from femshell.io.results.folder import output_folder
    from femshell.studies.design.api import design

    comm, target = world(), surface_from(options)
    given = {name: getattr(options, name) for name in (*_MATERIAL, "spacing")}
    with output_folder(options.out, f"design-{target.name}", options.overwrite, comm) as folder:
        result = design(target, comm=comm, **{k: v for k, v in given.items() if v is not None})
        stage("writing the result")
        report = result.write(folder.staging)
    return Outcome(report, f"{result}\nWritten to {folder.path}", int(not report["converged"]))
