"""The constants of the flow."""

from dataclasses import dataclass
from typing import Any

from femshell.errors import LARGEST, InputError, within
from femshell.material import function_name
from femshell.model.functions import PointFunction
from femshell.model.parameters.values import Arguments

# Of η + Γ·size². Time steps shrink with it, and below this a run would never end.
_LEAST_DRAG = 1e-9


@dataclass(frozen=True)
class Fluid:
    """η, ζ, Γ and λ of docs/time.md, for a rotational viscosity of 1."""

    viscosity: float = 1.0
    activity: Any = 0.0
    """A float, a `PointFunction`, or a user's function of `at`."""
    friction: float = 0.0
    alignment: float = 0.0

    @classmethod
    def of(cls, values: Arguments) -> "Fluid | None":
        """Without a viscosity, an activity or a free shape nothing flows."""
        viscosity, activity, symmetry = values["viscosity"], values["activity"], values["symmetry"]
        fluid = cls(viscosity or 1.0, activity or 0.0, values["friction"], values["alignment"])
        if symmetry != 2 and (fluid.activity or fluid.alignment):
            raise InputError(
                f"activity and flow alignment need a nematic, and this order is {symmetry}-fold"
            )
        if viscosity is not None or activity is not None or values["bending"] is not None:
            least = _LEAST_DRAG - fluid.friction * values.surface.size**2
            within("the viscosity", fluid.viscosity, least, LARGEST, "without more friction")
            return fluid
        if fluid.friction or fluid.alignment:
            raise InputError(
                "friction and alignment act on a flow: give a viscosity or an activity"
            )
        return None

    def record(self) -> dict[str, Any]:
        """What a report's inputs say of it."""
        activity = self.activity
        if isinstance(activity, PointFunction):
            activity = activity.name
        elif callable(activity):
            activity = f"the function {function_name(activity)}"
        return vars(self) | {"activity": activity}

    def backflow(self, wavenumber: float) -> float:
        """The most that flow adds to the director's mobility of 1, up to a `wavenumber`."""
        return (1 + abs(self.alignment)) ** 2 / (
            4 * (self.viscosity + self.friction / wavenumber**2)
        )
