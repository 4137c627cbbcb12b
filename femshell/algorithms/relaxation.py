"""A round of Newton steps on one grid, and moving the defects where those steps only creep."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from femshell.algorithms.defect_motion.held import Zeros
from femshell.algorithms.defect_motion.moving_mesh import SOFT, FiniteMotion, zero_modes
from femshell.algorithms.minima import Minimum
from femshell.algorithms.minimise.cholmod import use_positive_cholesky
from femshell.algorithms.minimise.linear import Method, ShiftedHessian
from femshell.algorithms.minimise.newton import Newton
from femshell.algorithms.minimise.quasi_newton import QuasiNewton
from femshell.algorithms.modes import Mode
from femshell.arrays import Complexes, Floats
from femshell.discretisation.locating import locate_defects
from femshell.discretisation.objective import Point
from femshell.discretisation.petsc import PREFIX
from femshell.discretisation.probing.symmetries import Symmetry
from femshell.discretisation.snapshot import Reading, Snapshot, SoftMotions
from femshell.discretisation.system import FiniteEnergy
from femshell.field import Defect, positions
from femshell.model.terms.pinning import PINNING

STEPS_PER_ROUND = 12
# First shifts of the Hessian, in units of 1/ξ², for a field far from its minimum and one close.
FAR_SHIFT, CLOSE_SHIFT = 0.05, 5e-3
# The condensation resists a change of |z| with 2/ξ², and a turn not at all. This stands for both.
_CONDENSATION = 0.6
_MOST_MOVES = 20
_MOST_ZEROS = 100
# Steps that keep predicting so small a share of the energy only move defects.
_CREEPING = 3e-4

type Symmetries = Sequence[Sequence[Symmetry]]


@dataclass(frozen=True)
class Relaxed:
    """A field `z` after a descent, with the decrease that its last step predicted as `residual`."""

    energy: FiniteEnergy
    z: Complexes
    value: float
    defects: tuple[Defect, ...]
    converged: bool
    residual: float
    shift: float
    modes: list[Mode] = field(default_factory=list)
    """Those of the defects' positions, if they were asked for."""
    motion: tuple[FiniteMotion, Floats] | None = None
    """If the mesh has moved with the defects: their energy, and where they ended."""
    needs_new_mesh: bool = False

    @property
    def reading(self) -> Reading:
        return Reading(self.value, self.defects)

    @property
    def soft_modes(self) -> list[Mode]:
        return [mode for mode in self.modes if mode.eigenvalue < SOFT]

    @property
    def minimum(self) -> Minimum[Snapshot]:
        snapshot = Snapshot.of(self.energy.grid, self.z, self.energy.core)
        return Minimum(self.value, self.defects, snapshot)


def relax(
    energy: FiniteEnergy,
    z: Complexes,
    tolerance: float,
    shift: float,
    method: Method = use_positive_cholesky,
    symmetries: Symmetries | None = None,
    steps: int = STEPS_PER_ROUND,
    may_creep: bool = False,
) -> Relaxed:
    """Take Newton steps from `z`. Given the pieces' `symmetries`, find the defects' modes too.

    With `may_creep`, stop as soon as the steps only creep, for `move_defects` to take over.
    """
    grid, modes = energy.grid, []
    start, creeping = energy.rims.imposed(z), 0.0
    if may_creep and 0 < Zeros.free_to_move(grid, start, energy.core).count <= _MOST_ZEROS:
        creeping = _CREEPING
    with Newton(energy, method) as newton:
        shift /= energy.core**2
        descent = newton.minimise(start, tolerance, steps, shift, creeping=creeping)
        if symmetries is not None and descent.converged and newton.hessian.is_direct:
            zeros = Zeros.free_to_move(grid, descent.x, energy.core)
            if 0 < zeros.count <= _MOST_ZEROS:
                modes = zero_modes(newton, zeros, descent.x, symmetries)
    defects = locate_defects(grid, descent.x, energy.core)
    return Relaxed(
        *(energy, descent.x, descent.value, defects, descent.converged),
        *(descent.predicted_decrease, newton.hessian.shift, modes),
    )


def soft_motions(state: Relaxed) -> SoftMotions | None:
    """The `state`'s soft modes, as motions of its defects."""
    grid, modes = state.energy.grid, state.soft_modes
    if not modes:
        return None
    zeros = Zeros.free_to_move(grid, state.z, state.energy.core).points(grid)
    if state.motion is not None:
        zeros = state.motion[1].reshape(-1, 3)
    shapes = np.zeros((len(modes), len(state.defects), 3))
    owners = cdist(zeros, grid.model.scaled(positions(state.defects))).argmin(axis=1)
    shapes[:, owners] = [mode.shape.reshape(-1, 3) for mode in modes]
    return SoftMotions(state.defects, shapes)


def rough_minimiser(energy: FiniteEnergy, method: Method = use_positive_cholesky) -> QuasiNewton:
    """One that is preconditioned by the elastic terms."""
    grid, terms = energy.grid, energy.grid.model.energy
    stiff = {*terms.elastic, *terms.gradient_terms, PINNING} - {"condensation"}
    elastic = FiniteEnergy(grid, energy.core, stiff)
    elastic.mass = energy.mass * (energy.core / energy.cores) ** 2
    hessian = ShiftedHessian(elastic, method, f"{PREFIX}search_")
    hessian.assemble(np.zeros(grid.count, dtype=complex), _CONDENSATION / energy.core**2)
    return QuasiNewton(energy, hessian)


def move_defects(
    before: Relaxed,
    tolerance: float,
    slack: float,
    symmetries: Symmetries,
    change: float = 0,
    looks_ahead: bool = False,
) -> Relaxed:
    """Minimise over the defects' positions. Where that cannot be done, `before` is returned.

    `tolerance` is for the field round the defects, and `slack` for their positions. `change` is
    that of the energy in the last refinement. `looks_ahead` goes on past shallow dips.
    """
    grid, core = before.energy.grid, before.energy.core
    zeros = Zeros.free_to_move(grid, before.z, core)
    if not 0 < zeros.count <= _MOST_ZEROS:
        return before
    motion = FiniteMotion(before.energy, before.z, zeros, symmetries, tolerance, change)
    with contextlib.ExitStack() as stack:
        stack.callback(motion.release)
        if not motion.start.modes:
            return before
        newton = stack.enter_context(Newton(motion))
        # A soft mode gains about this from a force that is twice the mesh's own.
        slack = max(slack, 2 * motion.noise**2 / SOFT / motion.scale(Point(before.z, before.value)))
        descent = newton.minimise(motion.start.x, slack, _MOST_MOVES)
        has_stayed = descent.converged and not descent.steps
        if looks_ahead and has_stayed and (x := motion.lower_ahead(descent.x)) is not None:
            descent = newton.minimise(x, slack, _MOST_MOVES)
    end = motion.state(descent.x)
    energy, defects = FiniteEnergy(end.grid, core), locate_defects(end.grid, end.z, core)
    return Relaxed(
        *(energy, end.z, energy.value(end.z), defects, descent.converged),
        *(descent.predicted_decrease + end.residual, end.shift, end.modes),
        motion=(motion, descent.x),
        needs_new_mesh=descent.refused_step is not None,
    )
