"""The lattice of a phase diagram, and the cells that are split where the kind changes.

Nodes are whole numbers on the finest lattice that any run can reach, so a node and its values
are the same however far a run refines.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

MOST_LEVELS = 8
GRID_STEP = 2**MOST_LEVELS

type Node = tuple[int, int]
type Kinds = Mapping[Node, str | None]
"""The kind at each node that was tried, or None if its solve failed."""


@dataclass(frozen=True)
class Axis:
    """A parameter's range, with `count` values on the first grid."""

    name: str
    first: float
    last: float
    count: int
    log: bool

    @property
    def end(self) -> int:
        """The lattice coordinate of the last value."""
        return (self.count - 1) * GRID_STEP

    def value(self, coordinate: float) -> float:
        share = coordinate / self.end
        if share in (0, 1):
            return self.last if share else self.first
        if self.log:
            return float(f"{self.first * math.pow(self.last / self.first, share):.14g}")
        # So that the table says 0.3 and 0, not 0.30000000000000004 and 1e-17.
        value, noise = self.first + share * (self.last - self.first), 1e-14 * abs(self.first)
        return float(f"{value:.14g}") if abs(value) > noise else 0.0


class Cell(NamedTuple):
    """A square of the lattice, by its lowest node and its side."""

    i: int
    j: int
    side: int

    @property
    def corners(self) -> list[Node]:
        """Anticlockwise."""
        i, j, side = self
        return [(i, j), (i + side, j), (i + side, j + side), (i, j + side)]

    @property
    def children(self) -> list["Cell"]:
        half = self.side // 2
        return [Cell(*corner, half) for corner in Cell(self.i, self.j, half).corners]

    def perimeter(self, step: int) -> set[Node]:
        i, j, side = self
        pairs = list(product(range(0, side + 1, step), (0, side)))
        return {(i + a, j + b) for a, b in pairs} | {(i + b, j + a) for a, b in pairs}


def refined(
    axes: tuple[Axis, Axis], levels: int, kinds_at: Callable[[list[Node]], Kinds]
) -> tuple[list[Cell], Kinds]:
    """Split the cells that a boundary crosses, up to `levels` times, and return cells and kinds.

    The nodes that smaller neighbours put on a cell's edges count too. So a boundary is followed
    into a cell whose own corners agree.
    """
    finest, starts = GRID_STEP >> levels, (range(0, axis.end, GRID_STEP) for axis in axes)
    cells = [Cell(i, j, GRID_STEP) for i, j in product(*starts)]
    kinds: dict[Node, str | None] = {}

    def is_crossed(cell: Cell) -> bool:
        return len({kinds.get(node) for node in cell.perimeter(finest)} - {None}) > 1

    while True:
        if new := sorted({node for cell in cells for node in cell.corners} - kinds.keys()):
            kinds |= kinds_at(new)
        crossed = {cell for cell in cells if cell.side > finest and is_crossed(cell)}
        if not crossed:
            return cells, kinds
        cells = [part for cell in cells for part in (cell.children if cell in crossed else [cell])]
