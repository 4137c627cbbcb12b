"""What defects cost at least, and so whether more of them could lower the energy."""

import numpy as np

from femshell.discretisation.sharp.defects import ChartDefects
from femshell.discretisation.sharp.settings import SharpSettings
from femshell.surfaces.analytic.chart import disc_quadrature


def least_cost(settings: SharpSettings, charge: float) -> float:
    """A defect's energy between its core and a tenth of the disc."""
    least, most = settings.stiffnesses.min(axis=0), settings.stiffnesses.max(axis=0)
    # A whole charge can be all splay or all bend. A half one always has some of each.
    softer = 1 - ((most - least) / (most + least)) ** (1 if charge == round(charge) else 2)
    return float(
        np.pi * np.min(softer * (most + least) / 2) * charge**2 * np.log(0.1 / settings.core)
    )


def pair_might_pay(settings: SharpSettings, defects: ChartDefects, energy: float) -> bool:
    """Whether the part of the `energy` that a new pair of defects might remove exceeds its cost."""
    slips = settings.rim.strength is not None and not defects.suit_the_rim
    if slips or defects.pinned.any():
        return False  # the strain is of the user's own making
    single = 1 / settings.model.symmetry
    spare = energy - sum(least_cost(settings, q) for q in [*defects.charges, single, -single])
    return spare > least_undistorted_energy(settings)


def least_undistorted_energy(settings: SharpSettings) -> float:
    """The energy if the director could take its best direction everywhere at no cost."""
    s, weights = disc_quadrature(16)
    patch = settings.chart(s)
    density, phases = settings.density_at(patch), np.exp(2j * np.pi * np.arange(16) / 16)
    return float(np.min([density.values(z) for z in phases], axis=0) * patch.area @ weights)
