"""Checking and tidying a user's table of points (ρ, z)."""

import numpy as np
from numpy.typing import ArrayLike

from femshell.arrays import Floats, norm
from femshell.errors import InputError
from femshell.surfaces.surface import LONGEST, SHORTEST

_MOST_POINTS = 100_000
_COINCIDENT = 1e-6


def tidy_table(given: ArrayLike) -> Floats:
    """The points without repeats, with poles exactly on the axis, loops closed, north first."""
    table = _numbers(given)
    tolerance = _COINCIDENT * np.ptp(table, axis=0).max()
    table[np.abs(table[:, 0]) <= tolerance, 0] = 0
    table = table[np.append(True, norm(np.diff(table, axis=0)) > 1e-3 * tolerance)]
    if len(table) < 2:
        raise InputError("a profile needs at least two different points")
    if np.any(table[:, 0] < 0):
        raise InputError(f"ρ must not be negative, but the profile reaches {table[:, 0].min():g}")
    inner = table[1:-1]
    touching = inner[inner[:, 0] == 0]
    if len(touching) or not table[:, 0].any():
        z = touching[0, 1] if len(touching) else table[0, 1]
        raise InputError(f"the profile may touch the axis only at its ends, not along z = {z:g}")
    if norm(table[0] - table[-1]) <= tolerance:
        if table[0, 0] == 0 or len(table) < 4:
            raise InputError("a closed profile needs three points or more, all off the axis")
        table[-1] = table[0]
    # Pappus's volume is positive when the normal points away from the axis; a flat one has none.
    volume = -np.sum((table[1:, 0] + table[:-1, 0]) ** 2 * np.diff(table[:, 1]))
    return table if (volume or table[-1, 0] - table[0, 0]) > 0 else table[::-1].copy()


def _numbers(given: ArrayLike) -> Floats:
    try:
        table = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("a profile is a table of numbers (ρ, z), or a function of t") from None
    if table.ndim != 2 or table.shape[1] != 2 or not 2 <= len(table) <= _MOST_POINTS:
        raise InputError(
            f"a profile has two columns, ρ and z, and 2 to {_MOST_POINTS:,} rows, "
            f"not the shape {table.shape}"
        )
    if not np.isfinite(table).all():
        row = np.flatnonzero(~np.isfinite(table).all(axis=1))[0]
        raise InputError(f"point {row + 1} of the profile is not finite")
    if np.abs(table).max() > LONGEST or 0 < np.ptp(table, axis=0).max() < SHORTEST:
        raise InputError(f"a profile's lengths must lie between {SHORTEST:g} and {LONGEST:g}")
    return table


def refuse_crossings(curve: Floats) -> None:
    """Refuse a polyline that crosses the axis or itself."""
    if np.any(curve[1:-1, 0] <= 0):
        z = curve[1:-1][curve[1:-1, 0] <= 0][0, 1]
        raise InputError(f"the smooth profile crosses the axis near z = {z:g}: give more points")
    position = curve @ np.array([1, 1j])
    side = ((position - position[:-1, None]) / np.diff(position)[:, None]).imag
    straddles = side[:, :-1] * side[:, 1:] < -1e-12
    crossing = np.argwhere(straddles & straddles.T)
    if len(crossing):
        rho, z = curve[crossing[0, 0]]
        raise InputError(f"the profile crosses itself near ρ = {rho:g}, z = {z:g}")
