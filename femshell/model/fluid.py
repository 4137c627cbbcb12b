"""The constants of the flow."""

import math
from dataclasses import dataclass, replace

from femshell.errors import LARGEST, InputError, finite, non_negative, positive, within

# Of η + Γ·size². Time steps shrink with it, and below this a run would never end.
_LEAST_DRAG = 1e-9
# Its square multiplies the order's mobility, and more would round the relaxation away.
_LARGEST_ALIGNMENT = 1e8


@dataclass(frozen=True)
class Fluid:
    """η, ζ, Γ and λ of docs/time.md, for a rotational viscosity of 1."""

    viscosity: float = 1.0
    activity: float = 0.0
    friction: float = 0.0
    alignment: float = 0.0

    @classmethod
    def checked(
        cls, viscosity: object, activity: object, friction: object, alignment: object, symmetry: int
    ) -> "Fluid | None":
        """From a user's values. Without a viscosity or an activity nothing flows."""
        fluid = cls(
            1.0 if viscosity is None else positive("the viscosity", viscosity),
            0.0 if activity is None else finite("the activity", activity),
            non_negative("the friction", friction),
            within("the flow alignment", alignment, -_LARGEST_ALIGNMENT, _LARGEST_ALIGNMENT),
        )
        if symmetry != 2 and (fluid.activity or fluid.alignment):
            raise InputError(
                f"activity and flow alignment need a nematic, and this order is {symmetry}-fold"
            )
        if viscosity is not None or activity is not None:
            return fluid
        if fluid.friction or fluid.alignment:
            raise InputError(
                "friction and alignment act on a flow: give a viscosity or an activity"
            )
        return None

    def scaled(self, length: float, k: float) -> "Fluid":
        """For lengths in `length` and times in length²/k. Refuses a flow that nothing resists."""
        area = length**2
        least = _LEAST_DRAG - self.friction * area
        within("the viscosity", self.viscosity, least, LARGEST, "without more friction")
        return replace(self, activity=self.activity * area / k, friction=self.friction * area)

    def active_length(self, k: float) -> float:
        """√(k/|ζ|), over which the active stress bends the director."""
        return math.sqrt(k / abs(self.activity)) if self.activity else math.inf

    def backflow(self, wavenumber: float) -> float:
        """The most that flow adds to the director's mobility of 1, up to a `wavenumber`."""
        return (1 + abs(self.alignment)) ** 2 / (
            4 * (self.viscosity + self.friction / wavenumber**2)
        )
