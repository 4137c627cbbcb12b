"""Error estimates from the changes between one level and the next."""

from dataclasses import dataclass, replace

import numpy as np

from femshell.algorithms.defect_motion.objective import without_rigid
from femshell.algorithms.defect_motion.valleys import Valley, survey
from femshell.algorithms.minima import Minimum
from femshell.arrays import Floats, norm
from femshell.discretisation.probing.symmetries import Symmetry, theta_range_deg
from femshell.field import mean_theta_deg, positions
from femshell.studies.sharp.modes import defect_modes
from femshell.studies.sharp.motion import SharpMotion
from femshell.studies.sharp.solution import SharpSolution

# Refinement stops at these errors. Each further level has four times the unknowns. The energy's
# is in k for energies up to 10, and in proportion for larger ones.
_THETA_GOAL_DEG, _ENERGY_GOAL = 0.01, 5e-4
# What the descent's stopping rule and its finite differences can leave. Smaller floors would
# claim too much, and larger ones would keep the goals out of reach.
_THETA_FLOOR_DEG, _ENERGY_FLOOR, _FORCE_FLOOR, _LEAST_CURVATURE = 2e-4, 1e-7, 1e-5, 1e-3
# The share of the energy's error that bounds the forces' error, per unit of the coordinates.
# More refines for nothing; less trusts two levels that agree by chance.
_FORCE_PER_ENERGY = 0.1
# In k per squared size. Softer modes are followed, which takes time but bounds Θ's error on them.
_SOFT = 0.1


@dataclass(frozen=True)
class SharpErrors:
    """Estimates for the finest level. `rate` is the ratio of its energy change to the last one."""

    theta_deg: float
    position: float
    energy: float
    rate: float
    shortfall: float
    valley: Valley


def estimate(
    motion: SharpMotion, history: list[Minimum[SharpSolution]], symmetries: list[Symmetry]
) -> SharpErrors:
    """The whole change from the level before, which the finer level's error is a fraction of."""
    coarse, fine = history[-2:]
    change, z = abs(fine.energy - coarse.energy), fine.field.z
    rate = change / (abs(coarse.energy - history[-3].energy) + 1e-6) if len(history) > 2 else 0.0
    # Where convergence is slow, the changes still to come add up to more than the last one.
    still_to_come = max(1, rate / (1 - min(rate, 0.9)))
    energy = change * still_to_come + _ENERGY_FLOOR
    theta, position, valley = 0.0, 0.0, Valley()
    if len(z):
        pairs = zip(fine.defects, coarse.defects, strict=True)
        moved = np.mean([abs(one.theta_deg - other.theta_deg) for one, other in pairs])
        # Two levels can agree by chance. An error in the energy still bounds the forces'.
        force = _FORCE_PER_ENERGY * energy
        theta = moved * still_to_come + force * _compliance(motion, z) + _THETA_FLOOR_DEG
        size = motion.energy.settings.surface.size
        modes = [
            replace(mode, eigenvalue=mode.eigenvalue * size**2, shape=mode.shape * size)
            for mode in defect_modes(motion, z, symmetries)
            if not mode.rigid and mode.eigenvalue * size**2 < _SOFT
        ]
        valley = survey(motion, z, modes, force + _FORCE_FLOOR)
        spread = theta_range_deg(motion.energy.settings.model, symmetries)
        valley = replace(valley, theta_deg=valley.theta_deg + spread)
        places = positions(fine.defects)
        moves = without_rigid(
            places - positions(coarse.defects), [each.at(places) for each in symmetries]
        )
        position = norm(moves).max() * still_to_come + np.radians(theta) * norm(places).min()
    shortfall = max(theta / _THETA_GOAL_DEG, energy / _ENERGY_GOAL / max(1, abs(fine.energy) / 10))
    return SharpErrors(float(theta), float(position), float(energy), rate, float(shortfall), valley)


def _compliance(motion: SharpMotion, z: Floats) -> float:
    """How many degrees a unit force on the defects can move the mean Θ."""
    curvatures, modes = np.linalg.eigh(motion.second_derivatives(z))
    step = 1e-5
    thetas = np.array([mean_theta_deg(motion.defects(z + step * m)) for m in [0 * z, *modes.T]])
    slopes = (thetas[1:] - thetas[0]) / step
    return float(np.linalg.norm(slopes / np.maximum(curvatures, _LEAST_CURVATURE)))
