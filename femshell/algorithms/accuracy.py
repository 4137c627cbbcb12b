"""The errors of a result with finite cores, and what a user should know before trusting it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from femshell.algorithms.defect_motion.objective import without_rigid
from femshell.algorithms.defect_motion.valleys import Valley, survey
from femshell.algorithms.plan import MOBILE_CORE
from femshell.algorithms.refinement import Level, Refinement
from femshell.arrays import Floats
from femshell.discretisation.snapshot import Snapshot
from femshell.field import positions, theta_shift
from femshell.surfaces.fitted.surface import SampledSurface

_NEGLIGIBLE_ENERGY = 1e-6
# Twice what cubic cells leave on a spheroid before any halving.
_MOBILE_ERROR_DEG = 0.02
_SAME_VALLEY = 0.05
# The distortion of a moving mesh fakes forces of up to this share of the last refinement's change
# of energy, per size of the surface.
_FORCE_PER_ENERGY = 0.1


def theta_error_deg(
    level: Level, lowest: Sequence[Snapshot], refinement: Refinement
) -> float | None:
    """The most that a defect's Θ moved in the last refinement, which exceeds the error left.

    A very narrow core hardly moves however wrong its place is. Its true place changes only as ξ²,
    so all that it has moved since it was mobile counts as error too, and so does the error that it
    had then, which no halving can mend.
    """
    error, plan, defects = level.theta_change, refinement.plan, level.state.defects
    if level.halvings and plan.degree == 3:  # which makes the cells' pull 32 times weaker
        error /= 2
    error += refinement.theta_range_deg
    if plan.core < MOBILE_CORE / 2:
        error += theta_shift([d for each in lowest for d in each.mobile_defects], defects)
        error += _MOBILE_ERROR_DEG * plan.coarseness**4 * (1 if plan.degree == 3 else 10)
    return error if defects and np.isfinite(error) and refinement.has_poles else None


def position_error(level: Level, theta_deg: float | None, refinement: Refinement) -> float | None:
    """The most that the defects moved in the last refinement, the problem's symmetries aside."""
    moves = _moves(level, refinement)
    if moves is None:
        return None
    across_parallels = np.radians(theta_deg or 0) * np.linalg.norm(
        positions(level.state.defects), axis=1
    )
    return float(max(np.linalg.norm(moves, axis=1).max(), across_parallels.min()))


def _moves(level: Level, refinement: Refinement) -> Floats | None:
    if not level.earlier or not 0 < len(level.earlier.defects) == len(level.later.defects):
        return None
    now, before = positions(level.later.defects), positions(level.earlier.defects)
    moves = now - before[linear_sum_assignment(cdist(now, before))[1]]
    scaled = refinement.model.scaled(now)
    owner = np.argmin(
        [cdist(scaled, each.base.points).min(axis=1) for each in refinement.pieces], 0
    )
    rigid = [
        (symmetry.at(scaled) * (owner == label)[:, None]).ravel()
        for label, of_piece in enumerate(refinement.symmetries)
        for symmetry in of_piece
    ]
    return without_rigid(moves, rigid)


def valley_of(level: Level, refinement: Refinement) -> Valley:
    """How far the soft modes leave the defects uncertain."""
    state = level.state
    if state.motion is None or not state.soft_modes:
        return Valley()
    motion, x = state.motion
    unsettled = max(abs(motion.state(x).gradient @ mode.shape) for mode in state.soft_modes)
    force = _FORCE_PER_ENERGY * level.energy_change + unsettled
    soft, coarser = motion.measured(x, state.soft_modes), level.coarser
    motion.release()
    # The coarser cells trace the same valley at a quarter of the cost.
    if coarser and coarser.motion and len(coarser.modes) == len(state.modes):
        apart = cdist(x.reshape(-1, 3), coarser.motion[1].reshape(-1, 3)).min(axis=1)
        if apart.max() < _SAME_VALLEY:
            pairs = zip(coarser.modes, soft, strict=False)
            motion, x = coarser.motion
            soft = [replace(traced, eigenvalue=mode.eigenvalue) for traced, mode in pairs]
    valley = survey(motion, x, soft, min(force, 1.0), refinement.has_poles)
    motion.release()
    return valley


def notes(level: Level, refinement: Refinement) -> list[str]:
    said, state, grid = [], level.state, level.state.energy.grid
    if not refinement.has_poles and state.defects:
        said.append(
            "turning the whole state costs nothing and changes Θ, so Θ means nothing here: "
            "compare the defects' positions with each other"
        )
    elif state.defects and isinstance(grid.model.surface, SampledSurface):
        said.append(
            "Θ refers to the file's origin and z axis, which may mean nothing on this shape"
        )
    if level.earlier and len(level.earlier.defects) != len(state.defects):
        said.append("the last refinement changed the number of defects: try a smaller mesh size")
    if level.is_rough and level.energy_error > _NEGLIGIBLE_ENERGY:
        error = level.energy_error * grid.model.energy_unit
        said.append(f"the mesh leaves the energy uncertain by {error:.2g}: try a smaller mesh size")
    return said
