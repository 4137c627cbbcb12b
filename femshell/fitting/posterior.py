"""How far the truth may lie from the fitted unknowns, given that the points are within the rims."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from femshell.arrays import Floats
from femshell.fitting.inequalities import Inequalities

# The chance, beforehand, that some points do lie beyond a rim. A larger one widens all bars a
# little; a smaller one asks more evidence of the directors before it distrusts the rims.
_OVERHANG = 0.002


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
        nearest = region.nearest()
        surprise = 0.0 if nearest is None else chdtrc(len(root), nearest @ nearest)
        overhang = _OVERHANG / (_OVERHANG + (1 - _OVERHANG) * surprise)
        if overhang > 1 - _OVERHANG:
            return cls(free, overhang)
        shift, spread = region.gaussian_moments()
        gains = np.linalg.solve(root, covariance[first:]).T
        mean, rest = step + gains @ shift, covariance - gains @ gains.T
        within = rest + gains @ spread @ gains.T + np.outer(mean, mean)
        return cls(overhang * free + (1 - overhang) * within, overhang)
