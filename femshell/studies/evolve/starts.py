"""The field at time 0: from formulae, an earlier result or defects, or random."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from femshell.algorithms.search.winding import phase_with_windings
from femshell.arrays import Complexes, Floats, norm, unit
from femshell.discretisation.grid import Grid
from femshell.discretisation.profiles import modulus
from femshell.errors import InputError, brief
from femshell.field import Defect, positions
from femshell.frames import direction, to_complex
from femshell.material import function_name
from femshell.state import State
from femshell.surfaces.analytic.expression import Expression

# A random start sums so many waves on each of so many directions. Its wavenumbers are about 1/(4ξ).
_DIRECTIONS, _WAVES, _CORES_PER_RADIAN = 6, 24, 4.0


@dataclass(frozen=True)
class Initial:
    """A vector field w, as a `function` of points (n, 3)."""

    name: str
    function: Callable[[Floats], Any]

    @classmethod
    def of(cls, given: object) -> "Initial":
        """From three formulae in x, y and z, in one text or in a list, or from a function."""
        if callable(given):
            return cls(f"the function {function_name(given)}", given)
        texts = _split(given) if isinstance(given, str) else given
        if not isinstance(texts, Sequence | np.ndarray) or len(texts) != 3:
            raise InputError(
                f'the initial field is three expressions, as in "1, z, x*y", not {brief(given)}'
            )
        parts = [Expression(str(text), ("x", "y", "z")) for text in texts]

        def function(points: Floats) -> Floats:
            x, y, z = points.T
            return np.column_stack([part.evaluate(x=x, y=y, z=z) + 0 * x for part in parts])

        return cls(", ".join(part.text for part in parts), function)

    def on(self, grid: Grid) -> Complexes:
        """wᵖ·tanh(|w|ᵖ)/|w|ᵖ, for the tangential part of w."""
        points = grid.model.unscaled(grid.points)
        try:
            vectors = np.broadcast_to(np.asarray(self.function(points.copy()), float), points.shape)
        except Exception as error:
            raise InputError(
                f"the initial field must give a vector for each of points {points.shape}, "
                f"but failed with {type(error).__name__}: {error}"
            ) from error
        if not (is_finite := np.isfinite(vectors).all(axis=1)).all():
            place = "({:.3g}, {:.3g}, {:.3g})".format(*points[is_finite.argmin()])
            raise InputError(f"the initial field is not finite at {place}")
        w, p = to_complex(vectors, grid.normals), grid.model.symmetry
        if np.abs(w).max() <= 1e-9 * np.abs(vectors).max():
            raise InputError("the initial field has no part that is tangent to the surface")
        return direction(w) ** p * np.tanh(np.minimum(np.abs(w), 100) ** p)


def _split(text: str) -> list[str]:
    """At the commas that no bracket encloses. One pair of brackets may enclose them all."""
    depths = np.cumsum([(letter in "([") - (letter in ")]") for letter in text])
    commas = [found.start() for found in re.finditer(",", text) if not depths[found.start()]]
    if not commas and (inner := re.fullmatch(r"\s*[(\[](.*)[)\]]\s*", text)):
        return _split(inner[1])
    return [text[a + 1 : b] for a, b in zip([-1, *commas], [*commas, len(text)], strict=True)]


def from_state(grid: Grid, start: State, core: float) -> Complexes:
    """A result's field. Where it has no finite cores, its defects are given some."""
    director, order = start.sample(grid.model.unscaled(grid.points), order=True)
    phase = direction(to_complex(director, grid.normals)) ** grid.model.symmetry
    if start.inputs.get("model") == "finite":
        return order * phase
    return phase * _cores(grid, start.defects, core)


def from_defects(grid: Grid, defects: Sequence[Defect], core: float) -> Complexes:
    """The smoothest field with the given `defects`."""
    model = grid.model
    turns = np.array([round(defect.charge * model.symmetry) for defect in defects], dtype=np.int64)
    total, needed = turns.sum() / model.symmetry, model.surface.euler_characteristic
    if total != needed and not grid.has_loose_rim:
        raise InputError(
            f"the charges sum to {total:g}, but must sum to the Euler characteristic, {needed}"
        )
    phase = phase_with_windings(grid, model.scaled(positions(defects)), turns, core)
    return phase * _cores(grid, defects, core)


def _cores(grid: Grid, defects: Sequence[Defect], core: float) -> Floats:
    order = np.ones(grid.count)
    for place in grid.model.scaled(positions(defects)):
        order *= modulus(norm(grid.points - place), core)
    return order


def random_field(grid: Grid, seed: int, core: float) -> Complexes:
    """Weak order that is uniform over a few cores, as after a quench. It is mesh-independent."""
    random, z = np.random.default_rng(seed), np.zeros(grid.count, dtype=complex)
    for axis in unit(random.normal(size=(_DIRECTIONS, 3))):
        waves = random.normal(size=(3, _WAVES)) / (_CORES_PER_RADIAN * core * math.sqrt(2))
        amplitudes = random.normal(size=(_WAVES, 2)) @ [1, 1j]
        noise = np.cos(grid.points @ waves + random.uniform(0, 2 * math.pi, _WAVES)) @ amplitudes
        z += noise * to_complex(axis, grid.normals) ** grid.model.symmetry
    return direction(z) * np.tanh(np.abs(z) / math.sqrt(_DIRECTIONS * _WAVES))
