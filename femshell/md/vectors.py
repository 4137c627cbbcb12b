"""3-vectors of lanes: one vector for each molecule of a group."""

import numpy as np
from numpy.typing import NDArray

from femshell.md.compiling import inlined
from femshell.md.lanes import WIDTH, Lanes, filled, load_row, store_row

type Vector = tuple[Lanes, Lanes, Lanes]

# Vectors as the kernels keep them: rows x, y and z, with WIDTH columns for each group.
type Rows = NDArray[np.float32]


@inlined
def load(rows: Rows, group: int) -> Vector:
    first = group * WIDTH
    return load_row(rows, 0, first), load_row(rows, 1, first), load_row(rows, 2, first)


@inlined
def store(rows: Rows, group: int, a: Vector) -> None:
    store_row(rows, 0, group * WIDTH, a[0])
    store_row(rows, 1, group * WIDTH, a[1])
    store_row(rows, 2, group * WIDTH, a[2])


@inlined
def repeated(rows: Rows, column: int) -> Vector:
    """One molecule's vector in every lane."""
    return filled(rows[0, column]), filled(rows[1, column]), filled(rows[2, column])


@inlined
def zero() -> Vector:
    return filled(0), filled(0), filled(0)


@inlined
def dot(a: Vector, b: Vector) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def squared_distance(a: Vector, b: Vector) -> Lanes:
    apart = minus(a, b)
    return dot(apart, apart)


@inlined
def scaled(factor: Lanes, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@inlined
def plus_scaled(a: Vector, factor: Lanes, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]
