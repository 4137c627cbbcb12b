"""The penalty that keeps the order winding round a pin.

A constraint at one point puts the zero of z on the pin, but a strong force could pull the winding
away from it. This penalty prevents that, and is exactly 0 for a core that no force displaces.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from femshell.arrays import Floats, norm
from femshell.energies.complex_numbers import times_i
from femshell.energies.energy import Term
from femshell.energies.local import At
from femshell.field import Defect

PINNING = "pinning"

# In the stiffness at the pin. More holds against larger forces, and slows Newton's method.
_STRENGTH = 60.0
# How far a single turn's rate ∂θ/∂φ may depart from 1 for free. Unequal constants and fields make
# a core uneven, while at 1 the winding would no longer be held.
_UNEVENNESS = 0.7
# In cores, for a single turn. Pins are at least twice as far apart.
_RADIUS = 2.0


def pinning_term(pins: Sequence[Defect], normals: Floats, stiffnesses: Floats) -> Term:
    """For `pins` at which the surface has these `normals` and the energy these `stiffnesses`."""
    places = np.array([pin.position for pin in pins])

    def density(at: At) -> Expr:
        turns = np.round([pin.charge * at.symmetry for pin in pins])
        # A multiple charge would use any freedom to split.
        data = np.column_stack([normals, turns, _UNEVENNESS * (np.abs(turns) == 1), stiffnesses])

        def from_nearest_pin(points: Floats) -> Floats:
            nearest = np.argmin([norm(points - place) for place in places], axis=0)
            return np.column_stack([points - places[nearest], data[nearest]])

        values = list(at.function(from_nearest_pin, 9))
        return _penalty(at, ufl.as_vector(values[:3]), ufl.as_vector(values[3:6]), *values[6:])

    return Term(PINNING, density, is_penalty=True)


def _penalty(at: At, offset: Expr, axis: Expr, n: Expr, allowed: Expr, stiffness: Expr) -> Expr:
    """On the part of |∂z/∂φ − inz| beyond `allowed`·|z|, for the angle φ round the pin's `axis`."""
    around = ufl.cross(axis, offset)
    # Parallel transport round the pin falls behind by the curvature that it encloses.
    cosine = ufl.dot(axis, at.normal)
    enclosed = ufl.dot(axis, ufl.cross(at.normal, at.curvature * around))
    rate = n - at.symmetry * enclosed / ufl.max_value(1 + cosine, 0.5)
    misfit = ufl.dot(at.Dz, at.tangential(around)) - rate * times_i(at.z)
    square, free = ufl.dot(misfit, misfit), allowed**2 * at.order_squared
    excess = ufl.max_value(square - free, 0) ** 2 / (square + free + 1e-8)
    # A multiple charge has a wider core, and would split just outside a narrower penalty.
    radius = _RADIUS * (3 * abs(n) - 1) / 2 * at.core
    # The far side of a thin fold is near the pin, but faces away.
    window = ufl.max_value(1 - ufl.dot(offset, offset) / radius**2, 0) ** 2
    window *= ufl.max_value(ufl.min_value(1 + 2 * cosine, 1), 0)
    return _STRENGTH / 2 * stiffness / at.core**2 * window * excess
