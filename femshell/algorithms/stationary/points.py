"""A point of a branch, and the curve between two of them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from femshell.algorithms.stationary.corrector import Direction, tangent
from femshell.algorithms.stationary.linearisation import Linearisation
from femshell.algorithms.stationary.systems import Configuration, Systems, transferred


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
    wear_rate: float
    """That of the cells, by u."""

    @classmethod
    def of(cls, linear: Linearisation, rough: Direction) -> "BranchPoint":
        """At the state of `linear`, in the sense of a `rough` tangent."""
        modes = linear.find_neutral(apart_from=rough.unit(linear.state).dx)
        state, along = linear.state, tangent(linear, rough)
        eigenvalues = {number: mode.eigenvalue for number, mode in modes.items()}
        wear_rate = linear.systems.wear(state, linear.nudged) / abs(linear.nudged.u - state.u)
        return cls(state, along, linear.index, eigenvalues, linear.slope, wear_rate)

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
        start, tangents = transferred(a.x, a.grid, b.grid), (first.tangent.on(a, b), last.tangent)
        chord = Direction(b.x - start, b.u - a.u)
        self.length = chord.product(chord, b) ** 0.5
        self._x = CubicHermiteSpline([0, 1], [start, b.x], [self.length * t.dx for t in tangents])
        self.u = CubicHermiteSpline([0, 1], [a.u, b.u], [self.length * t.du for t in tangents])

    def state(self, s: float) -> Configuration:
        a, b = self.first.state, self.last.state
        multipliers = a.multipliers + s * (b.multipliers - a.multipliers)
        return self.systems.at(replace(b, x=self._x(s), multipliers=multipliers), float(self.u(s)))

    def direction(self, s: float, state: Configuration) -> Direction:
        """The derivative by s, on the cells of a `state`."""
        return Direction(self._x(s, 1), float(self.u(s, 1))).on(self.last.state, state)

    def turning(self) -> float:
        """Where u turns back."""
        roots = self.u.derivative().roots(extrapolate=False)
        return float(roots[0]) if np.size(roots) else 0.5
