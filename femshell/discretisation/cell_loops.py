"""The functions of cell_loops.c, for NumPy's arrays.

DOLFINx's assembler knows nothing of the nodes' frames. Turning its blocks afterwards, and adding
them up again, would take three times as long as these loops do.
"""

import ctypes
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from femshell.arrays import Complexes, Floats, Ints
from femshell.discretisation.forms import compile_library

type Indices = NDArray[np.int32]


class Kernel(NamedTuple):
    """The `address` of a compiled function of one point, which skips some `unused` numbers."""

    address: int
    unused: int

    @classmethod
    def named(cls, name: str) -> "Kernel":
        """One of cell_loops.c."""
        return cls(ctypes.cast(getattr(_library(), name), ctypes.c_void_p).value or 0, 0)


class CellField(NamedTuple):
    """An unknown from a `column` on, at the `nodes` of each cell. A complex one has `turns`.

    The `table` of basis functions is (nodes, 3, points), or has one such for each cell.
    """

    column: int
    nodes: Indices
    turns: Complexes | None
    table: Floats


class Sums(NamedTuple):
    """The arrays of the `Matrix` in cell_loops.c."""

    starts: Indices
    neighbours: Indices
    counts: Indices
    firsts: Ints
    free: NDArray[np.bool_]
    slots: Indices
    values: Floats


class CellLoop:
    """Runs kernels on the `fields` and `data` (cells, points, …) of nodes with `width` columns.

    No derivatives are taken by the last so many fields as are `held`.
    """

    def __init__(
        self, fields: Sequence[CellField], data: Sequence[Floats], width: int, held: int = 0
    ) -> None:
        self._shape, self._width, self._kept = data[0].shape[:2], width, (fields, data)
        assert all(each.dtype == float and each.shape[:2] == self._shape for each in data)
        assert all(f.nodes.dtype == np.int32 and f.table.dtype == float for f in fields)
        parts = [1 if f.turns is None else 2 for f in fields]
        strides = [(f.table.ndim == 4) * np.prod(f.table.shape[1:]) for f in fields]
        self._fields = _words(
            [f.column, count, f.nodes.shape[1], stride, f.nodes, f.turns, f.table]
            for f, count, stride in zip(fields, parts, strides, strict=True)
        )
        self._data = _words([each.shape[2], each] for each in data)
        varied = parts[: len(parts) - held]
        sizes = *self._shape, width, sum(parts), len(parts), sum(varied), len(varied), len(data)
        self._loop = _words([[*sizes, self._fields, self._data]])

    def values(self, kernel: Kernel, constants: Floats, x: Floats, outputs: int = 1) -> Floats:
        """What each point adds to each of the kernel's `outputs`, as (cells, outputs, points)."""
        values = np.empty((self._shape[0], outputs, self._shape[1]))
        self._call("integrate", kernel, constants, x, outputs, values, 0, None, 0, 0)
        return values

    def gradients(
        self, kernel: Kernel, constants: Floats, x: Floats, outputs: int, by: slice
    ) -> tuple[Floats, Floats]:
        """The `values`, and their sums' derivatives `by` some columns, as (outputs, nodes, …)."""
        values = np.empty((self._shape[0], outputs, self._shape[1]))
        gradients, (first, last, _) = np.zeros((outputs, *x.shape)), by.indices(self._width)
        self._call(
            "integrate", kernel, constants, x, outputs, values, len(x), gradients, first, last
        )
        return values, gradients[..., by]

    def add_hessian(self, kernel: Kernel, constants: Floats, x: Floats, sums: Sums) -> None:
        assert sums.starts.dtype == sums.neighbours.dtype == np.int32 and len(x) == len(sums.free)
        if not self._call("add_hessian", kernel, constants, x, _words([sums])):
            raise MemoryError

    def _call(self, name: str, kernel: Kernel, constants: Floats, x: Floats, *rest: Any) -> int:
        assert x.dtype == float and x.shape[1] == self._width
        arguments = self._loop, *kernel, constants, np.ascontiguousarray(x), *rest
        return getattr(_library(), name)(*(ctypes.c_int64(_word(each)) for each in arguments))


def _word(value: Any) -> int:
    """An integer or an array's address, both of which take 64 bits."""
    if not isinstance(value, np.ndarray):
        return int(value or 0)
    assert value.flags.c_contiguous
    return value.__array_interface__["data"][0]


def _words(structures: Any) -> Ints:
    return np.array([_word(value) for members in structures for value in members], dtype=np.int64)


@functools.cache
def _library() -> ctypes.CDLL:
    return compile_library(Path(__file__).with_suffix(".c"))
