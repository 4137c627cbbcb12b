"""The energy of a map from a curved grid to a flat sheet, as a function of its values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femshell.arrays import Floats
from femshell.discretisation.grid import Grid
from femshell.discretisation.least_squares import StrainSystem
from femshell.discretisation.objective import Point
from femshell.discretisation.values import Values
from femshell.model import flattening


class FlatteningSystem(StrainSystem):
    """For natural `stretches`. The angle is the last column plus `windings` (cells, points)."""

    metric = [(1.0, 0.2)] * 3

    def __init__(self, grid: Grid, stretches: Sequence[float], windings: Floats) -> None:
        energy = flattening.flattening_energy(grid.model.unknowns, stretches)
        super().__init__(grid.with_model(replace(grid.model, energy=energy)), 1.0)
        self.stress_free, self._stretches, self._windings = (
            flattening.no_strain,
            stretches,
            windings,
        )
        self._bulk.set_function(flattening.winding, windings[..., None])

    def strains(self, x: Values) -> Floats:
        values, slopes = self.jets(x)
        angles = values[2] + self._windings
        return np.stack(flattening.flattening_strains(angles, [*slopes], self._stretches, np), -1)

    def scale(self, point: Point) -> float:
        return abs(point.value) + 1e-6

    def regularisation(self, scale: float) -> float:
        return 0.01 * scale
