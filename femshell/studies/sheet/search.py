"""The search among a sheet's shapes, on coarse cells and from a greater thickness."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from femshell.algorithms.minimise.cholmod import use_positive_cholesky
from femshell.algorithms.minimise.newton import Descent, Newton
from femshell.arrays import Floats, unit
from femshell.discretisation.sheet_system import SheetSystem
from femshell.discretisation.values import Values
from femshell.errors import ConvergenceError, InputError
from femshell.model.problem import Problem
from femshell.parallel import map_over_ranks
from femshell.progress import stage
from femshell.state import State
from femshell.studies.sheet.setting import Setting, search_thickness
from femshell.surfaces.deformed import DeformedSheet

MOST_STEPS = 150
THINNING = 3.5
"""The factor between thicknesses. With more, a thicker sheet's shape is a poor start."""

# In the slope times the length. The flat start is thick enough to have few shapes, and the others
# thin enough to keep their own.
_FLAT_THICKNESS, _WAVY_THICKNESS = 0.15, 0.06
# Of the energy: on the way, and at the end.
_LOOSELY, _CLOSELY = 5e-3, 1e-4
# The logarithm of a stretch that one step applies. With more, compressed cells fold over.
_LARGEST_STRAIN = 0.25
# Starts come in rounds, until this many for each minimum have been tried.
_ROUND, _STARTS_EACH, _MOST_STARTS = 4, 4, 24
# The coarse cells can make so much of one shape: of its energy, and of its spreads in the slope.
_SAME_ENERGY, _SAME_SPREAD = 0.03, 0.01


@dataclass(frozen=True)
class Shape:
    """A minimum `x` on the base grid, its `spreads`, and how many `starts` led to it."""

    energy: float
    spreads: Floats
    x: Values
    starts: int = 1


def descended(system: SheetSystem, x: Values, tolerance: float) -> Descent:
    with Newton(system, use_positive_cholesky) as newton:
        return newton.minimise(x, tolerance, MOST_STEPS)


def spreads(system: SheetSystem, x: Values) -> Floats:
    """The shape's radii of gyration in the model's slope and length. No symmetry changes them."""
    grid, model = system.grid, system.model
    points = grid.element.at_quadrature[0] @ model.scaled(system.positions(x))[grid.nodes]
    points = np.pad(points.reshape(-1, 3), [(0, 0), (0, 1)], constant_values=1)
    moments = grid.comm.allreduce(points.T * grid.areas.ravel() @ points)
    moments /= moments[3, 3]
    squares = np.linalg.eigvalsh(moments[:3, :3] - np.outer(moments[3, :3], moments[3, :3]))
    return np.sqrt(np.abs(squares)) / model.slope


def are_alike(one: Floats, other: Floats) -> bool:
    """Whether two shapes have the same `spreads`."""
    return bool(np.abs(one - other).max() < _SAME_SPREAD)


def shapes(problem: Problem, setting: Setting, comm: MPI.Comm) -> tuple[list[Shape], int]:
    """The distinct minima at the search's thickness, the lowest first, and the number of starts."""
    system, found, tried = SheetSystem(setting.base), list[Shape](), 0
    is_fixed = problem.starts or (problem.start is not None)
    wanted = problem.starts or (1 if is_fixed else _ROUND)
    while tried < wanted:
        stage("searching among shapes", tried, wanted)
        numbers = range(
            tried, tried := min(tried + max(_ROUND, comm.size * bool(is_fixed)), wanted)
        )
        for shape in map_over_ranks(functools.partial(_from_start, problem, system), numbers, comm):
            found = found if shape is None else _merged(found, shape)
        if not is_fixed:
            wanted = min(_STARTS_EACH * max(len(found), 1 + 2 * (not found)), _MOST_STARTS)
    if not found:
        raise ConvergenceError(
            "from every start the sheet folded over in its own plane: the actuation compresses it "
            "too strongly, or the cells are too large for its curvature"
        )
    return sorted(found, key=lambda shape: shape.energy), tried


def from_result(system: SheetSystem, start: State) -> Values:
    """An earlier sheet's shape, stretched to fit if its outline was another."""
    if not isinstance(earlier := start.surface, DeformedSheet):
        raise InputError("a sheet can start only from the result of a sheet")
    grid, flat = system.grid, system.model.unscaled(system.grid.points)
    ends = grid.comm.allgather(
        [flat.min(axis=0, initial=np.inf), flat.max(axis=0, initial=-np.inf)]
    )
    (low, high), material = (np.min(ends, (0, 1)), np.max(ends, (0, 1))), earlier.material
    ratios = np.append(np.ptp(material, axis=0)[:2] / (high - low)[:2], 1)
    # The nodes of two meshes do not reach quite the same bounds.
    if (
        np.abs(ratios - 1).max() < 5e-3
        and np.abs(material.min(axis=0) - low).max() < 5e-3 * system.model.length
    ):
        return system.imposed(system.values_of(*earlier.carried(flat)))
    points, normals = earlier.carried(material.min(axis=0) + (flat - low) * ratios)
    points = low + (points - material.min(axis=0)) / ratios[:2].prod() ** 0.5
    return system.imposed(system.values_of(points, normals))


def _from_start(problem: Problem, system: SheetSystem, number: int) -> Shape | None:
    """The first is the problem's own start, or else flat. The others are wavy."""
    model, last = system.model, search_thickness(system.model)
    if number == 0 and problem.start is not None:
        x, stages = from_result(system, problem.start), [(last, 1.0)]
    else:
        x = _wavy(system, np.random.default_rng([problem.seed, number])) if number else system.rest
        first = model.slope * (_WAVY_THICKNESS if number else _FLAT_THICKNESS)
        stages = list(_stages(system, max(first, last), last))
    for index, (thickness, share) in enumerate(stages, start=1):
        tolerance = _CLOSELY if index == len(stages) else _LOOSELY
        x = (end := descended(system.eased(thickness, share), x, tolerance)).x
    return None if system.is_folded(x) else Shape(end.value, spreads(system, x), x)


def _stages(system: SheetSystem, first: float, last: float) -> Iterator[tuple[float, float]]:
    """Thicknesses and shares of the actuation, which comes first."""
    strain = max(abs(math.log(each)) for each in system.model.sheet.natural_stretches)
    steps = math.ceil(strain / _LARGEST_STRAIN)
    yield from ((first, step / steps) for step in range(1, steps))
    count = math.ceil(math.log(first / last, THINNING) - 0.2) + 1
    yield from ((thickness, 1.0) for thickness in np.geomspace(last, first, count)[::-1])


def _wavy(system: SheetSystem, random: np.random.Generator) -> Values:
    """A random height of about the model's slope, in waves as long as the sheet or a few times less."""
    model, points = system.model, system.grid.points
    waves = random.normal(size=(12, 3)) * [1, 1, 0] * 2 ** random.uniform(0, 2)
    phases = points @ waves.T + random.uniform(0, 2 * np.pi, len(waves))
    heights, slopes = np.sin(phases).sum(axis=1), np.cos(phases) @ waves
    # A tilt of the whole sheet changes nothing.
    heights, slopes = heights - points @ slopes.mean(axis=0), slopes - slopes.mean(axis=0)
    factor = 0.6 * model.slope / np.sqrt(np.mean(np.sum(slopes**2, axis=1)))
    lifted = model.unscaled(points + factor * np.outer(heights, [0, 0, 1]))
    return system.imposed(system.values_of(lifted, unit([0, 0, 1] - factor * slopes)))


def _merged(found: Sequence[Shape], new: Shape) -> list[Shape]:
    for index, old in enumerate(found):
        gap = _SAME_ENERGY * old.energy + _CLOSELY
        if abs(old.energy - new.energy) < gap and are_alike(old.spreads, new.spreads):
            return [*found[:index], replace(old, starts=old.starts + 1), *found[index + 1 :]]
    return [*found, new]
