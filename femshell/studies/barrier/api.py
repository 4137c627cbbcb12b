"""`barrier`: from two results to their problem, and on to the search for a path."""

from typing import Any

from femshell.io.results.writing import PathLike
from femshell.parallel import Communicator, communicator
from femshell.state import State, load
from femshell.studies.barrier.problem import common_problem
from femshell.studies.barrier.result import Saddle
from femshell.studies.solve import solver_stack


def barrier(
    a: State | PathLike,
    b: State | PathLike,
    *,
    mesh_size: float | None = None,
    terms: Any = None,
    unknowns: Any = None,
    stiffness: Any = None,
    comm: Communicator | None = None,
) -> Saddle:
    """Find the path of least energy between two minima of one problem, and its highest saddle.

    The report adds `barrier`, which is measured from `a`, its error, and the `path`'s energies.

    Args:
        a: A result of `solve` with finite cores, or its folder.
        b: Another.
        mesh_size: As for `solve`.
        terms: Those of the problem. Only results that were read from files need them.
        unknowns: Likewise.
        stiffness: Likewise, unless it was a formula.
        comm: The MPI communicator, by default all ranks. All of them must make the call.

    Raises:
        InputError: The two are not distinct minima of one problem, and the message says why.
        ConvergenceError: No path was found.
    """
    comm = communicator(comm)
    first, last = (each if isinstance(each, State) else load(each, comm) for each in (a, b))
    given = {"mesh_size": mesh_size, "terms": terms, "unknowns": unknowns, "stiffness": stiffness}
    problem = common_problem(first, last, given, comm)
    with solver_stack():
        from femshell.studies.barrier.search import highest_saddle

    return highest_saddle(problem, first, last, comm)
