"""The energy of a director that departs from the rim's easy axis."""

import ufl
from ufl.core.expr import Expr

from femshell.model.local import At


def anchoring(at: At) -> Expr:
    """(W/2p²)|z − z₀|² per unit length. For a nematic it is Rapini and Papoular's (W/2)sin²α."""
    misfit = at.z - at.easy_axis
    return at.anchoring * ufl.dot(misfit, misfit) / (2 * at.symmetry**2)
