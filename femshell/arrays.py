"""Array types and the smallest helpers on them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Complexes = NDArray[np.complex128]


def dot(a: Floats, b: Floats) -> Floats:
    """Scalar products along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def norm(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def in_space(planar: ArrayLike) -> Floats:
    """Points or vectors (n, 2) of the xy plane, as (n, 3)."""
    return np.pad(np.asarray(planar), [(0, 0), (0, 1)])


def unit(vectors: Floats) -> Floats:
    return vectors / norm(vectors)[..., None]
