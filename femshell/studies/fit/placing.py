"""The placement of the data on the surface as unknowns of a fit, and what positions say of it.

The points' heights over the surface give a Gaussian prior, which is wide for any motion in which
they slide along it. The rims bound those motions, since the points lie within them. How far the
points stop short of a rim says nothing, and is left to the directors.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from femshell.analysis.grid import AveragingGrid
from femshell.analysis.placement import Known, Placement
from femshell.arrays import Floats, dot, norm, unit
from femshell.rods import Rods
from femshell.studies.fit.directors import Directors
from femshell.studies.fit.inequalities import Inequalities
from femshell.studies.fit.regression import Prior, Regression
from femshell.studies.fit.uncertainty import NoiseModel
from femshell.surfaces.surface import Surface
from femshell.surfaces.triangles.topology import rim_edges

# The prior's least width, in sizes. More wastes exact positions; less scales the equations badly.
_LEAST_WIDTH = 1e-5
# A point may hang over a rim by this share of the size, and so many times the heights' scatter.
# More wastes what the rims tell; less lets one noisy point settle the placement.
_LEAST_SLACK, _SCATTERS = 1e-4, 3.0
# The heights begin near their best, so more or longer steps would only follow noise along a slide.
# Fewer or shorter ones might not get there.
_MOST_STEPS, _LONGEST_STEP = 8, 0.02
# The points shrink to no less than this share. At 0 they would all meet; more rules out scales.
_LEAST_GROWTH = 0.1


class Placing:
    """Moves `rods` in a `surface`'s coordinates, in all ways that are not `known`.

    A `place` has an unknown for each way, and is 0 where the rods are given. The points depend on
    it linearly. `first` is the likeliest place, by the positions alone.
    """

    def __init__(self, surface: Surface, rods: Rods, known: Known) -> None:
        self._surface, self._rods, self._size = surface, rods, surface.size
        self._pivot, self.count = known.pivot(rods.positions), int(known.free.sum())
        # The shift in sizes and the growth that each unknown makes.
        self._basis = np.eye(4)[:, known.free]
        self._rims = _Rims(surface) if self.count and surface.has_rim else None
        self._mean = self._widths = self.first = np.zeros(self.count)
        self._last = self.first, Directors.of(rods, surface)
        self.noise, self._slack = NoiseModel(self._last[1].points), 0.0
        if self.count:
            self._fit_heights()
            self._fit_within_rims()

    def placement(self, place: Floats) -> Placement:
        """That of the surface among the rods as they were given."""
        *shift, growth = self._basis @ place
        centre = (growth * self._pivot - self._size * np.array(shift)) / (1 + growth)
        return Placement(centre, 1 / (1 + growth))

    def derivatives(self, place: Floats) -> Floats:
        """Those of the placement's centre and scale by each unknown, as (4, unknowns)."""
        here, (*_, growths) = self.placement(place), self._basis
        centre = np.outer(self._pivot - here.centre, growths) - self._size * self._basis[:3]
        return here.scale * np.vstack([centre, -here.scale * growths])

    def directors(self, place: Floats) -> Directors:
        if not np.array_equal(place, self._last[0]):
            rods = replace(self._rods, positions=self._points(place))
            self._last = place, Directors.of(rods, self._surface)
        return self._last[1]

    def rates(self, gradients: Floats, which: np.ndarray | slice = slice(None)) -> Floats:
        """How fast a value at each point changes with each unknown, given its `gradients`."""
        arms = self._rods.positions[which] - self._pivot
        return np.column_stack([self._size * gradients, dot(gradients, arms)]) @ self._basis

    def prior(self, place: Floats) -> Prior:
        return Prior(self._mean - place, self._widths)

    def bounds(self, place: Floats) -> Inequalities:
        """The steps from a `place` that keep the points within the rims, to first order."""
        bounds = Inequalities(-self._basis[3:], 1 - _LEAST_GROWTH + self._basis[3:] @ place)
        if self._rims is None:
            return bounds
        which, overhangs, outward = self._rims.outermost(
            self._points(place), self.directors(place).normals
        )
        rows = self.rates(outward, which) / self._size
        return bounds & Inequalities(rows, self._slack - overhangs / self._size)

    def surrounding(self, place: Floats) -> Inequalities:
        """The `bounds`, with room on all sides of the `place`."""
        return self.bounds(place).widened(_LEAST_SLACK)

    def step(self, place: Floats, within: Callable[[Inequalities], Floats]) -> Floats:
        """The step that `within` takes under the bounds, taken again for the rims' curvature."""
        bounds = self.bounds(place).widened(0)
        step = within(bounds)
        if self._rims is None:
            return step
        change = step[len(step) - self.count :]
        return within(bounds & self.bounds(place + change).about(-change).widened(0))

    def _points(self, place: Floats) -> Floats:
        return self.placement(place).to_surface(self._rods.positions)

    def _heights(self, place: Floats) -> Regression:
        """In sizes, which are small enough to pass for angles."""
        feet = self.directors(place)
        heights = dot(self._points(place) - feet.points, feet.normals) / self._size
        slopes = -self.rates(feet.normals) / self._size
        return Regression(heights, np.ones(len(heights)), slopes, 1)

    def _fit_heights(self) -> None:
        """Set the prior, and turn the unknowns into its principal axes."""
        place, radius = self.first, np.full(self.count, _LONGEST_STEP)
        heights = self._heights(place)
        for _ in range(_MOST_STEPS):
            step = heights.step(Inequalities.box(-radius, radius))
            if np.abs(heights.slopes @ step).max() < _LEAST_WIDTH**2:
                break
            heights = self._heights(place := place + step)
        variances, axes = np.linalg.eigh(self.noise.uncertainty(heights).covariance)
        self._mean = (place + heights.free_step) @ axes
        self._widths = np.sqrt(variances.clip(0) + _LEAST_WIDTH**2)
        self._slack = _LEAST_SLACK + _SCATTERS * float(np.std(heights.angles))
        self._basis, self._last = self._basis @ axes, (place @ axes, self._last[1])
        self.first = place @ axes

    def _fit_within_rims(self) -> None:
        """Move to the nearest place within the bounds, which get more slack until there is one.

        Points that cannot all lie within the rims have noisy positions. So the slack is then
        doubled once more, lest the two outermost of them settle the placement.
        """
        least = self._slack
        while (place := self._nearest_within_rims()) is None:
            self._slack *= 2
        self.first = place
        if self._slack > least:
            self._slack *= 2

    def _nearest_within_rims(self) -> Floats | None:
        """None if that is further off than the heights allow, or by half of the size."""
        place, axes = self.first, np.diag(self._widths.clip(max=0.5 / _SCATTERS))
        for _ in range(3):
            step = self.bounds(place).about(self.first - place, axes).nearest()
            if step is None or norm(step) > _SCATTERS:
                return None
            place = self.first + axes @ step
        return place


class _Rims:
    """A surface's rims, in short stretches."""

    def __init__(self, surface: Surface) -> None:
        self._surface, grid = surface, AveragingGrid.on(surface, surface.size / 12)
        start, end = rim_edges(grid.triangles).T
        along, normals = grid.points[end] - grid.points[start], grid.normals[start]
        self._outward = unit(np.cross(along, normals + grid.normals[end]))
        self._tree = KDTree((grid.points[start] + grid.points[end]) / 2)

    def outermost(self, points: Floats, normals: Floats) -> tuple[np.ndarray, Floats, Floats]:
        """For each stretch: the point that hangs furthest over it, how far, and the way out."""
        feet, facing = self._surface.project_to_rim(points)
        stretch = self._tree.query(feet)[1]
        overhangs = dot(points - feet, self._outward[stretch])
        # Once the surface has turned away, the rim's direction no longer tells in from out.
        (beside,) = np.nonzero(dot(normals, facing) > 0.5**0.5)
        beside = beside[np.argsort(-overhangs[beside])]
        which = beside[np.unique(stretch[beside], return_index=True)[1]]
        return which, overhangs[which], self._outward[stretch[which]]
