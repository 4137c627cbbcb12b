"""The values of a model's unknowns at some nodes, as one real array with a row for each node.

A scalar has one column, in its amplitude. Any other unknown has two, which are a complex number in
the node's frame. The order comes first.
"""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from femshell.arrays import Complexes, Floats
from femshell.frames import direction, to_complex, to_vectors
from femshell.model.functions import PointFunction
from femshell.model.unknowns import Order, Unknown

type Values = Floats


def columns(unknowns: Sequence[Unknown]) -> list[slice]:
    ends = itertools.accumulate((each.parts for each in unknowns), initial=0)
    return [slice(*pair) for pair in itertools.pairwise(ends)]


def by_column(unknowns: Sequence[Unknown], numbers: Iterable[float]) -> Floats:
    """One of the `numbers` for each unknown, repeated for each of its columns."""
    return np.repeat(list(numbers), [each.parts for each in unknowns])


def split(x: Values, unknowns: Sequence[Unknown]) -> list[np.ndarray]:
    """A real or complex view of each unknown."""
    parts = (x[..., each] for each in columns(unknowns))
    return [(part.view(complex) if part.shape[-1] == 2 else part)[..., 0] for part in parts]


def joined(parts: Iterable[np.ndarray]) -> Values:
    """The inverse of `split`."""
    return np.concatenate([np.array(part)[..., None].view(float) for part in parts], axis=-1)


def order_of(x: Values) -> Complexes:
    """A view of z."""
    return x[..., :2].view(complex)[..., 0]


def with_order(x: Values, z: Complexes) -> Values:
    x = x.copy()
    order_of(x)[:] = z
    return x


def turned(x: Values, unknowns: Sequence[Unknown], rotation: Complexes) -> Values:
    """`x` in other frames, in which a vector is `rotation` times what it was."""
    pairs = zip(unknowns, split(x, unknowns), strict=True)
    return joined(part * rotation**each.spin if each.spin else part for each, part in pairs)


def at_rest(unknowns: Sequence[Unknown], count: int) -> Values:
    """No order, and each scalar at its mean, on so many nodes."""
    means = by_column(unknowns, (each.mean / each.amplitude for each in unknowns))
    return np.tile(means.astype(float), (count, 1))


def from_function(
    unknown: Unknown, given: PointFunction, points: Floats, normals: Floats, is_unit: bool = False
) -> np.ndarray:
    """An `unknown` from a user's function. An order is wᵖ·tanh(|w|ᵖ)/|w|ᵖ, unless it `is_unit`."""
    values = given(points) if len(points) else np.zeros((0, *given.shape))
    if not isinstance(unknown, Order):
        return from_cartesian(unknown, values, normals)
    w, p = to_complex(values, normals), unknown.spin
    modulus = np.abs(w) > 0 if is_unit else np.tanh(np.minimum(np.abs(w), 100) ** p)
    return direction(w) ** p * modulus / unknown.amplitude


def to_cartesian(unknown: Unknown, part: np.ndarray, normals: Floats) -> Floats:
    """In the user's units: a number, or the modulus times one of the directions."""
    if unknown.spin:
        part = to_vectors(np.abs(part) * np.exp(1j * np.angle(part) / unknown.spin), normals)
    return unknown.amplitude * part


def from_cartesian(unknown: Unknown, values: Floats, normals: Floats) -> np.ndarray:
    if not unknown.spin:
        return values / unknown.amplitude
    tangential = to_complex(values, normals)
    return np.abs(tangential) * direction(tangential) ** unknown.spin / unknown.amplitude
