"""The penalty that keeps the order winding round a pin, beside the constraint z = 0 on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from ufl.core.expr import Expr

from femshell.arrays import Floats, norm
from femshell.field import Defect
from femshell.model.complex_numbers import times_i
from femshell.model.energy import Term
from femshell.model.local import At

PINNING = "pinning"

# In the stiffness at the pin. More holds against larger forces, and magnifies the mesh's error.
_STRENGTH = 60.0
# How far a single turn's rate ∂θ/∂φ may depart from 1 on a loose pin. Unequal constants and fields
# make a core uneven, while at 1 the winding would no longer be held.
_UNEVENNESS = 0.7
# In cores, for a single turn. Pins are at least twice as far apart.
_RADIUS = 2.0


@dataclass(frozen=True)
class Pins:
    """Pinned `defects`, where the surface has these `normals` and the energy these `stiffnesses`.

    A pin with a `looseness` of 0 keeps its core round. With 1 it leaves the core its own shape, and
    so costs nothing where no force acts, but it yields further to a force.
    """

    defects: Sequence[Defect]
    normals: Floats
    stiffnesses: Floats
    looseness: Floats

    @property
    def term(self) -> Term:
        return Term(PINNING, self._density, is_penalty=True)

    def _density(self, at: At) -> Expr:
        """A penalty on |∂z/∂φ − inz|², for the angle φ round a pin of n turns."""
        places = np.array([pin.position for pin in self.defects])
        turns = np.round([pin.charge * at.symmetry for pin in self.defects])
        # A multiple charge would use any freedom to split.
        freedom = _UNEVENNESS * self.looseness * (np.abs(turns) == 1)
        data = np.column_stack([self.normals, turns, self.stiffnesses, freedom])

        def from_nearest_pin(points: Floats) -> Floats:
            nearest = np.argmin([norm(points - place) for place in places], axis=0)
            return np.column_stack([points - places[nearest], data[nearest]])

        *vectors, n, stiffness, allowed = at.function(from_nearest_pin, 9)
        away, axis = ufl.as_vector(vectors[:3]), ufl.as_vector(vectors[3:])
        around, cosine = ufl.cross(axis, away), ufl.dot(axis, at.normal)
        # Parallel transport round the pin falls behind by the curvature that it encloses.
        enclosed = ufl.dot(axis, ufl.cross(at.normal, at.curvature * around))
        rate = n - at.symmetry * enclosed / ufl.max_value(1 + cosine, 0.5)
        misfit = ufl.dot(at.Dz, at.tangential(around)) - rate * times_i(at.z)
        square, free = ufl.dot(misfit, misfit), allowed**2 * at.order_squared
        excess = ufl.max_value(square - free, 0) ** 2 / (square + free + 1e-12)
        # A multiple charge has a wider core, and would split just outside a narrower window.
        radius = _RADIUS * (3 * abs(n) - 1) / 2 * at.core
        window = ufl.max_value(1 - ufl.dot(away, away) / radius**2, 0) ** 2
        # The far side of a thin fold is near the pin, but faces away.
        window *= ufl.max_value(ufl.min_value(1 + 2 * cosine, 1), 0)
        return _STRENGTH / 2 * stiffness / at.core**2 * window * excess
