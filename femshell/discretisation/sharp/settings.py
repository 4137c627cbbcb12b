"""What stays the same through a solve with sharp cores, and what its energy says of the cores."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from femshell.arrays import Complexes, Floats
from femshell.discretisation.probing.pointwise import Pointwise, unit_order
from femshell.discretisation.sites import Sites
from femshell.material import Rim
from femshell.model.model import Model
from femshell.surfaces.analytic.chart import Chart, Patch, disc_quadrature
from femshell.surfaces.analytic.graph import Graph

# A gradient of the angle at which only the energy's quadratic part counts. At a gentler one the
# other parts would show; at a much steeper one a high power could overflow.
_STEEP = 1e7
# Stiffnesses within this share are equal. More hides an anisotropy; less takes rounding for one.
_EQUAL = 1e-5


@dataclass(frozen=True)
class SharpSettings:
    """A `model` on a `surface`, the radius of its `core`, and the elements' `degree`."""

    model: Model
    surface: Graph
    core: float
    degree: int
    stiffnesses: Floats
    """Near a defect the density is ½κ|∇ψ|². This is κ at sample points, for several directions."""
    has_limit: bool
    """Whether that is all, with κ depending on the place alone. Then a core shrinks exactly."""
    isotropic_terms: list[str]
    """The elastic terms that are just ½κ|∇ψ|², so that one Newton step minimises them."""
    first_cuts: int = 1
    """How finely the layout is cut while the defects are still far from rest."""

    @classmethod
    def of(cls, model: Model, surface: Graph, core: float, degree: int) -> "SharpSettings":
        sites = sample_sites(surface.chart)
        density = Pointwise(model.energy, sites, core, model.energy_unit)
        stiffnesses = _by_direction(model, density, len(sites))
        has_limit = _is_isotropic(stiffnesses)
        # A term that is linear in the gradient gives a hole an energy in proportion to its radius.
        for angle, slope in ((0.3, 1), (0.9, 1j)):
            turning = np.full(len(sites), slope, dtype=complex)
            one, other = (
                density.values(*unit_order(angle, t, model.symmetry)) for t in (turning, -turning)
            )
            has_limit &= bool(np.all(np.abs(one - other) < _EQUAL * stiffnesses.mean(axis=0)))
        isotropic = [
            name
            for name in model.energy.elastic
            if name in model.energy.gradient_terms
            and _is_isotropic(_by_direction(model, density, len(sites), [name]))
        ]
        # Linear elements are too stiff for a search on the bare layout.
        first_cuts = 2 if degree == 1 else 1
        return cls(model, surface, core, degree, stiffnesses[:-1], has_limit, isotropic, first_cuts)

    @property
    def rim(self) -> Rim:
        return self.model.rims[0]

    @property
    def chart(self) -> Chart:
        return self.surface.chart

    def density_at(self, patch: Patch) -> Pointwise:
        return Pointwise(self.model.energy, sites_of(patch), self.core, self.model.energy_unit)

    def core_stiffness(self, centres: Complexes, only: Collection[str] | None = None) -> Floats:
        """κ at the `centres` of defects, or the part of it that `only` some terms give."""
        is_even = self.model.energy.is_uniform and np.ptp(self.stiffnesses) < _EQUAL
        if only is None and is_even or not len(centres):
            return np.full(len(centres), self.stiffnesses[0, 0])
        density = self.density_at(self.chart(centres))
        return _stiffness(self.model, density, len(centres), 0, _STEEP, only)


def sites_of(patch: Patch) -> Sites:
    along = np.ones(len(patch.area), dtype=complex)
    return Sites(
        patch.position, patch.in_space(along), patch.in_space(1j * along), *patch.curvature
    )


def sample_sites(chart: Chart, rings: int = 16) -> Sites:
    return sites_of(chart(disc_quadrature(rings)[0]))


def _by_direction(
    model: Model, density: Pointwise, count: int, only: Collection[str] | None = None
) -> Floats:
    """κ for several directions of the director and its gradient, and last for a steeper one."""
    trials = [(a, np.exp(1j * b) * _STEEP) for a in (0, 1) for b in (0, np.pi / 2, 1, 2)]
    trials.append((0, 10 * _STEEP))
    return np.array([_stiffness(model, density, count, *trial, only) for trial in trials])


def _is_isotropic(stiffnesses: Floats) -> bool:
    return bool(np.all(np.ptp(stiffnesses, axis=0) <= _EQUAL * stiffnesses.mean(axis=0)))


def _stiffness(
    model: Model,
    density: Pointwise,
    count: int,
    angle: float,
    slope: complex,
    only: Collection[str] | None = None,
) -> Floats:
    turnings = (np.full(count, sign * slope, dtype=complex) for sign in (1, -1))
    both = (
        density.values(*unit_order(angle, turning, model.symmetry), only) for turning in turnings
    )
    return np.add(*both) / abs(slope) ** 2
