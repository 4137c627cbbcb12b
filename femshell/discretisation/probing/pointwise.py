"""An energy's density at given points, for any values of the unknowns and their derivatives."""

from typing import Any

import numpy as np

from femshell.arrays import Complexes, Floats
from femshell.discretisation import charts
from femshell.discretisation.assembler import Integral, Terms
from femshell.discretisation.cell_loops import CellField
from femshell.discretisation.sites import Sites
from femshell.discretisation.values import at_rest, columns, split
from femshell.model.energy import Energy
from femshell.model.unknowns import Unknown


class Pointwise:
    """The density of an `energy` at `sites`, for a `core` and in a `unit`.

    To the assembler each site is a cell, whose three nodes hold a value and its two derivatives.
    Unknowns other than the order are at rest until they are `set`.
    """

    def __init__(self, energy: Energy, sites: Sites, core: float, unit: float) -> None:
        count, self._unknowns = len(sites), energy.unknowns
        rest = at_rest(energy.unknowns, count)
        self._jets = np.stack([rest, 0 * rest, 0 * rest], axis=1)
        self._parts = split(self._jets, energy.unknowns)
        given = np.full((count, 1, 1 + energy.density.function_count), core, dtype=float)
        if count:
            given[:, 0, 1:] = energy.sampled(sites.position)
        chart = np.zeros((count, charts.WIDTH))
        chart[:, charts.AREA], chart[:, charts.INVERSE] = 1, (1, 0, 0, 1)
        chart[:, charts.MEAN] = sites.mean_curvature
        chart[:, charts.DEVIATOR] = np.column_stack([sites.deviator.real, sites.deviator.imag])
        embedding = [sites.position, sites.first, sites.second] * energy.density.is_embedded
        nodes = np.arange(3 * count, dtype=np.int32).reshape(count, 3)

        def field(unknown: Unknown) -> CellField:
            turns = np.ones(nodes.shape, dtype=complex) if unknown.spin else None
            column = columns(energy.unknowns)[energy.unknowns.index(unknown)].start
            return CellField(column, nodes, turns, np.eye(3).reshape(3, 3, 1))

        data = [given, np.hstack([chart, *embedding])[:, None].copy()]
        self._integral = Integral(energy, unit, field, rest.shape[1], data)

    def set(self, index: int, change: Any, slope: Any = 0) -> None:
        """Put an unknown at a `change` from its mean, in its amplitude, with a `slope` (sites, 2).

        A scalar takes the real parts.
        """
        unknown, part = self._unknowns[index], self._parts[index]
        if not unknown.spin:
            change, slope = unknown.mean / unknown.amplitude + np.real(change), np.real(slope)
        part[:, 0], part[:, 1:] = change, slope

    def values(self, z: Any, dz: Any = 0j, only: Terms = None) -> Floats:
        """The density, or that of `only` some terms. `dz` is (sites, 2), along e₁ and e₂."""
        self.set(0, z, dz)
        return self._integral.values(self._jets.reshape(-1, self._jets.shape[2]), only)[:, 0, 0]


def unit_order(angle: Any, turning: Complexes, symmetry: int) -> tuple[Complexes, Complexes]:
    """z and Dz of a unit director whose `angle` has the covariant gradient `turning`."""
    z = np.exp(1j * symmetry * np.broadcast_to(angle, turning.shape))
    return z, 1j * symmetry * z[:, None] * np.column_stack([turning.real, turning.imag])
