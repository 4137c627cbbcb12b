"""From the search's grid to the finest, on all ranks, with a few Newton steps on each."""

import functools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from femshell.algorithms import enrichment
from femshell.algorithms.minimise.cholmod import use_positive_cholesky
from femshell.algorithms.minimise.line_search import leave_saddle
from femshell.algorithms.minimise.linear import CoarseLevel, geometric_multigrid
from femshell.algorithms.modes import Mode, lowest_modes
from femshell.algorithms.piece import Piece
from femshell.algorithms.plan import MOBILE_CORE, require_room
from femshell.algorithms.regrading import regraded
from femshell.algorithms.relaxation import (
    CLOSE_SHIFT,
    Relaxed,
    move_defects,
    relax,
)
from femshell.arrays import Complexes, norm
from femshell.discretisation.locating import locate_defects
from femshell.discretisation.objective import Point
from femshell.discretisation.probing.symmetries import theta_range_deg
from femshell.discretisation.rigid import rigid_modes
from femshell.discretisation.snapshot import Reading, Snapshot, rebalanced, spread
from femshell.discretisation.system import FiniteEnergy
from femshell.discretisation.transfer import Subdivision, Transfer, subdivide, with_degree
from femshell.errors import ConvergenceError
from femshell.field import theta_shift
from femshell.progress import stage

log = logging.getLogger(__name__)

_ROUNDS, _MOST_ESCAPES = 50, 4
_WIDEST_THETA_RANGE_DEG = 5
_TIGHTEST = 1e-10
# Refinement aims at these changes while it is cheap, and at the last error while it is bearable.
_WANTED_THETA_DEG, _WANTED_ENERGY, _ROUGH_ENERGY = 0.05, 1e-3, 2e-3
# A halving of cubic cells leaves 1/63 of its change once they are fine, and 1/15 if the error
# falls only as h⁴. Quartic cells find most of the cubic ones' error.
_SHARE_LEFT_BY_HALVING, _SAFETY = 1 / 8, 2.0
_CHEAP_UNKNOWNS, _BEARABLE_UNKNOWNS = 100_000, 400_000
# Multigrid serves from so many unknowns, if the coarser cells are at most so many cores wide.
_LARGEST_DIRECT, _WIDEST_COARSE_CELL = 120_000, 20


@dataclass(frozen=True)
class Level:
    """The minimum after so many `halvings`, with the multigrid levels `below` it."""

    state: Relaxed
    halvings: int
    earlier: Reading | None
    """That of the next coarser approximation."""
    below: Sequence[CoarseLevel] = ()
    before_moving: Reading | None = None
    """If the defects have followed a valley on this level: the reading before they did."""
    coarser: Relaxed | None = None
    """The state before the last halving, if its defects were moved."""

    @property
    def later(self) -> Reading:
        """What differs from the `earlier` reading by the refinement alone."""
        return self.before_moving or self.state.reading

    @property
    def dofs(self) -> int:
        return self.state.energy.grid.dofs

    @property
    def theta_change(self) -> float:
        return theta_shift(self.earlier.defects, self.later.defects) if self.earlier else np.inf

    @property
    def energy_change(self) -> float:
        return abs(self.later.energy - self.earlier.energy) if self.earlier else np.inf

    @functools.cached_property
    def energy_error(self) -> float:
        """Several times the likely error. For cubic cells the last change would far exceed it."""
        state = self.state
        if state.energy.grid.element.degree < 3:
            return self.energy_change
        if self.halvings:
            return self.energy_change * _SHARE_LEFT_BY_HALVING + state.residual
        stage("estimating the error")
        return _SAFETY * enrichment.energy_change(state.energy, state.z) + state.residual

    @property
    def is_rough(self) -> bool:
        return self.energy_error > _ROUGH_ENERGY * self._scale

    @property
    def relative_change(self) -> float:
        return self.energy_change / self._scale

    @property
    def _scale(self) -> float:
        return self.state.energy.scale(Point(self.state.z, self.state.value)) + 1e-6


class Refinement:
    """Of the minima of a surface's `pieces`, on the ranks of `comm`."""

    def __init__(self, pieces: Sequence[Piece], comm: MPI.Comm) -> None:
        self.pieces, self.comm, self.plan, self.model = (
            pieces,
            comm,
            pieces[0].plan,
            pieces[0].model,
        )
        self.symmetries = [piece.symmetries for piece in pieces]
        self.theta_range_deg = max(theta_range_deg(self.model, each) for each in self.symmetries)
        self.has_poles = self.theta_range_deg < _WIDEST_THETA_RANGE_DEG

    def until_converged(self, lowest: Sequence[Snapshot]) -> Level:
        """Refine as the plan says. Left to itself, go on until the answer holds still, if cheap."""
        plan = self.plan
        plan.require_memory(sum(len(each.nodes) for each in lowest), self.comm)
        grid, z = spread(self.model, lowest, self.comm)
        start = Relaxed(FiniteEnergy(grid, plan.core), z, np.inf, (), False, np.inf, 0)
        is_last = not (plan.halvings or self._is_cheap(grid.dofs))
        earlier = lowest[0].rough if len(lowest) == 1 else None
        if earlier is None and plan.degree > 1:
            earlier = self._one_degree_lower(start)
        checks = [each.checked for each in lowest if each.checked and each.degree == plan.degree]
        if len(checks) == len(lowest):
            residuals, shifts = zip(*checks, strict=True)
            ended = start.energy.value(z), locate_defects(grid, z, plan.core), True
            level = Level(Relaxed(start.energy, z, *ended, sum(residuals), max(shifts)), 0, earlier)
        else:
            level = self._solved(Level(start, 0, earlier), z, 0, is_last)
        while (
            level.halvings < plan.halvings or self._is_cheap(level.dofs) and not self._holds(level)
        ):
            level = self._halved(level)
        is_bearable = plan.is_open and 4 * level.dofs < _BEARABLE_UNKNOWNS
        return self._halved(level) if is_bearable and level.is_rough else level

    def stabilised(self, level: Level) -> tuple[Level, list[Mode]]:
        """The minimum and its lowest modes, after leaving saddles that Newton overlooked."""
        require_room(1.3 * level.dofs, self.comm, factorised=True)
        for escapes in range(_MOST_ESCAPES + 1):
            energy, z = level.state.energy, level.state.z
            stage("finding the lowest modes")
            modes = lowest_modes(energy, z, rigid_modes(energy.grid, z, self.symmetries))
            unstable = [mode.shape for mode in modes if mode.is_unstable]
            if not unstable or escapes == _MOST_ESCAPES:
                break
            stage("leaving a saddle")
            lower = leave_saddle(energy, Point(z, level.state.value), unstable[0])
            level = self._solved(level, lower.x, 0)
        return level, modes

    def _is_cheap(self, dofs: int) -> bool:
        return self.plan.is_open and 4 * dofs < _CHEAP_UNKNOWNS

    def _holds(self, level: Level) -> bool:
        theta_holds = level.theta_change < _WANTED_THETA_DEG or not self.has_poles
        return level.halvings > 0 and theta_holds and level.relative_change < _WANTED_ENERGY

    def _solved(self, level: Level, z: Complexes, shift: float, follows_soft: bool = True) -> Level:
        """The minimum downhill of `z`. Soft modes are left for a finer mesh, if one is to come."""
        energy, plan = level.state.energy, self.plan
        tolerance = max(plan.tolerance(max(plan.degree, 2)) / 16**level.halvings, _TIGHTEST)
        # The cells' pull on narrower cores would drown a soft mode's force.
        follows_soft &= plan.core * 2**level.halvings >= MOBILE_CORE / 2
        for _ in range(_ROUNDS):
            method = geometric_multigrid(level.below) if level.below else use_positive_cholesky
            stage(f"solving on {energy.grid.dofs:,} unknowns")
            symmetries = self.symmetries if follows_soft else None
            end = relax(energy, z, tolerance, shift, method, symmetries, may_creep=not level.below)
            if level.below and not end.converged:
                log.info("multigrid is slow here: factorising instead")
                require_room(level.dofs, self.comm, factorised=True)
                level = replace(level, below=())
            elif end.soft_modes or not end.converged:
                stage("following the defects' soft motions")
                if level.before_moving is None:
                    level = replace(level, before_moving=end.reading)
                change = level.energy_change if level.earlier else 0
                end = move_defects(end, tolerance, 3 * tolerance, self.symmetries, change)
            dofs, value = end.energy.grid.dofs, end.value * self.model.energy_unit
            log.info("%s unknowns: energy %.8g", f"{dofs:,}", value)
            if end.converged:
                return replace(level, state=end)
            energy, z, shift = end.energy, end.z, 0
            if end.needs_new_mesh:
                energy, z, shift = *self._regraded(end, level.halvings), CLOSE_SHIFT
        raise ConvergenceError(
            f"Newton's method stopped short of a minimum after {_ROUNDS} rounds of steps "
            f"on {level.dofs:,} unknowns"
        )

    def _regraded(self, end: Relaxed, halvings: int) -> tuple[FiniteEnergy, Complexes]:
        log.info("the defects have moved: grading the mesh again")
        core = self.plan.core
        fresh = [
            Snapshot.of(*regraded(each, end.energy.grid, end.z, core), core) for each in self.pieces
        ]
        grid, z = spread(self.model, fresh, self.comm)
        for _ in range(halvings):
            transfer = subdivide(grid, Subdivision.of(grid).split(), self.plan.degree)
            grid, z = transfer.fine, transfer(z)
        return FiniteEnergy(grid, core), z

    def _one_degree_lower(self, state: Relaxed) -> Reading:
        grid, z = with_degree(state.energy.grid, state.z, state.energy.grid.element.degree - 1)
        energy = FiniteEnergy(grid, self.plan.core)
        return relax(energy, z, self.plan.tolerance(2), 0, steps=60, may_creep=True).reading

    def _halved(self, level: Level) -> Level:
        coarse, grid = level.state, level.state.energy.grid
        transfer, below = subdivide(grid, Subdivision.of(grid).split(), self.plan.degree), []
        fine, z = rebalanced(transfer.fine, transfer(coarse.z), self.plan.core)
        # Multigrid needs each cell on its parent's rank.
        if fine is transfer.fine and self._suits_multigrid(transfer):
            hessian = coarse.energy.create_matrix()
            coarse.energy.hessian(coarse.z, hessian)
            coarse.energy.add_diagonal(hessian, coarse.shift * coarse.energy.mass)
            below = [*level.below, CoarseLevel(hessian, transfer.matrix())]
        else:
            require_room(transfer.fine.dofs, self.comm, factorised=True)
        energy = FiniteEnergy(fine, self.plan.core)
        del transfer
        finer = Level(replace(coarse, energy=energy), level.halvings + 1, coarse.reading, below)
        finer = replace(finer, coarser=coarse if coarse.motion else None)
        is_settled = level.halvings and level.relative_change < _WANTED_ENERGY / 10
        finer = self._solved(finer, z, 0 if is_settled or coarse.motion else CLOSE_SHIFT)
        if finer.below:  # multigrid finds no modes, and they hardly depend on the mesh
            state = replace(finer.state, modes=coarse.modes, motion=coarse.motion)
            return replace(finer, state=state)
        return finer

    def _suits_multigrid(self, transfer: Transfer) -> bool:
        """Cells much wider than a core resist a turn of z far too much to correct finer ones."""
        corners = transfer.coarse.cells.corners
        longest = norm(corners - np.roll(corners, 1, axis=1)).max(initial=0)
        width = self.comm.allreduce(longest, MPI.MAX) / self.plan.core
        return transfer.fine.dofs > _LARGEST_DIRECT and width < _WIDEST_COARSE_CELL
