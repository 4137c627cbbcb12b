"""The straight lines across which a pattern jumps, as those of origami and of voxels do."""

from collections.abc import Callable

import numpy as np

from femshell.arrays import Complexes, Floats
from femshell.sampling.patterns import Pattern

# Of e^(2iθ). A smaller jump costs too little to matter.
_LEAST_JUMP = 0.02
_SAMPLES, _HALVINGS = 8, 36
# In the sheet's length: the circle that gives a jump's direction, how far it must then run
# straight, and how exactly.
_RADIUS, _STRAIGHT, _EXACTLY = 1e-3, 0.03, 1e-7


def straight_jumps(
    pattern: Pattern, edges: np.ndarray, length: float
) -> list[tuple[complex, complex]]:
    """A point and the unit normal of each line whose jump crosses any of the `edges` (n, 2)."""

    def doubled(z: Complexes) -> Complexes:
        angles = pattern.angles(np.column_stack([z.real.ravel(), z.imag.ravel()]))
        return np.exp(2j * angles).reshape(z.shape)

    def crossings(curve: Callable[[np.ndarray, Floats], Complexes], count: int) -> tuple:
        """Which of so many curves, for 0 ≤ t ≤ 1, meet a jump, and where."""
        which, step = np.repeat(np.arange(count), _SAMPLES), 1 / _SAMPLES
        t = np.tile(np.arange(_SAMPLES) * step, count)
        for _ in range(_HALVINGS):
            if not len(t):
                break
            step /= 2
            changes = np.abs(
                np.diff(doubled(curve(which, t + step * np.arange(3)[:, None])), axis=0)
            )
            kept = changes.max(axis=0) > _LEAST_JUMP
            which, t = which[kept], (t + step * (changes[1] > changes[0]))[kept]
        return which, curve(which, t)

    _, points = crossings(lambda i, t: edges[i, 0] + t * (edges[i, 1] - edges[i, 0]), len(edges))
    # The circles start off the axes, along which jumps often run.
    which, beside = crossings(
        lambda i, t: points[i] + _RADIUS * length * np.exp(2j * np.pi * t + 0.3j), len(points)
    )
    if not len(which):
        return []
    points, along = points[which], np.exp(1j * np.angle(beside - points[which]))
    ahead, across = points + _STRAIGHT * length * along, 1j * _EXACTLY * length * along
    is_straight = np.abs(doubled(ahead + across) - doubled(ahead - across)) > _LEAST_JUMP
    lines: list[tuple[complex, complex]] = []
    for point, normal in zip(points[is_straight], 1j * along[is_straight], strict=True):
        misses = (abs(((point - p) / n).real) / length + abs((normal / n).imag) for p, n in lines)
        if min(misses, default=1) > 100 * _EXACTLY:
            lines.append((point, normal))
    return lines
