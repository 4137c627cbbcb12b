"""The local quantities of which a term of the energy is a function.

A term is called once, with symbols. Each discretisation then puts its own expressions in their
place, so the same term serves them all.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import basix.ufl
import ufl
from ufl.core.expr import Expr

from femshell.arrays import Floats
from femshell.errors import InputError, finite
from femshell.model.complex_numbers import product

type PointFunction = Callable[[Floats], Floats]

DOMAIN = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
# Keeps the derivatives of |z| finite at a defect.
_LEAST_SQUARE = 1e-12


class Primitives(NamedTuple):
    """What a discretisation supplies, in the user's units. All else is derived from these.

    Tangential quantities refer to an orthonormal frame (e₁, e₂), and complex numbers are vectors.
    """

    z: Any = None
    """|z|e^{ipψ}, for the angle ψ of the director from e₁."""
    dz: Any = None
    """Its covariant derivative, with a column for each of e₁ and e₂."""
    square: Any = None
    """|z|²."""
    mean_curvature: Any = None
    deviator: Any = None
    """(S₁₁ − S₂₂)/2 + iS₁₂."""
    position: Any = None
    first: Any = None
    second: Any = None
    """e₁ and e₂."""
    easy_axis: Any = None
    """On a rim, the z that it prefers."""
    anchoring: Any = None
    """On a rim, the strength W."""


class Symbol(ufl.Coefficient):
    """A placeholder for a local quantity."""

    def __init__(self, name: str, shape: tuple[int, ...] = ()) -> None:
        element = basix.ufl.element("Lagrange", "triangle", 1, shape=shape or None)
        super().__init__(ufl.FunctionSpace(DOMAIN, element))
        self.name = name


symbol = functools.cache(Symbol)


_SHAPES = Primitives((2,), (2, 2), (), (), (2,), (3,), (3,), (3,), (2,), ())
SYMBOLS = Primitives(*map(symbol, Primitives._fields, _SHAPES))


class At:
    """UFL expressions for the surface and the order at a point. docs/own-energy.md lists them.

    Args:
        symmetry: p, for p-fold order.
    """

    def __init__(self, symmetry: int) -> None:
        self.symmetry = symmetry
        self.z, self.Dz, self.order_squared = SYMBOLS.z, SYMBOLS.dz, SYMBOLS.square
        self.mean_curvature, self.deviator = SYMBOLS.mean_curvature, SYMBOLS.deviator
        self.position, self.frame = SYMBOLS.position, (SYMBOLS.first, SYMBOLS.second)
        self.easy_axis, self.anchoring = SYMBOLS.easy_axis, SYMBOLS.anchoring
        self.core = symbol("core")
        self.parameters: dict[ufl.Coefficient, float] = {}
        self.functions: dict[ufl.Coefficient, PointFunction] = {}

    def parameter(self, value: float | Sequence[float]) -> Expr:
        """A number or a vector that is never compiled in, even where it is 0 or 1."""
        if hasattr(value, "__len__"):
            return ufl.as_vector([self.parameter(part) for part in value])  # type: ignore[union-attr]
        name = symbol(f"parameter {len(self.parameters)}")
        self.parameters[name] = finite("a term's parameter", value)
        return name

    def function(self, function: PointFunction, size: int | None = None) -> Expr:
        """The values of a NumPy `function` of points (n, 3): n numbers, or n vectors of `size`."""
        name = symbol(f"function {len(self.functions)}", () if size is None else (size,))
        self.functions[name] = function
        return name

    def tangential(self, vector: Any) -> Expr:
        """A Cartesian `vector`'s components along e₁ and e₂."""
        vector = vector if isinstance(vector, Expr) else self.parameter(vector)
        return ufl.as_vector([ufl.dot(vector, axis) for axis in self.frame])

    def alignment(self, vector: Any) -> Expr:
        """|z||v|ᵖ cos p(ψ − φ), where the `vector`'s tangential part v has the angle φ."""
        return ufl.dot(self.z, functools.reduce(product, [self.tangential(vector)] * self.symmetry))

    @functools.cached_property
    def normal(self) -> Expr:
        return ufl.cross(*self.frame)

    @functools.cached_property
    def projector(self) -> Expr:
        """P = I − ν⊗ν."""
        return sum(ufl.outer(axis, axis) for axis in self.frame)

    @functools.cached_property
    def curvature(self) -> Expr:
        """S = ∇ₛν."""
        return self.mean_curvature * self.projector + self._traceless(self.deviator)

    @functools.cached_property
    def order(self) -> Expr:
        """|z|."""
        return ufl.sqrt(self.order_squared + _LEAST_SQUARE)

    @functools.cached_property
    def vector(self) -> Expr:
        """|z|n."""
        self._require("vector", 1)
        return self._cartesian(self.z)

    @functools.cached_property
    def Q(self) -> Expr:
        """|z|(n⊗n − P/2)."""
        self._require("Q", 2)
        return self._cartesian(self.z)

    @functools.cached_property
    def covariant_gradient(self) -> Expr:
        """The tangential part of `gradient`."""
        self._require("gradient", 1, 2)
        return sum(ufl.outer(self._cartesian(self.Dz[:, a]), self.frame[a]) for a in range(2))

    @functools.cached_property
    def gradient(self) -> Expr:
        """The surface gradient of `vector` or `Q`. The last index is the derivative's."""
        tangential, normal = self.covariant_gradient, self.normal
        turned = ufl.dot(self._cartesian(self.z), self.curvature)
        if self.symmetry == 1:
            return tangential - ufl.outer(normal, turned)
        i, j, k = ufl.indices(3)
        leaving = normal[i] * turned[j, k] + normal[j] * turned[i, k]
        return tangential - ufl.as_tensor(leaving, (i, j, k))

    def _cartesian(self, z: Expr) -> Expr:
        first, second = self.frame
        return z[0] * first + z[1] * second if self.symmetry == 1 else self._traceless(z) / 2

    def _traceless(self, number: Expr) -> Expr:
        first, second = self.frame
        along = ufl.outer(first, first) - ufl.outer(second, second)
        return number[0] * along + number[1] * (ufl.outer(first, second) + ufl.outer(second, first))

    def _require(self, name: str, *symmetries: int) -> None:
        if self.symmetry not in symmetries:
            raise InputError(
                f"at.{name} needs symmetry {' or '.join(map(str, symmetries))}, and this order is "
                f"{self.symmetry}-fold: at.z, at.Dz and at.alignment serve any symmetry"
            )
