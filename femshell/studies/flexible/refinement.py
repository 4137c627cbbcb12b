"""From a minimum of the search to the problem's own cores and to cells of a higher degree."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from femshell.algorithms.minima import Minimum, Resolution
from femshell.algorithms.search.coulomb_gas import Move
from femshell.algorithms.search.multistart import Search
from femshell.algorithms.search.trap_fields import after_moves, core_costs
from femshell.algorithms.search.trapping import trap_rounds
from femshell.arrays import Floats
from femshell.discretisation.shell import Shell
from femshell.field import Defect, positions
from femshell.parallel import SingleProcess
from femshell.studies.flexible.descent import CLOSE_SHIFT, FAR_SHIFT, Relaxed, descend, narrowed
from femshell.studies.flexible.search import NOISE, TOLERANCE, Candidate, as_minimum
from femshell.studies.flexible.setting import Setting

FINAL_TOLERANCE = 3e-7
_HIGHEST_DEGREE = 5
# The degree rises until the energy changes by less than this share.
_ENOUGH = 1.5e-3
# Each takes a whole descent of the shape.
_TRAP_TRIALS = 2


@dataclass(frozen=True)
class Refined:
    """A `minimum`, and the `earlier` one on cells of one degree less."""

    minimum: Minimum[Candidate]
    earlier: Minimum[Candidate]

    @property
    def energy_change(self) -> float:
        """The changes of bending and order, added so that they cannot cancel."""
        order = self.minimum.field.order_energy - self.earlier.field.order_energy
        return abs(self.minimum.energy - self.earlier.energy - order) + abs(order)


def refined(start: Minimum[Candidate], setting: Setting) -> Refined:
    field, elasticity, sizing = start.field, setting.elasticity, setting.sizing
    if field.failure:
        return Refined(start, start)
    end = Relaxed(setting.restored(field.snapshot), start.energy, field.residual, field.multipliers)
    end = narrowed(end, elasticity, sizing, TOLERANCE, setting.plan.core)
    starts = start.starts
    # The shape is free, so only a stiffness or a term can keep a trap in place.
    if setting.plan.searches and not (end.failure or setting.model.energy.is_uniform):
        trapped = _with_traps_filled(end, setting)
        end, starts = trapped, starts * (trapped is end)
    result = Refined(as_minimum(end, setting, starts), start)
    while not end.failure and (degree := end.shell.grid.element.degree + 1) <= _HIGHEST_DEGREE:
        shell = end.shell.with_degree(degree)
        end = descend(shell, elasticity, sizing, FINAL_TOLERANCE, CLOSE_SHIFT, end.multipliers)
        result = Refined(as_minimum(end, setting, starts), result.minimum)
        if result.energy_change < _ENOUGH * (abs(end.value) + elasticity.rigidity):
            break
    return result


def _with_traps_filled(first: Relaxed, setting: Setting) -> Relaxed:
    """The lowest minimum that moving defects into traps leads to."""
    sizing, core = setting.sizing, first.shell.core
    resolution = Resolution(NOISE / 2 * abs(first.value), 0.1 * setting.model.length)
    search: Search[Relaxed] = Search(lambda _: resolution, SingleProcess())

    def after(start: Relaxed, moves: list[Move]) -> Minimum[Relaxed]:
        grid, z = after_moves(start.shell.grid, start.shell.z, moves, core, sizing.jump)
        shell = Shell(grid, z, core)
        end = descend(shell, setting.elasticity, sizing, TOLERANCE, FAR_SHIFT, start.multipliers)
        return Minimum(np.inf if end.failure else end.value, end.shell.defects, end)

    search.add(Minimum(first.value, first.shell.defects, first))
    for best, batches in trap_rounds(search, core_costs(first.shell.grid, core), _TRAP_TRIALS):
        routes = (functools.partial(after, best.field, moves) for moves in batches)
        search.follow(routes, "moving defects into traps")
    return search.ranked()[0].field


def furthest_move(before: tuple[Defect, ...], after: tuple[Defect, ...]) -> float | None:
    """How far a defect has moved at most, or None if they cannot be paired."""
    if not 0 < len(before) == len(after):
        return None
    distances: Floats = cdist(positions(before), positions(after))
    return float(np.max(distances[linear_sum_assignment(distances)]))
