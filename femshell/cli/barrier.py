"""Find the path of least energy between two results, and the barrier on it.

A and B are minima of one problem, with finite cores. The result is the path's highest saddle, and
`femshell view RESULT --html path.html` plays the path.

example:
  femshell barrier results/left results/right --out between
"""

import argparse

from femshell.cli.command import Outcome, add_output_arguments, number
from femshell.parallel import world
from femshell.progress import stage


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("a", metavar="A", help="the result from which the barrier is measured")
    parser.add_argument("b", metavar="B", help="another result")
    parser.add_argument(
        "--mesh-size", type=number, metavar="H", help="the length of the elements, as for solve"
    )
    add_output_arguments(parser)


def run(options: argparse.Namespace) -> Outcome:
    from femshell.io.results.folder import output_folder
    from femshell.state import load
    from femshell.studies.barrier.api import barrier

    comm = world()
    a, b = (load(path, comm) for path in (options.a, options.b))
    with output_folder(options.out, f"barrier-{a._name}", options.overwrite, comm) as folder:
        saddle = barrier(a, b, mesh_size=options.mesh_size, comm=comm)
        stage("writing the result")
        report = saddle.write(folder.staging)
    return Outcome(report, f"{saddle}\nWritten to {folder.path}")
