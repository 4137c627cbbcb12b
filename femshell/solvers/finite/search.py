"""The search for the ground state. Each rank works alone on its share of the starts."""

import functools
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.spatial.distance import cdist

from femshell.errors import ConvergenceError
from femshell.field import Defect
from femshell.parallel import on_root, together
from femshell.solvers.finite.adaptivity import shorten
from femshell.solvers.finite.continuation import follow, narrowing
from femshell.solvers.finite.energy import Energy
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.guess import from_defects
from femshell.solvers.finite.minimum import Minimum, distinct, spread
from femshell.solvers.finite.newton import minimise
from femshell.solvers.finite.plan import Plan
from femshell.solvers.finite.starts import RandomStarts, widest_core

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

    def thinned(defects: list[Defect], plan: Plan) -> Minimum:
        return replace(from_defects(base, defects, plan), starts=0)

    def forecast(minimum: Minimum) -> float:
        return minimum.energy + math.pi * len(minimum.defects) * math.log(minimum.core / plan.core)

    log.info("searching from %d starts on %d cells", plan.starts, len(energy.grid.nodes))
    found = _shared_out(descend, range(plan.starts), comm)
    kinds = distinct(list(found.values()), model.length)
    best = sorted(kinds, key=forecast)[: max(_FEWEST_FOLLOWED, plan.starts // 2)]
    log.info("narrowing the cores of %d of the %d minima found", len(best), len(kinds))
    routes: list[Route] = [functools.partial(narrow, minimum) for minimum in best]
    routes += [functools.partial(thinned, defects) for defects in _sparser(base, best[0])]
    if plan.degree < 3 or (len(routes) - 1) * energy.grid.dofs < _MOST_UNKNOWNS_COMPARED:
        ends = list(_shared_out(lambda route: route(plan), routes, comm).values())
    else:
        ends = _ranked_roughly(routes, plan, comm)
    return distinct(ends, model.length)


def _ranked_roughly(routes: Sequence[Route], plan: Plan, comm: MPI.Comm) -> list[Minimum]:
    """Compare the `routes` on quadratic cells, and take only the best again on cubic ones."""
    ends = _shared_out(lambda route: route(replace(plan, degree=2)), routes, comm)
    winner = min(ends, key=lambda index: ends[index].energy)
    rough = ends.pop(winner)
    best = on_root(comm, lambda: routes[winner](plan))
    offset = best.energy - rough.energy
    return [
        best,
        *(replace(end, energy=end.energy + offset) for end in ends.values()),
    ]


def _sparser(base: Grid, minimum: Minimum) -> list[list[Defect]]:
    """The defects less their closest opposite pairs: one, half of them, and all.

    Wide cores are cheap, so the search makes pairs that narrow cores do better without.
    """
    defects, series = list(minimum.defects), []
    while len(defects) > 1 and defects[0].charge > 0 > defects[-1].charge:
        places, charges = np.array([d.position for d in defects]), [d.charge for d in defects]
        gaps = np.where(np.add.outer(charges, charges) == 0, cdist(places, places), np.inf)
        if np.isinf(gaps.min()):
            break
        pair = np.unravel_index(gaps.argmin(), gaps.shape)
        defects = [defect for index, defect in enumerate(defects) if index not in pair]
        series.append(defects)
    if defects and base.on_rim.any() and not base.model.rim.is_fixed:
        series.append([])
    chosen = sorted({0, len(series) // 2, len(series) - 1}) if series else []
    return [series[index] for index in chosen]


def search_energy(base: Grid, plan: Plan) -> Energy:
    """The energy with wide cores, on a grid that resolves them anywhere."""
    energy = Energy(base, plan.core)
    energy.core = core = max(plan.core, widest_core(energy))
    grid = shorten(base, lambda _: _EDGE_PER_CORE * core * plan.coarseness)
    return energy if grid is base else Energy(grid, core)


def _shared_out[T](
    work: Callable[[T], Minimum], tasks: Sequence[T], comm: MPI.Comm
) -> dict[int, Minimum]:
    """Every rank gets the results of all `tasks` that converge, by the number of the task."""

    def attempt(task: T) -> Minimum | ConvergenceError:
        try:
            return work(task)
        except ConvergenceError as error:
            return error

    mine = together(comm, lambda: [attempt(task) for task in tasks[comm.rank :: comm.size]])
    shares = comm.allgather(mine)
    results = [shares[index % comm.size][index // comm.size] for index in range(len(tasks))]
    minima = {index: end for index, end in enumerate(results) if isinstance(end, Minimum)}
    if not minima:
        raise ConvergenceError(str(results[0]))
    if len(minima) < len(results):
        log.warning("%d of %d descents did not converge", len(results) - len(minima), len(results))
    return minima
