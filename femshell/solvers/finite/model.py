"""The problem in the solver's own units: lengths in the surface's size, from its middle."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from femshell.arrays import Floats
from femshell.material import Material, Rim
from femshell.surfaces.surface import Surface


@dataclass(frozen=True)
class Model:
    surface: Surface
    material: Material
    rim: Rim
    origin: Floats
    length: float

    @property
    def energy_unit(self) -> float:
        return self.material.stiffness / self.material.symmetry**2

    def scaled(self, points: Floats) -> Floats:
        return (points - self.origin) / self.length

    def unscaled(self, points: Floats) -> Floats:
        return points * self.length + self.origin

    def project(
        self, points: Floats, facing: Floats, on_rim: NDArray[np.bool_]
    ) -> tuple[Floats, Floats]:
        """Scaled points on the surface or its rim, and the normals there, roughly `facing`."""
        landed, normals, inside = self.unscaled(points), np.empty_like(points), ~on_rim
        if inside.any():
            landed[inside], normals[inside] = self.surface.project_facing(
                landed[inside], facing[inside]
            )
        if on_rim.any():
            landed[on_rim], normals[on_rim] = self.surface.project_to_rim(landed[on_rim])
        return self.scaled(landed), normals
