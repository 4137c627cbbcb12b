"""The values from which a run in time starts."""

import functools
import math
from dataclasses import replace

from femshell.algorithms import initial
from femshell.discretisation.grid import Grid
from femshell.discretisation.values import Values, split
from femshell.errors import InputError
from femshell.field import Defect
from femshell.model.problem import Problem
from femshell.parallel import SingleProcess
from femshell.sampling.thinning import thinned_copy
from femshell.state import sample_unknown
from femshell.studies.evolve.plan import RunPlan
from femshell.studies.flexible.setting import require_flexible
from femshell.studies.models import start_means
from femshell.surfaces.curved import CurvedMesh

# Coarse cells change the area of a shape by less.
_SAME_AREA = 2e-3


def with_whole_start(plan: RunPlan) -> RunPlan:
    """With any start whole on each rank, and its unknowns in place of their initial values."""
    if (start := plan.problem.start) is None:
        return plan
    if start.comm.size > 1:
        field = thinned_copy(start.field, start.comm, most=2**62)
        start = replace(start, field=field, comm=SingleProcess())
    unknowns = list(plan.problem.unknowns)
    for index, unknown in enumerate(unknowns):
        if unknown.initial is not None and initial.is_in(start, unknown):
            sampled = functools.partial(sample_unknown, start, unknown.name)
            function = replace(unknown.initial, function=sampled, is_constant=False)
            unknowns[index] = unknown.changed(initial=function)
    return replace(plan, problem=replace(plan.problem, start=start, unknowns=tuple(unknowns)))


def with_start_shape(problem: Problem) -> Problem:
    """A `problem` with a free shape, on that of its start if that has found one."""
    require_flexible(problem)
    if problem.start is None or not isinstance(shape := problem.start.surface, CurvedMesh):
        return problem
    surface = problem.surface
    is_like = math.isclose(shape.area, surface.area, rel_tol=_SAME_AREA)
    if not is_like or shape.euler_characteristic != surface.euler_characteristic:
        raise InputError(
            f"the start's shape has another area or topology than {surface.name}: to go on from "
            "that shape, give the start as the surface too"
        )
    return replace(problem, surface=shape)


def first_values(plan: RunPlan, grid: Grid, core: float, defects: list[Defect]) -> Values:
    """From the `plan`'s start, its initial director, the given `defects`, or else at random."""
    model, start, seed = grid.model, plan.problem.start, plan.problem.seed
    if start is not None:
        x = initial.from_state(grid, start, core, seed, keeps_cores=True)
    else:
        if plan.initial is not None:
            z = initial.order_along(grid, plan.initial)
        elif all(defect.pinned for defect in defects):
            z = initial.random_field(grid, model.symmetry, seed, core)
        else:
            if not grid.has_loose_rim:
                euler = model.surface.euler_characteristic
                initial.require_whole_charge(defects, model.symmetry, euler)
            z = initial.order_with(grid, defects, core)
        x = initial.with_others(grid, z, core, seed)
    # Interpolation changes an integral a little, which a conserved scalar would keep for good.
    earlier = start_means(plan.problem)
    for unknown, part in zip(model.unknowns, split(x, model.unknowns), strict=True):
        if unknown.conserved:
            mean = earlier.get(unknown.name, unknown.mean)
            part += mean / unknown.amplitude - grid.mean(part)
    return x
