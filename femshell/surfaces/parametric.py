"""Surfaces given by a Python function of two parameters."""

import inspect
import math
from collections.abc import Callable, Sequence

import numpy as np

from femshell.arrays import Floats, dot, norm
from femshell.errors import InputError, brief, finite
from femshell.surfaces.fitted.surface import SampledSurface
from femshell.surfaces.surface import Surface, triangle_areas
from femshell.surfaces.triangles.mending import check_extent, mend

type Parametrisation = Callable[[float, float], Sequence[float]]

_TRIAL_LINES = 98
_SPACING, _TURN = 0.035, 0.08
"""The most between neighbouring samples: a distance, over the surface's size, and an angle."""

_MOST_SAMPLES = 500_000


class Parametric(SampledSurface):
    """The surface (x, y, z) = function(u, v) over a rectangle of parameters.

    The function is sampled, and the smooth surface through the samples is fitted and stored. Sides
    of the rectangle that meet are joined, and one that shrinks to a point is a pole.

    Args:
        function: Takes two numbers and returns three.
        u: The first and last value of the first parameter.
        v: Those of the second.
        name: The name in reports.
    """

    def __init__(
        self,
        function: Parametrisation,
        u: Sequence[float] = (0, 1),
        v: Sequence[float] = (0, 1),
        name: str = "parametric",
    ) -> None:
        if not is_parametrisation(function):
            raise InputError("a parametric surface is a function of two numbers, u and v")
        us, vs = _trial_values("u", u), _trial_values("v", v)
        trial = _sampled(function, us, vs)
        quads = _quads(len(us), len(vs))
        halves = np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])
        size = math.sqrt(triangle_areas(trial.reshape(-1, 3), halves).sum() / (4 * math.pi))
        if not size > 1e-6 * np.ptp(trial, axis=(0, 1)).max():
            raise InputError("the parametric function traces a curve or a point, not a surface")
        us, vs = _resolving(us, trial, size), _resolving(vs, trial.swapaxes(0, 1), size)
        if len(us) * len(vs) > _MOST_SAMPLES:
            raise InputError(f"the parametric surface needs over {_MOST_SAMPLES:,} samples")
        mesh, _ = mend(_sampled(function, us, vs).reshape(-1, 3), [_quads(len(us), len(vs))])
        note = (
            f"the function is sampled at {len(us)} × {len(vs)} points, with u from {us[0]:g} to "
            f"{us[-1]:g} and v from {vs[0]:g} to {vs[-1]:g}"
        )
        super().__init__(mesh, name, [note], smoothing=0)


def is_parametrisation(function: object) -> bool:
    """Whether it needs two arguments. A function of one is a family of surfaces."""
    if isinstance(function, Surface) or not callable(function):
        return False
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2


def _trial_values(name: str, limits: Sequence[float]) -> Floats:
    if np.shape(limits) != (2,):
        raise InputError(f"the range of {name} is two numbers, not {limits!r}")
    first, last = (finite(f"a limit of {name}", limit) for limit in limits)
    return np.linspace(first, last, _TRIAL_LINES)


def _sampled(function: Parametrisation, us: Floats, vs: Floats) -> Floats:
    """Point by point: a function written for numbers may be silently wrong on arrays."""
    points = np.empty((len(us), len(vs), 3))
    for i, u in enumerate(us.tolist()):
        for j, v in enumerate(vs.tolist()):
            point = function(u, v)
            try:
                x, y, z = point
                points[i, j] = x, y, z
            except (TypeError, ValueError, OverflowError):
                raise InputError(
                    f"a parametric function returns three numbers (x, y, z), not {brief(point)}"
                ) from None
    if len(bad := np.argwhere(~np.isfinite(points))):
        i, j, _ = bad[0]
        raise InputError(f"the parametric function is not finite at u = {us[i]:g}, v = {vs[j]:g}")
    check_extent(points.reshape(-1, 3))
    return points


def _quads(rows: int, columns: int) -> np.ndarray:
    first = np.arange(rows * columns).reshape(rows, columns)[:-1, :-1].reshape(-1, 1)
    return first + [0, columns, columns + 1, 1]


def _resolving(values: Floats, trial: Floats, size: float) -> Floats:
    """Values of the parameter along the first axis of `trial` that resolve all of its lines."""
    steps = np.diff(trial, axis=0)
    before, after = steps[:-1], steps[1:]
    turns = np.arctan2(norm(np.cross(before, after)), dot(before, after))
    turns[norm(before) * norm(after) < (1e-9 * size) ** 2] = 0
    turns = np.pad(turns.max(axis=1), 1, mode="edge")
    needed = np.maximum(
        norm(steps).max(axis=1) / (_SPACING * size), (turns[1:] + turns[:-1]) / (2 * _TURN)
    )
    total = np.append(0, np.cumsum(needed))
    return np.interp(np.linspace(0, total[-1], max(math.ceil(total[-1]), 8) + 1), total, values)
