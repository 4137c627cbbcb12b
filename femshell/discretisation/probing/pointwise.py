"""An energy's density at given points, for any values of the order and its derivative."""

import functools
from collections.abc import Collection
from dataclasses import dataclass, fields
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl.core.expr import Expr

from femshell.arrays import Complexes, Floats
from femshell.discretisation.cell_integrals import CellIntegrals
from femshell.model.energy import Density, Energy
from femshell.model.local import Primitives

# The columns of a row: z, Dz, the geometry, the rim's easy axis and strength, and functions.
_DZ, _GEOMETRY, _EASY_AXIS, _FUNCTIONS = 2, 6, 18, 21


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


class Pointwise:
    """The density of an `energy` at `sites`, for a `core` and in a `unit`.

    On a rim, `easy_axis` and `anchoring` give each site's z₀ and W.
    """

    def __init__(
        self,
        energy: Energy,
        sites: Sites,
        core: float,
        unit: float,
        easy_axis: Any = 0j,
        anchoring: Floats | float = 0.0,
    ) -> None:
        self._energy, self._core, self._unit = energy, core, unit
        self._integrals = _integrals(energy.density)
        self._rows = mine = np.zeros((len(sites), _FUNCTIONS + energy.density.function_count))
        curvature = sites.mean_curvature, sites.deviator.real, sites.deviator.imag
        mine[:, _GEOMETRY:_EASY_AXIS] = np.column_stack(
            [*curvature, sites.position, sites.first, sites.second]
        )
        mine[:, _EASY_AXIS], mine[:, _EASY_AXIS + 1] = np.real(easy_axis), np.imag(easy_axis)
        mine[:, _EASY_AXIS + 2] = anchoring
        if len(sites):
            mine[:, _FUNCTIONS:] = energy.sampled(sites.position)

    def values(self, z: Any, dz: Any = 0j, only: Collection[str] | None = None) -> Floats:
        """The density, or that of `only` some terms. `dz` is (sites, 2), along e₁ and e₂."""
        return self._integrals.moments(*self._inputs(z, dz, only))[:, 0]

    def gradients(self, z: Any) -> Complexes:
        """The derivatives by z's two parts, where Dz = 0."""
        return self._integrals.gradients(*self._inputs(z))[:, 0].view(complex)[:, 0]

    def hessians(self, z: Any) -> Floats:
        return self._integrals.hessians(*self._inputs(z))[:, :, 0, :, 0]

    def _inputs(
        self, z: Any, dz: Any = 0j, only: Collection[str] | None = None
    ) -> tuple[Floats, Floats]:
        mine = self._rows
        mine[:, 0], mine[:, 1] = np.real(z), np.imag(z)
        mine[:, _DZ : _DZ + 2], mine[:, _DZ + 2 : _GEOMETRY] = np.real(dz), np.imag(dz)
        return self._rows, self._energy.constants(self._core, self._unit, only)


def unit_order(angle: Any, turning: Complexes, symmetry: int) -> tuple[Complexes, Complexes]:
    """z and Dz of a unit director whose `angle` has the covariant gradient `turning`."""
    z = np.exp(1j * symmetry * np.broadcast_to(angle, turning.shape))
    return z, 1j * symmetry * z[:, None] * np.column_stack([turning.real, turning.imag])


@functools.cache
def _integrals(density: Density) -> CellIntegrals:
    def integrand(z: Expr, data: list[Expr], constants: Expr) -> Expr:
        vector = ufl.as_vector
        primitives = Primitives(
            *(z, ufl.as_matrix([data[0:2], data[2:4]]), ufl.dot(z, z), data[4], vector(data[5:7])),
            *(vector(data[7:10]), vector(data[10:13]), vector(data[13:16])),
            *(vector(data[16:18]), data[18]),
        )
        # The reference triangle has the area ½.
        return 2 * density(primitives, constants, data[_FUNCTIONS - _DZ :])

    element = basix.ufl.element("DG", "triangle", 0)
    width = _FUNCTIONS - _DZ + density.function_count
    return CellIntegrals(element, 1, width, len(density.constants), integrand)
