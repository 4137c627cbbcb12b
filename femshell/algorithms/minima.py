"""Local minima, and the rule for when two of them are the same."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from femshell.arrays import Floats, norm
from femshell.field import Defect, positions


@dataclass(frozen=True)
class Minimum[Field]:
    """A `field` in a form that ranks can send each other, and how many `starts` led to it."""

    energy: float
    defects: tuple[Defect, ...]
    field: Field
    starts: int = 1


@dataclass(frozen=True)
class Resolution:
    """The differences of `energy` and of `length` that a mesh's error can explain."""

    energy: float
    length: float

    def are_same(self, one: Minimum, other: Minimum) -> bool:
        """Whether two minima differ only by a symmetry and the mesh's error."""
        is_level = abs(one.energy - other.energy) <= self.energy
        if not is_level or charges(one.defects) != charges(other.defects):
            return False
        shifts = np.abs(spacings(one.defects) - spacings(other.defects))
        return bool(np.all(shifts <= self.length))


def spacings(defects: Sequence[Defect]) -> Floats:
    """All distances between `defects`, in rising order. No rigid motion changes them."""
    places = positions(defects)
    return np.sort(norm(places[:, None] - places)[np.triu_indices(len(places), 1)])


def merged[F](one: Minimum[F], other: Minimum[F]) -> Minimum[F]:
    """The lower of two copies of a minimum, with the starts of both."""
    # Rounding must not choose, or the choice would depend on the number of ranks.
    is_lower = other.energy < one.energy - 5e-5 - 1e-12 * abs(one.energy)
    return replace(other if is_lower else one, starts=one.starts + other.starts)


def charges(defects: Sequence[Defect]) -> list[float]:
    return sorted(round(defect.charge, 6) for defect in defects)
