"""Points of a surface at which an energy can be tried."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from femshell.arrays import Floats
from femshell.frames import frame


@dataclass(frozen=True)
class Sites:
    """Points of a surface with their frames and curvature, in the user's units."""

    position: Floats
    first: Floats
    second: Floats
    mean_curvature: Floats
    deviator: np.ndarray

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, chosen: Any) -> "Sites":
        return Sites(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @property
    def normal(self) -> Floats:
        return np.cross(self.first, self.second)

    @classmethod
    def flat(cls, points: Floats, normals: Floats) -> "Sites":
        """With no curvature."""
        return cls(points, *frame(normals), np.zeros(len(points)), np.zeros(len(points), complex))
