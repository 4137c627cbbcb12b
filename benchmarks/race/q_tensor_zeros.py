"""The peer's defects: the zeros of its polynomial field, on its curved elements."""

import ngsolve as ng
import numpy as np

from race.problem import Point

_SAMPLES = [(i / 4, j / 4) for i in range(5) for j in range(5 - i)]
_MELTED, _APART = 0.5, 0.4
_STEP = 1e-6


def zeros(field: ng.GridFunction, basis: list[ng.CF], normal: ng.CF) -> list[Point]:
    mesh, position = field.space.mesh, ng.CF((ng.x, ng.y, ng.z))
    q = sum((field[i] * basis[i] for i in range(1, 5)), start=field[0] * basis[0])
    e1 = ng.Normalize(ng.CF((-ng.y, ng.x, 0)))  # singular at the poles alone
    e2 = ng.Cross(normal, e1)
    z = ng.CF((e1 * (q * e1) - e2 * (q * e2), 2 * e1 * (q * e2))).Compile()
    rule = ng.IntegrationRule(_SAMPLES, [0] * len(_SAMPLES))
    order = np.linalg.norm(z(mesh.MapToAllElements(rule, ng.BND)), axis=1)
    order = order.reshape(-1, len(_SAMPLES))
    candidates = []
    for index in np.flatnonzero(order.min(axis=1) < _MELTED):
        element = mesh.GetTrafo(ng.ElementId(ng.BND, int(index)))
        place = _zero(z, element, np.array(_SAMPLES[order[index].argmin()]))
        if place is not None:
            candidates.append((-min(*place, 1 - place.sum()), position(element(*place))))
    # A neighbour's polynomial has nearly the same zero, outside its own triangle.
    found: list[Point] = []
    for _, point in sorted(candidates):
        if all(np.linalg.norm(np.subtract(point, other)) > _APART for other in found):
            found.append(point)
    return found


def _zero(z: ng.CF, element: ng.fem.ElementTransformation, place: np.ndarray) -> np.ndarray | None:
    """Newton's method in the reference triangle."""
    for _ in range(10):
        value, *beside = (
            np.array(z(element(*(place + offset)))) for offset in (0, *_STEP * np.eye(2))
        )
        step = np.linalg.solve((beside - value).T / _STEP, value)
        place = place - step
        if min(*place, 1 - place.sum()) < -0.2:
            return None
        if np.abs(step).max() < 1e-7:
            return place
    return None
