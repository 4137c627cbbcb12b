"""The one form in which every director field ends, whether solved, simulated or measured."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from femshell.arrays import Floats, Ints, norm


@dataclass(frozen=True)
class Defect:
    """A point defect. `pinned` ones were held in place; `position` is (x, y, z)."""

    charge: float
    position: tuple[float, float, float]
    pinned: bool = False

    @property
    def theta_deg(self) -> float:
        """The polar angle Θ = atan(ρ/|z|) from the nearer pole."""
        x, y, z = self.position
        return math.degrees(math.atan2(math.hypot(x, y), abs(z)))


def positions(defects: Sequence[Defect]) -> Floats:
    return np.reshape([defect.position for defect in defects], (-1, 3))


def charge_label(charge: float) -> str:
    """+1/2, −1/3, +1 and so on."""
    return f"{'−' if charge < 0 else '+'}{Fraction(abs(charge)).limit_denominator(12)}"


def place_text(point: Iterable[float]) -> str:
    """A point for a message."""
    return f"({', '.join(f'{coordinate:z.3g}' for coordinate in point)})"


def mean_theta_deg(defects: Sequence[Defect]) -> float | None:
    return sum(defect.theta_deg for defect in defects) / len(defects) if defects else None


def theta_shift(before: Sequence[Defect], after: Sequence[Defect]) -> float:
    """The most that a defect's Θ differs, in degrees. Infinite if they cannot be paired."""
    if len(before) != len(after):
        return math.inf
    thetas = [sorted(defect.theta_deg for defect in defects) for defects in (before, after)]
    return max((abs(one - other) for one, other in zip(*thetas, strict=True)), default=0.0)


@dataclass(frozen=True)
class DirectorField:
    """A `symmetry`-fold director at the vertices of a triangulated surface.

    Triangles run anticlockwise about the unit `normals`. `director` is a unit vector tangent to
    the surface; any of the p directions will do. `order` runs from 0 to about 1.
    `values` holds more arrays over the points, such as "energy_density" and "planar_director",
    and the user's unknowns by their names.

    Under MPI each rank holds its own triangles and the points that they touch. `point_ids` then
    numbers the points of the whole surface from 0, and a point's copies share a number.
    """

    points: Floats
    triangles: Ints
    normals: Floats
    director: Floats
    order: Floats
    symmetry: int = 2
    values: dict[str, Floats] = field(default_factory=dict)
    point_ids: Ints | None = None

    def of_vectors(self, name: str, symmetry: int) -> "DirectorField":
        """The field whose order and director are the modulus and direction of `values[name]`."""
        vectors = self.values[name]
        modulus = norm(vectors)
        # Where the vector vanishes, any tangent will do.
        director = self.director.astype(float)
        np.divide(vectors, modulus[:, None], out=director, where=modulus[:, None] > 0)
        return replace(self, director=director, order=modulus, symmetry=symmetry, values={})
