"""An energy density as a sum of terms, with its numbers kept apart from its form."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from femshell.arrays import Floats
from femshell.errors import InputError
from femshell.model.local import DOMAIN, SYMBOLS, At, PointFunction, Primitives, symbol
from femshell.model.tracing import traced


@dataclass(frozen=True)
class Term:
    """A `density` per unit area, or per unit length of rim. A stiffness scales `elastic` ones.

    A penalty only imposes a constraint, and says nothing of the material.
    """

    name: str
    density: Callable[[At], Any]
    elastic: bool = False
    is_penalty: bool = False


@dataclass(frozen=True)
class Density:
    """The form of an energy, without its numbers. Equal ones share their compiled code."""

    signature: str
    expression: Expr = field(compare=False)
    constants: tuple[ufl.Coefficient, ...] = field(compare=False)
    functions: tuple[ufl.Coefficient, ...] = field(compare=False)
    is_embedded: bool = field(compare=False)
    """Whether it needs the position or the frame, or only the intrinsic geometry and S."""

    @property
    def function_count(self) -> int:
        return sum(int(np.prod(function.ufl_shape)) for function in self.functions)

    def __call__(self, primitives: Primitives, constants: Expr, values: Sequence[Expr]) -> Expr:
        """The density, given what `Energy.constants` and `Energy.sampled` will fill."""
        pairs = zip(SYMBOLS, primitives, strict=True)
        mapping = {name: ufl.as_ufl(value) for name, value in pairs if value is not None}
        mapping |= zip(self.constants, constants, strict=True)
        remaining = iter(values)
        for function in self.functions:
            parts = [next(remaining) for _ in range(int(np.prod(function.ufl_shape)))]
            mapping[function] = ufl.as_vector(parts) if function.ufl_shape else parts[0]
        return ufl.replace(self.expression, mapping)


class Energy:
    """A sum of terms.

    Args:
        terms: The terms, with distinct names.
        symmetry: p, for p-fold order.
        stiffness: A function of points that multiplies the elastic terms.
    """

    def __init__(
        self, terms: Sequence[Term], symmetry: int, stiffness: PointFunction | None = None
    ) -> None:
        at, self._terms, self._stiffness = At(symmetry), terms, stiffness
        self.symmetry, self.names = symmetry, [term.name for term in terms]
        self.elastic = [term.name for term in terms if term.elastic]
        factor = 1 if stiffness is None else at.function(stiffness)
        weights = [symbol(f"weight {index}") for index in range(len(terms))]
        densities = [
            traced(term.name, term.density, at) * (factor if term.elastic else 1) for term in terms
        ]
        expression = sum(weight * each for weight, each in zip(weights, densities, strict=True))
        needs = {
            term.name: set(extract_coefficients(each))
            for term, each in zip(terms, densities, strict=True)
            if not term.is_penalty
        }
        self.physical = list(needs)
        self.gradient_terms = [name for name in needs if SYMBOLS.dz in needs[name]]
        self.is_uniform = {SYMBOLS.position, *at.functions}.isdisjoint(set().union(*needs.values()))
        """Whether the material is the same everywhere."""
        constants, functions = (at.core, *weights, *at.parameters), tuple(at.functions)
        used = extract_coefficients(expression)
        # A form's signature numbers its coefficients, so their meaning must be added.
        meanings = [each.name for each in used], len(constants), len(functions)
        signature = f"{(expression * ufl.dx(DOMAIN)).signature()} {meanings}"
        is_embedded = bool({SYMBOLS.position, SYMBOLS.first, SYMBOLS.second} & set(used))
        self.density = Density(signature, expression, constants, functions, is_embedded)
        self._parameters, self._functions = list(at.parameters.values()), at.functions

    def with_term(self, term: Term) -> "Energy":
        """With one more `term`, which replaces any of its name."""
        others = [each for each in self._terms if each.name != term.name]
        return Energy([*others, term], self.symmetry, self._stiffness)

    def parts(self) -> list["Energy"]:
        """Each term as an energy of its own, the last first."""
        return [Energy([term], self.symmetry, self._stiffness) for term in reversed(self._terms)]

    def constants(self, core: float, unit: float, only: Collection[str] | None = None) -> Floats:
        """The numbers for the energy in a `unit`, or for `only` some of its terms."""
        weights = [(only is None or name in only) / unit for name in self.names]
        return np.array([core, *weights, *self._parameters])

    def sampled(self, points: Floats) -> Floats:
        """The values of the terms' functions at `points` (..., 3), along a last axis."""
        flat, columns = points.reshape(-1, 3), [np.empty((points.size // 3, 0))]
        for name, function in self._functions.items():
            values, shape = np.asarray(function(flat), dtype=float), (len(flat), *name.ufl_shape)
            if values.shape not in (shape, name.ufl_shape):
                raise InputError(
                    f"a function of {len(flat)} points must give an array of shape {shape}, "
                    f"not {values.shape}"
                )
            columns.append(np.broadcast_to(values, shape).reshape(len(flat), -1))
        return np.hstack(columns).reshape(*points.shape[:-1], self.density.function_count)
