"""How far the truth may lie from the fitted unknowns, given that the points are within the rims."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from femshell.arrays import Floats
from femshell.studies.fit.inequalities import Inequalities

# The chance, beforehand, that some points lie beyond a rim, as noisy positions do. A larger one
# widens all bars a little; a smaller one asks more evidence before it distrusts the rims.
_OVERHANG = 0.05
# At this chance afterwards the rims are ignored. Less widens bars; more integrates far tails.
_CERTAIN = 0.999
# In radians. Walls that differ by less count as one. More distrusts the rims sooner, less later.
_PARALLEL = 0.1


@dataclass(frozen=True)
class Posterior:
    """The mean square `misses` of the unknowns, as a matrix, and the chance of an `overhang`."""

    misses: Floats
    overhang: float

    @classmethod
    def of(cls, step: Floats, covariance: Floats, bounds: Inequalities) -> "Posterior":
        """From a Gaussian about the `step` that the data still ask for, cut down to the `bounds`.

        The further the step breaks them, the less they are believed.
        """
        free, first = covariance + np.outer(step, step), len(step) - bounds.rows.shape[1]
        if first == len(step):
            return cls(free, 0.0)
        root = np.linalg.cholesky(covariance[first:, first:])
        region = bounds.about(step[first:], root)
        overhang = _OVERHANG / (_OVERHANG + (1 - _OVERHANG) * _p_value(region))
        if overhang > _CERTAIN:
            return cls(free, overhang)
        shift, spread = region.gaussian_moments()
        gains = np.linalg.solve(root, covariance[first:]).T
        mean, rest = step + gains @ shift, covariance - gains @ gains.T
        within = rest + gains @ spread @ gains.T + np.outer(mean, mean)
        return cls(overhang * free + (1 - overhang) * within, overhang)


def _p_value(region: Inequalities) -> float:
    """At most how often a standard Gaussian about a point of the `region` strays as far as 0 has.

    It has a degree of freedom for each direction in which walls are within a standard deviation.
    """
    if (nearest := region.nearest()) is None:
        return 0.0
    walls = region.about(nearest).normalised()
    sizes = np.linalg.svd(walls.rows[walls.upper < 1], compute_uv=False)
    return float(chdtrc(max(np.count_nonzero(sizes > _PARALLEL), 1), nearest @ nearest))
