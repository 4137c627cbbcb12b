"""A point of a branch, and the curve between two of them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from femshell.algorithms.defect_motion.displacement import Advection
from femshell.algorithms.stationary.corrector import Direction, tangent
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.systems import Configuration, Systems, transferred
from femshell.arrays import Floats
from femshell.discretisation.values import Values

# In cores. Less comes from projecting the nodes on another surface.
_LEAST_SLIDE = 0.05


@dataclass(frozen=True)
class BranchPoint:
    """A stationary `state`, with the unit `tangent` of its branch and its `index`."""

    state: Configuration
    tangent: Direction
    index: int
    eigenvalues: dict[int, float]
    """Those nearest to 0, by their number from the lowest."""
    slope: float
    """Of the energy, by u."""
    deformation_rate: float
    """That of the cells, by u."""

    @classmethod
    def of(cls, linear: Linearisation, rough: Direction) -> "BranchPoint":
        """At the state of `linear`, in the sense of a `rough` tangent."""
        modes = linear.find_neutral(apart_from=rough.unit(linear.state).dx)
        state, along = linear.state, tangent(linear, rough)
        eigenvalues = {number: mode.eigenvalue for number, mode in modes.items()}
        rate = linear.systems.deformation(state, linear.nudged) / abs(linear.nudged.u - state.u)
        return cls(state, along, linear.index, eigenvalues, linear.slope, rate)

    @property
    def reversed(self) -> "BranchPoint":
        return replace(self, tangent=self.tangent * -1)

    def on(self, state: Configuration) -> "BranchPoint":
        """The same point, given as a `state` on other cells."""
        return replace(self, state=state, tangent=self.tangent.on(self.state, state))


class Segment:
    """The cubic curve from s = 0 at a `first` point to 1 at a `last`, on the last one's cells."""

    def __init__(self, systems: Systems, first: BranchPoint, last: BranchPoint) -> None:
        self.systems, self.first, self.last = systems, first, last
        a, b = first.state, last.state
        start, self._shifts = transferred(a.x, a.grid, b.grid), self._slide(a, b)
        # The nodes move evenly, and see the values change by that too.
        seen = [Direction(self._advected(each), 0.0).on(each, b) for each in (a, b)]
        tangents = first.tangent.on(a, b), last.tangent
        chord = Direction(b.x - start, b.u - a.u) + (seen[0] + seen[1]) * -0.5
        self.length = chord.product(chord, b) ** 0.5
        rates = [t * self.length + more for t, more in zip(tangents, seen, strict=True)]
        self._x = CubicHermiteSpline([0, 1], [start, b.x], [rate.dx for rate in rates])
        self.u = CubicHermiteSpline([0, 1], [a.u, b.u], [rate.du for rate in rates])

    def state(self, s: float) -> Configuration:
        a, b = self.first.state, self.last.state
        multipliers = a.multipliers + s * (b.multipliers - a.multipliers)
        state = replace(b, x=self._x(s), multipliers=multipliers)
        state = state if self._shifts is None else state.slid((s - 1) * self._shifts)
        return self.systems.at(state, float(self.u(s)))

    def direction(self, s: float, state: Configuration) -> Direction:
        """The derivative by s, at a `state` there."""
        along = Direction(self._x(s, 1), float(self.u(s, 1))).on(self.last.state, state)
        return Direction(along.dx - self._advected(state), along.du)

    def _slide(self, a: Configuration, b: Configuration) -> Floats | None:
        """How far the nodes have moved with the cores, if they have."""
        if a.grid.cells is not b.grid.cells or a.grid.points is b.grid.points:
            return None
        shifts = b.grid.points - self.systems.at(a, b.u).grid.points
        return shifts if b.system.largest(shifts) > _LEAST_SLIDE * b.system.core else None

    def _advected(self, state: Configuration) -> Values:
        return 0 * state.x if self._shifts is None else Advection(state.grid, state.x)(self._shifts)

    def turning(self) -> float:
        """Where u turns back."""
        roots = self.u.derivative().roots(extrapolate=False)
        return float(roots[0]) if np.size(roots) else 0.5
