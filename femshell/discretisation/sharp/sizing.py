"""The edge lengths of the meshes on which the search runs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femshell.arrays import Floats
from femshell.discretisation.probing.features import NODES, narrow_features
from femshell.discretisation.sharp.defects import ChartDefects
from femshell.discretisation.sharp.settings import SharpSettings, sites_of
from femshell.surfaces.analytic.chart import disc_grid
from femshell.surfaces.meshing.disc_mesh import SizeMap, mesh_disc, resolving_sizes

# The edges on a rim where the director slips, in anchoring lengths per unit of `size`. This gives
# energies to about 0.01 k. Longer ones misrank the minima; shorter ones slow every start.
_SLIP_EDGE = 5.0


@dataclass(frozen=True)
class LayoutSizing:
    """`size` is the longest edge, in the chart."""

    settings: SharpSettings
    size: float

    def __call__(self, defects: ChartDefects) -> SizeMap:
        slips = self.settings.rim.strength is not None and not defects.suit_the_rim
        return self._with_fine_rim if slips else self.plain

    @cached_property
    def plain(self) -> SizeMap:
        return SizeMap(self._resolving())

    @cached_property
    def _with_fine_rim(self) -> SizeMap:
        """Charge that the defects lack makes the director slip on a weak rim, over about k/w."""
        settings, s = self.settings, disc_grid(SizeMap.LINES)[1].ravel()
        length = (
            settings.stiffnesses.min() * settings.model.energy_unit / (settings.rim.strength or 0)
        )
        stretch = np.abs(settings.surface.survey.push(1j * np.exp(1j * np.angle(s))))
        on_rim = np.where(np.abs(s) > 0.98, _SLIP_EDGE * self.size * length / stretch, np.inf)
        return SizeMap(np.minimum(self._resolving(), on_rim))

    def _resolving(self) -> Floats:
        sizes = np.minimum(self.size, resolving_sizes(self.settings.surface.survey, 2 * self.size))
        return sizes if self.settings.model.energy.is_uniform else self._with_features(sizes)

    def _with_features(self, sizes: Floats) -> Floats:
        """The `sizes`, made short enough for the narrow features of a stiffness or a term."""
        settings, chart, survey = self.settings, self.settings.chart, self.settings.surface.survey
        s, triangles, _ = mesh_disc(SizeMap(sizes))
        places = s[triangles] @ np.column_stack([1 - NODES.sum(axis=1), NODES]).T
        nodes = chart.positions(places.ravel() * (1 - 1e-9)).reshape(-1, len(NODES), 3)
        sites, spacing = sites_of(chart(s[triangles].mean(axis=1))), 2 / (SizeMap.LINES - 1)
        features = narrow_features(settings.model, nodes, sites, settings.core, spacing)
        return np.minimum(sizes, features.longest(survey.position) / np.maximum(*survey.stretches))
