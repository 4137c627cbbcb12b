"""Finding the point defects of a director field, by the winding of its phase round triangles."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from femshell.arrays import Complexes, Floats, Ints, dot, unit
from femshell.field import Defect, DirectorField
from femshell.frames import direction, to_complex, transport

_BATCH = 50_000


@dataclass(frozen=True)
class Windings:
    """The `triangles` round which the phase makes `turns`, and the zero's barycentric `weights`."""

    triangles: Ints
    turns: Ints
    weights: Floats


def find_defects(field: DirectorField) -> tuple[Defect, ...]:
    """The defects inside the triangles of `field`, or of this rank's part of it.

    Their charges sum to the Euler characteristic on a closed surface, and on an open one whose
    director keeps an angle to the rim, however noisy the director is.
    """
    phase = direction(to_complex(field.director, field.normals)) ** field.symmetry
    found = windings(
        phase, field.order, field.normals, field.triangles, field.symmetry, field.point_ids
    )
    corners = field.points[field.triangles[found.triangles]]
    positions = np.einsum("tc,tci->ti", found.weights, corners)
    return as_defects(found.turns / field.symmetry, positions)


def as_defects(charges: Iterable[float], positions: Floats) -> tuple[Defect, ...]:
    """Defects in a fixed order: by falling charge, then from north to south."""
    defects = [
        Defect(float(charge), (x, y, z))
        for charge, (x, y, z) in zip(charges, positions.tolist(), strict=True)
    ]
    return tuple(sorted(defects, key=lambda d: (-d.charge, -d.position[2], d.position)))


def windings(
    phase: Complexes,
    order: Floats,
    normals: Floats,
    triangles: Ints,
    symmetry: int,
    point_ids: Ints | None = None,
) -> Windings:
    """Where `order`·`phase`, given in the frames of the points' `normals`, winds round a zero."""
    ids = np.arange(len(phase)) if point_ids is None else point_ids
    batches = np.array_split(triangles, len(triangles) // _BATCH + 1)
    turns = np.concatenate([_turns(phase, normals, batch, symmetry, ids) for batch in batches])
    (found,) = np.nonzero(turns)
    corners = triangles[found]
    middle = unit(normals[corners].sum(axis=1, keepdims=True))
    to_middle = transport(normals[corners], middle) ** symmetry
    values = np.maximum(order[corners], 1e-12) * phase[corners] * to_middle
    return Windings(found, turns[found], _zero_of_linear(values))


def _turns(phase: Complexes, normals: Floats, triangles: Ints, symmetry: int, ids: Ints) -> Ints:
    # Each edge is measured from its lower end, so that its two triangles see the same jump.
    tail, head = triangles, np.roll(triangles, -1, axis=1)
    forward = ids[tail] < ids[head]
    low, high = np.where(forward, tail, head), np.where(forward, head, tail)
    carried = phase[low] * transport(normals[low], normals[high]) ** symmetry
    jumps = np.where(forward, 1, -1) * np.angle(phase[high] * carried.conj())
    total = jumps.sum(axis=1) + symmetry * solid_angle(normals[triangles])
    return np.rint(total / (2 * np.pi)).astype(np.int64)


def solid_angle(normals: Floats) -> Floats:
    """The Gaussian curvature within triangles: the signed area that their normals span."""
    a, b, c = np.moveaxis(normals, 1, 0)
    return 2 * np.arctan2(dot(a, np.cross(b, c)), 1 + dot(a, b) + dot(b, c) + dot(c, a))


def _zero_of_linear(values: Complexes) -> Floats:
    """Barycentric weights of the zero between three corner `values`, kept inside the triangle."""
    areas = (np.roll(values, -1, axis=1).conj() * np.roll(values, -2, axis=1)).imag
    weights = np.maximum(areas * np.sign(areas.sum(axis=1, keepdims=True)), 0) + 1e-300
    return weights / weights.sum(axis=1, keepdims=True)
