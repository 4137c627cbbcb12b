"""The fields that a model solves for. The built-in ones are declared as a user's are."""

import copy
import math
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any, Self

from femshell.errors import InputError, boolean, brief, positive, whole
from femshell.material import Rim, function_name
from femshell.model.functions import PointFunction

ORDER = "order"
"""The name of the first unknown, whose defects a result lists."""

# A result's own arrays, and the colours of its pictures.
_TAKEN = (
    *(ORDER, "director", "planar_director", "n", "m", "points", "normals", "velocity", "speed"),
    *("energy", "energy_density", "curvature", "shape", "field", "defects"),
)


class Unknown:
    """A field that turns `spin` times as fast as its frame: a real number for 0, or else complex.

    The attributes from `mean` on are measured from the energy, and keep the method free of units.
    """

    name: str
    spin: int
    initial: PointFunction | None = None
    rim: PointFunction | Rim | None = None
    mobility: float = 1.0
    conserved: bool = False
    source: Callable[..., Any] | None = None
    is_of_lower_degree: bool = False
    """Whether its elements have one degree less than the others', as a pressure's must."""
    mean: float = 0.0
    """That of a scalar's initial values."""
    preferred: float = 0.0
    """The uniform value of a scalar that costs least."""
    amplitude: float = 1.0
    """Its usual variation. The discrete field is measured in this."""
    weight: float = 1.0
    """Its stiffness in that measure, over the order's."""
    healing_length: float = math.inf
    """The width of its interfaces or cores, in the surface's size."""

    def __init__(self, name: str, spin: int, mobility: float) -> None:
        if not isinstance(name, str):
            raise InputError(f"the name of an unknown is a text, not {brief(name)}")
        self.name, self.spin = name, spin
        self.mobility = positive(f"the mobility of {name}", mobility)

    @property
    def parts(self) -> int:
        return 2 if self.spin else 1

    def changed(self, **attributes: Any) -> Self:
        """A copy with other values of some `attributes`."""
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def record(self) -> dict[str, Any]:
        """What a report's inputs say of it."""
        rim = self.rim.degrees if isinstance(self.rim, Rim) else self.rim and self.rim.name
        return {
            "name": self.name,
            "kind": type(self).__name__.lower(),
            "symmetry": self.spin,
            "initial": self.initial and self.initial.name,
            "rim": rim,
            "mobility": self.mobility,
            "conserved": self.conserved,
            "source": self.source and function_name(self.source, "function"),
        }

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"

    def _function(self, what: str, given: Any) -> PointFunction | None:
        if self.spin and isinstance(given, Real) and given == 0:
            given = (0, 0, 0)
        what = f"the {what} value of {self.name}"
        return None if given is None else PointFunction.of(what, given, bool(self.spin))


class Scalar(Unknown):
    """A number at each point, such as a concentration.

    Args:
        name: In a term it is `at[name]`, and its gradient is `at.grad(name)`.
        initial: A number, a formula in x, y and z, or a function of points (n, 3).
        rim: The same, for the value to hold on the rims. They are otherwise free.
        conserved: Whether it keeps its integral. In `solve` that is the integral of `initial`.
        mobility: M, in ∂c/∂t = −Mμ, or ∇·(M∇μ) if it is conserved.
        source: A function of `at`, like a term, that is added to ∂c/∂t.
    """

    def __init__(
        self,
        name: str,
        initial: Any = 0,
        *,
        rim: Any = None,
        conserved: bool = False,
        mobility: float = 1.0,
        source: Callable[..., Any] | None = None,
    ) -> None:
        super().__init__(name, 0, mobility)
        self.initial = self._function("initial", 0 if initial is None else initial)
        self.rim, self.conserved = self._function("rim", rim), boolean("conserved", conserved)
        if source is not None and (not callable(source) or hasattr(source, "ufl_shape")):
            raise InputError(f"the source of {name} is a function of `at`, not {brief(source)}")
        self.source = source


class Vector(Unknown):
    """A vector that is tangent to the surface, such as a polarisation.

    Args:
        name: In a term it is `at[name]`, and its covariant gradient is `at.grad(name)`.
        initial: 0, three numbers or formulae in x, y and z, or a function of points (n, 3). Only
            the tangential part counts.
        rim: The same, for the value to hold on the rims. They are otherwise free.
        mobility: M, in ∂w/∂t = −M δF/δw.
    """

    def __init__(
        self, name: str, initial: Any = 0, *, rim: Any = None, mobility: float = 1.0
    ) -> None:
        super().__init__(name, 1, mobility)
        self.initial = self._function("initial", 0 if initial is None else initial)
        self.rim = self._function("rim", rim)


class Order(Unknown):
    """A p-atic order, with defects of its own.

    Args:
        name: In a term, `at[name]` has `z`, `Dz`, `order_squared`, `alignment` and so on.
        symmetry: p, from 1 to 6.
        initial: A vector field along which it starts, given as for a `Vector`. By default random.
        rim: "tangent", "normal", degrees from the rim's outward normal, or such a vector field.
            The rims are otherwise free.
        mobility: Its mobility, where that of the first order is 1.
    """

    def __init__(
        self,
        name: str,
        symmetry: int = 2,
        *,
        initial: Any = None,
        rim: Any = None,
        mobility: float = 1.0,
    ) -> None:
        super().__init__(name, whole(f"the symmetry of {name}", symmetry, 1, 6), mobility)
        self.initial = self._function("initial", initial)
        if isinstance(rim, Real) or isinstance(rim, str) and "," not in rim:
            anchoring = Rim.checked(rim, None)  # type: ignore[arg-type]
            self.rim = None if anchoring.is_free else anchoring
        else:
            self.rim = self._function("rim", rim)


def checked_unknowns(given: Any) -> tuple[Unknown, ...]:
    """A user's unknowns, whose names must be free."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    unknowns, names = tuple(given) if is_list else () if given is None else (given,), set()
    for unknown in unknowns:
        if not isinstance(unknown, Unknown):
            raise InputError(f"an unknown is a Scalar, a Vector or an Order, not {brief(unknown)}")
        if not unknown.name.isidentifier():
            raise InputError(
                f"an unknown's name is a word of letters, digits and _, not {unknown.name!r}"
            )
        if unknown.name in _TAKEN:
            raise InputError(f"the name {unknown.name} is femshell's own: rename that unknown")
        if unknown.name in names:
            raise InputError(f"two unknowns have the name {unknown.name}")
        names.add(unknown.name)
    return unknowns
