"""`evolve`: from a user's words to a checked run in time."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from femshell.arrays import Floats
from femshell.errors import SMALLEST, InputError, boolean, positive, within
from femshell.io.results.history import History
from femshell.io.results.journals import EVOLVE
from femshell.io.results.resuming import resumable_folder
from femshell.io.results.writing import PathLike
from femshell.io.surfaces import SurfaceLike
from femshell.model.fluid import Fluid
from femshell.model.ranges import elastic_scale
from femshell.parallel import Communicator, communicator, on_root
from femshell.state import State
from femshell.studies.evolve.plan import DEFAULT_TOLERANCE, Plan
from femshell.studies.solve import checked_problem

KEYWORDS = (
    *("k", "symmetry", "coupling", "rim", "anchoring", "field", "stiffness", "terms", "core"),
    *("mesh_size", "degree", "defects", "pinned", "start", "seed", "unknowns"),
)
_MOST_FRAMES = 100_000
# In size²/k. Longer steps lose the time derivative in rounding, and then stop growing.
_LONGEST_TIME = 1e22
_TOLERANCES = 1e-10, 0.1


def evolve(
    surface: SurfaceLike,
    time: float,
    *,
    viscosity: float | None = None,
    activity: float | None = None,
    friction: float = 0.0,
    alignment: float = 0.0,
    initial: str | Sequence[str | float] | Callable[[Floats], ArrayLike] | None = None,
    interval: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    out: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    comm: Communicator | None = None,
    **keywords: Any,
) -> State:
    """Follow the order on a fixed `surface` for a `time`, and return its last state.

    Args:
        surface: A surface, its spelling on the command line, or a mesh or height-map file.
        time: How long to go on. The rotational viscosity is 1, so k is a diffusion constant.
        viscosity: The film's shear viscosity η. With it or with an activity, the film flows.
        activity: ζ, in the active stress −ζQ of a nematic. It is extensile if positive.
        friction: Γ, in the drag −Γu of a substrate.
        alignment: A nematic's flow alignment λ.
        initial: A vector field along which the order starts: three formulae in x, y and z, or a
            function of points (n, 3). Without it, `start` or `defects`, the start is random.
        interval: The time between frames and checkpoints, by default a fiftieth of the run.
        tolerance: The largest estimated error of z in one step.
        out: A folder for the frames, the tables and the last state. Without it none is written.
        overwrite: Whether to replace an earlier run in `out`.
        resume: Whether to go on from the checkpoint in `out`, perhaps to a later `time`.
        comm: The MPI communicator, by default all ranks. All of them must make the call.
        **keywords: Those of `solve`, but for `model`, `starts` and `stability`.

    Raises:
        InputError: The input is impossible, or no mesh that fits can resolve it.
        ConvergenceError: The field has become too fine for the mesh.
    """
    comm = communicator(comm)
    plan = checked_plan(
        surface, comm, time, viscosity=viscosity, activity=activity, friction=friction,
        alignment=alignment, initial=initial, interval=interval, tolerance=tolerance, **keywords,
    )  # fmt: skip
    if out is not None or boolean("resume", resume):
        return recorded(plan, out, overwrite, resume, comm)[0]
    from femshell.studies.evolve.run import run

    return run(plan, None, False, comm)


def checked_plan(
    surface: SurfaceLike,
    comm: Communicator,
    time: float,
    *,
    viscosity: float | None = None,
    activity: float | None = None,
    friction: float = 0.0,
    alignment: float = 0.0,
    initial: object = None,
    interval: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    **keywords: Any,
) -> Plan:
    """The run that the arguments of `evolve` state."""
    for name in keywords.keys() - set(KEYWORDS):
        raise InputError(f"evolve has no keyword {name!r}")
    time, tolerance = positive("the time", time), positive("the tolerance", tolerance)
    if not _TOLERANCES[0] <= tolerance <= _TOLERANCES[1]:
        raise InputError("the tolerance must be from {:g} to {:g}".format(*_TOLERANCES))
    interval = None if interval is None else positive("the interval", interval)
    if interval is not None and time > _MOST_FRAMES * interval:
        raise InputError(f"an interval of {interval:g} makes more than {_MOST_FRAMES:,} frames")
    problem = checked_problem(surface, comm, **keywords)
    longest = _LONGEST_TIME * problem.surface.size**2 / elastic_scale(problem, comm)
    within("the time", time, SMALLEST, longest, "on this surface")
    if problem.degree == 1:
        raise InputError("linear elements would hold moving defects back: choose degree 2 or 3")
    fluid = Fluid.checked(viscosity, activity, friction, alignment, problem.material.symmetry)
    if initial is None:
        return Plan(problem, fluid, None, time, interval, tolerance)
    if problem.start is not None or not all(defect.pinned for defect in problem.defects or ()):
        raise InputError("give one start: an initial field, an earlier result or defects")
    from femshell.studies.evolve.starts import Initial

    return Plan(problem, fluid, Initial.of(initial), time, interval, tolerance)


def recorded(
    plan: Plan, out: PathLike | None, overwrite: bool, resume: bool, comm: Communicator
) -> tuple[State, dict[str, Any], Path]:
    """Make a run in `out` or in a new folder. Returns its last state, its report and the folder."""
    from femshell.studies.evolve.resuming import require_same_run
    from femshell.studies.evolve.run import resolved_inputs, run

    inputs = resolved_inputs(plan, comm)

    def can_resume(place: Path) -> bool:
        if checkpoint := History(place).checkpoint():
            require_same_run(plan, inputs, checkpoint)
        return bool(checkpoint)

    label = f"evolve-{plan.problem.surface.name}"
    with resumable_folder(
        out, label, EVOLVE, can_resume, resume=resume, overwrite=overwrite, comm=comm
    ) as (folder, work):
        on_root(comm, History(folder.path).check_free)
        state = run(plan, History(work), resume, comm)
        report = state.write(folder.staging)
    return state, report, folder.path
