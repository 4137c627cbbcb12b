"""What the assembler needs to know of a kind of geometry."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ufl.core.expr import Expr

from femshell.arrays import Floats
from femshell.discretisation.grid import Grid
from femshell.model.energy import Density, Energy
from femshell.model.local import Primitives


class LocalGeometry(NamedTuple):
    """UFL expressions at a point, in the user's units."""

    area: Expr
    """That for which the point stands."""
    inverse: Expr
    """∂X_b/∂s_a, for the reference coordinates X and the lengths s along e₁ and e₂."""
    connection: Expr
    """A = e₂·∇e₁."""
    primitives: Primitives
    functions: Sequence[Expr]


class CellGeometry(ABC):
    """Data at the quadrature points of a grid, and what a kernel makes of them."""

    samples = 1
    """So many data stand for each value of a term's functions."""

    @staticmethod
    def unknowns(density: Density) -> Sequence[str]:
        """The names of those that describe the shape, as far as a `density` needs it."""
        return ()

    @staticmethod
    @abstractmethod
    def width(density: Density) -> int:
        """The number of data."""

    @staticmethod
    @abstractmethod
    def data(grid: Grid, density: Density) -> list[Floats]:
        """Arrays (cells, points, …), which side by side have that `width`."""

    @staticmethod
    @abstractmethod
    def functions(grid: Grid, energy: Energy) -> Floats:
        """The samples of an `energy`'s functions, as (cells, points, …)."""

    @staticmethod
    @abstractmethod
    def local(data: list[Expr], functions: list[Expr], shape: list) -> LocalGeometry:
        """From those, and the value and two derivatives of each part of the `shape`'s unknowns."""
