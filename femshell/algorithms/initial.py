"""Values to start from: a user's formulae, an earlier result, given defects, or random fields."""

import math
from collections.abc import Sequence

import numpy as np

from femshell.algorithms.search.winding import phase_with_windings
from femshell.arrays import Complexes, Floats, norm, unit
from femshell.discretisation.grid import Grid
from femshell.discretisation.profiles import modulus, sharpened
from femshell.discretisation.values import Values, from_cartesian, from_function, joined
from femshell.errors import InputError
from femshell.field import Defect, positions
from femshell.frames import direction, to_complex
from femshell.model.functions import PointFunction
from femshell.model.unknowns import Unknown
from femshell.state import State, sample_unknown

# A random start sums so many waves on each of so many directions. Its wavenumbers are about 1/(4ξ).
_DIRECTIONS, _WAVES, _CORES_PER_RADIAN = 6, 24, 4.0
# Cores that are narrower than this share of the wanted ones are drawn afresh: widening would
# magnify the dip that curvature makes in |z|.
_NARROWEST_KEPT = 0.7


def with_others(
    grid: Grid, z: Complexes, core: float, seed: int = 0, start: State | None = None
) -> Values:
    """The order `z`, and the other unknowns as in a `start`, or else at their initial values."""
    points, parts = grid.model.unscaled(grid.points), [z]
    for index, unknown in enumerate(grid.model.unknowns[1:], start=1):
        if start is not None and is_in(start, unknown):
            values = sample_unknown(start, unknown.name, points)
            parts.append(from_cartesian(unknown, values, grid.normals))
        elif unknown.initial is not None:
            parts.append(from_function(unknown, unknown.initial, points, grid.normals))
        else:
            width = min(unknown.healing_length, 1.0)
            parts.append(random_field(grid, unknown.spin, [seed, index], max(core, width / 4)))
    return joined(parts)


def is_in(start: State, unknown: Unknown) -> bool:
    """Whether a `start` has values for an `unknown`."""
    for record in start.inputs.get("unknowns") or ():
        if record["name"] == unknown.name:
            if record["symmetry"] != unknown.spin:
                raise InputError(
                    f"the start's {unknown.name} is another kind of unknown: rename one of them"
                )
            return True
    return False


def order_along(grid: Grid, vectors: PointFunction) -> Complexes:
    points = grid.model.unscaled(grid.points)
    given = vectors(points)
    if np.abs(to_complex(given, grid.normals)).max() <= 1e-9 * np.abs(given).max():
        raise InputError(f"{vectors.what} has no part that is tangent to the surface")
    return from_function(grid.model.unknowns[0], vectors, points, grid.normals)


def from_state(
    grid: Grid, start: State, core: float, seed: int = 0, keeps_cores: bool = False
) -> Values:
    """A result's unknowns, with cores of the given size, unless it `keeps_cores` that it has."""
    model = grid.model
    director, order = start.sample(model.unscaled(grid.points), order=True)
    z = direction(to_complex(director, grid.normals)) ** model.symmetry
    earlier = start.figures["core"] / model.length if start.inputs.get("model") == "finite" else 0
    if earlier and keeps_cores:
        z *= order
    elif earlier > _NARROWEST_KEPT * core:
        z = sharpened(order * z, max(earlier / core, 1))
    else:
        z *= _cores(grid, start.defects, core)
    return with_others(grid, z, core, seed, start)


def order_with(grid: Grid, defects: Sequence[Defect], core: float) -> Complexes:
    """The smoothest order with the given `defects`."""
    model = grid.model
    turns = np.array([round(defect.charge * model.symmetry) for defect in defects], dtype=np.int64)
    phase = phase_with_windings(grid, model.scaled(positions(defects)), turns, core)
    return phase * _cores(grid, defects, core)


def _cores(grid: Grid, defects: Sequence[Defect], core: float) -> Floats:
    """A multiple charge keeps its wider core only on a pin."""
    order = np.ones(grid.count)
    for place, defect in zip(grid.model.scaled(positions(defects)), defects, strict=True):
        power = round(abs(defect.charge) * grid.model.symmetry) if defect.pinned else 1
        order *= modulus(norm(grid.points - place), core) ** power
    return order


def require_whole_charge(defects: Sequence[Defect], symmetry: int, needed: int) -> None:
    total = sum(round(defect.charge * symmetry) for defect in defects) / symmetry
    if total != needed:
        raise InputError(
            f"the charges sum to {total:g}, but must sum to the Euler characteristic, {needed}"
        )


def random_field(grid: Grid, spin: int, seed: int | Sequence[int], core: float) -> Complexes:
    """Weak order that is uniform over a few cores, as after a quench. It is mesh-independent."""
    random, z = np.random.default_rng(seed), np.zeros(grid.count, dtype=complex)
    for axis in unit(random.normal(size=(_DIRECTIONS, 3))):
        waves = random.normal(size=(3, _WAVES)) / (_CORES_PER_RADIAN * core * math.sqrt(2))
        amplitudes = random.normal(size=(_WAVES, 2)) @ [1, 1j]
        noise = np.cos(grid.points @ waves + random.uniform(0, 2 * math.pi, _WAVES)) @ amplitudes
        z += noise * to_complex(axis, grid.normals) ** spin
    return direction(z) * np.tanh(np.abs(z) / math.sqrt(_DIRECTIONS * _WAVES))
