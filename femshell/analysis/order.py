"""The paper's order tensor Q = ⟨ℓ⊗ℓ − P/2⟩, and the director field that it defines."""

import numpy as np

from femshell.analysis.grid import AveragingGrid, restricted
from femshell.arrays import Floats, dot
from femshell.errors import InputError
from femshell.field import DirectorField


def dyads(vectors: Floats) -> Floats:
    """v⊗v as rows of nine numbers, which a sparse matrix can average."""
    return (vectors[:, :, None] * vectors[:, None, :]).reshape(-1, 9)


def rod_tensors(directors: Floats, normals: Floats) -> Floats:
    return dyads(directors) + (dyads(normals) - np.eye(3).ravel()) / 2


def complex_order(tensors: Floats, frames: tuple[Floats, Floats]) -> np.ndarray:
    """S·exp(2iψ), where ψ is the angle from e₁ to Q's leading eigenvector in the tangent plane.

    S is the gap between the eigenvalues in that plane: the paper's 2λ if the rods are tangent.
    """
    circular = frames[0] + 1j * frames[1]
    return dot(circular, np.einsum("nij,nj->ni", tensors.reshape(-1, 3, 3), circular))


def director_field(grid: AveragingGrid, tensors: Floats) -> DirectorField:
    """The field on that part of the grid where the `tensors` are not NaN."""
    order = complex_order(tensors, grid.frames)
    angle = np.angle(order)[:, None] / 2
    director = np.cos(angle) * grid.frames[0] + np.sin(angle) * grid.frames[1]
    known = ~np.isnan(order)
    used, triangles = (known, grid.triangles) if known.all() else restricted(grid.triangles, known)
    if not len(triangles):
        raise InputError("the averages hold too few rods to give a field: use a wider average")
    return DirectorField(
        grid.points[used],
        triangles,
        grid.normals[used],
        director[used],
        np.abs(order[used]),
        values={"Q": tensors[used], "area": grid.areas[used]},
    )
