"""The search for the ground state. Each rank works alone on its share of the starts."""

import contextlib
import functools
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from mpi4py import MPI

from femshell.errors import ConvergenceError
from femshell.field import Defect
from femshell.parallel import map_over_ranks, on_root, together
from femshell.solvers.finite.adaptivity import shorten
from femshell.solvers.finite.continuation import follow, narrowing
from femshell.solvers.finite.energy import Energy
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.guess import from_defects
from femshell.solvers.finite.minimum import Minimum, distinct, spread
from femshell.solvers.finite.newton import minimise
from femshell.solvers.finite.plan import Plan
from femshell.solvers.finite.starts import RandomStarts, widest_core
from femshell.solvers.finite.variants import variants

log = logging.getLogger(__name__)

_TOLERANCE, _STEPS = 2e-5, 300
_EDGE_PER_CORE = 2.3
_FEWEST_FOLLOWED = 4
_MOST_UNKNOWNS_COMPARED = 15_000

type Route = Callable[[Plan], Minimum]


def search(base: Grid, plan: Plan, seed: int, comm: MPI.Comm) -> list[Minimum]:
    """The distinct minima that the random starts lead to on one piece, in no particular order."""
    model = base.model
    energy = together(comm, lambda: search_energy(base, plan))
    start = functools.cache(lambda: RandomStarts(energy, seed))

    def descend(index: int) -> Minimum:
        descent = minimise(energy, start()(index), _TOLERANCE, _STEPS, 0.2 / energy.core**2)
        return Minimum.of(energy.grid, descent.z, descent.energy, energy.core)

    def narrow(minimum: Minimum, plan: Plan) -> Minimum:
        grid, z = spread(model, [minimum], MPI.COMM_SELF)
        followed = follow(grid, z, minimum.core, narrowing(minimum.core, plan), plan)
        return replace(followed, starts=minimum.starts)

    def varied(defects: list[Defect], plan: Plan) -> Minimum:
        return replace(from_defects(base, defects, plan), starts=0)

    def forecast(minimum: Minimum) -> float:
        return minimum.energy + math.pi * len(minimum.defects) * math.log(minimum.core / plan.core)

    log.info("searching from %d starts on %d cells", plan.starts, len(energy.grid.nodes))
    found = _shared_out(descend, range(plan.starts), comm)
    kinds = distinct(list(found.values()), model.length)
    best = sorted(kinds, key=forecast)[: max(_FEWEST_FOLLOWED, plan.starts // 2)]
    log.info("narrowing the cores of %d of the %d minima found", len(best), len(kinds))
    routes: list[Route] = [functools.partial(narrow, minimum) for minimum in best]
    rivals = len(best) - 1 + len(variants(base, best[0].defects))
    is_costly = plan.degree == 3 and rivals * energy.grid.dofs > _MOST_UNKNOWNS_COMPARED
    trial = replace(plan, degree=2) if is_costly else plan
    ends = _shared_out(lambda route: route(trial), routes, comm)
    changed = variants(base, _lowest(ends)[1].defects)
    others: list[Route] = [functools.partial(varied, defects) for defects in changed]
    with contextlib.suppress(ConvergenceError):
        more = _shared_out(lambda route: route(trial), others, comm) if others else {}
        ends |= {len(routes) + index: end for index, end in more.items()}
    if is_costly:
        # Only the winner is taken again on cubic cells. The rest keep their distance from it.
        winner, rough = _lowest(ends)
        fine = on_root(comm, lambda: [*routes, *others][winner](plan))
        offset = fine.energy - rough.energy
        ends = {index: replace(end, energy=end.energy + offset) for index, end in ends.items()}
        ends[winner] = fine
    return distinct(list(ends.values()), model.length)


def _lowest(ends: dict[int, Minimum]) -> tuple[int, Minimum]:
    return min(ends.items(), key=lambda item: item[1].energy)


def search_energy(base: Grid, plan: Plan) -> Energy:
    """The energy with wide cores, on a grid that resolves them anywhere."""
    core = max(plan.core, widest_core(Energy(base, plan.core)))
    return Energy(shorten(base, lambda _: _EDGE_PER_CORE * core * plan.coarseness), core)


def _shared_out[T](
    work: Callable[[T], Minimum], tasks: Sequence[T], comm: MPI.Comm
) -> dict[int, Minimum]:
    """Every rank gets the results of all `tasks` that converge, by the number of the task."""

    def attempt(task: T) -> Minimum | ConvergenceError:
        try:
            return work(task)
        except ConvergenceError as error:
            return error

    results = map_over_ranks(attempt, tasks, comm)
    minima = {index: end for index, end in enumerate(results) if isinstance(end, Minimum)}
    if not minima:
        raise ConvergenceError(str(results[0]))
    if len(minima) < len(results):
        log.warning("%d of %d descents did not converge", len(results) - len(minima), len(results))
    return minima
