"""Flat valleys: motions of the defects that cost so little that the mesh's error decides them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femshell.algorithms.defect_motion.objective import DefectMotion
from femshell.algorithms.modes import Mode
from femshell.arrays import Floats
from femshell.field import theta_shift

# Lengths are in the surface's size. A valley is flat if the defects are uncertain by over
# _FLAT_EXTENT along it, and it is followed no further than _LONGEST.
_FLAT_EXTENT, _LONGEST = 0.02, 1.0
# Each relaxes the field anew. Beyond them the change of Θ is extrapolated.
_MOST_STEPS = 6


@dataclass(frozen=True)
class Valley:
    """How far the minimum may lie along the soft modes, and what that does to a defect's Θ."""

    extent: float = 0.0
    theta_deg: float = 0.0

    @property
    def is_flat(self) -> bool:
        return self.extent > _FLAT_EXTENT


def survey(
    motion: DefectMotion,
    x: Floats,
    soft: Sequence[Mode],
    force_error: float,
    has_poles: bool = True,
) -> Valley:
    """Follow each `soft` mode both ways, as far as the `force_error` could have moved `x`."""
    extents = [force_error / max(mode.eigenvalue, force_error / _LONGEST, 1e-300) for mode in soft]
    theta = sum(
        max(_theta_change(motion, x, sign * mode.shape, extent) for sign in (1, -1))
        for mode, extent in zip(soft, extents, strict=True)
        if has_poles
    )
    return Valley(float(max(extents, default=0)), float(min(theta, 90)))


def _theta_change(motion: DefectMotion, start: Floats, direction: Floats, extent: float) -> float:
    x, covered, change, first = start, 0.0, 0.0, motion.defects(start)
    if extent <= _FLAT_EXTENT:
        return theta_shift(first, motion.defects(start + extent * direction))
    for _ in range(_MOST_STEPS):
        length = min(extent - covered, motion.longest(direction))
        while length > 0.1 * _FLAT_EXTENT and not motion.admits(x, length * direction):
            length /= 2
        if length <= 0.1 * _FLAT_EXTENT:
            break
        ahead = motion.moved(x, length * direction)
        direction = (ahead - x) * np.linalg.norm(direction) / np.linalg.norm(ahead - x)
        x, covered = ahead, covered + length
        change = max(change, theta_shift(first, motion.defects(x)))
    # Where the mesh can follow no further, Θ is taken to go on as it does from an extremum.
    return change * (extent / covered) ** 2 if covered else np.inf
