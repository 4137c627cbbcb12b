"""How far a director field is from having a mirror plane."""

import math
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from femshell.arrays import Floats, dot, norm, unit
from femshell.field import DirectorField
from femshell.frames import frame
from femshell.parallel import SingleProcess
from femshell.sampling.interpolation import interpolate
from femshell.sampling.nearest import Locator
from femshell.state import State
from femshell.studies.phases.shape import second_moments, vertex_areas
from femshell.studies.solve import checked_problem
from femshell.surfaces.curvature import curvatures_at
from femshell.surfaces.surface import TriangleMesh

MIRROR_TOLERANCE_DEG = 2.0
"""Above the error of interpolation on coarse cells. A broken symmetry grows as a square root, so
it passes this just beyond its threshold."""

_PROBES, _SCAN_PROBES = 600, 60
# Normals about 3° apart. The best few are then improved.
_NORMALS, _IMPROVED = 2000, 3
# How far a scanned normal may be from a principal axis of the surface, as a share of the moments.
_OFF_AXIS = 0.02
# The cost of a turn that counts as none, in the energy's unit per squared size.
_FREE_TURN = 1e-6
_OF_MEMBRANE = "bending", "volume", "spontaneous_curvature"


def asymmetry_deg(field: DirectorField, up_to_turn: bool = False) -> float:
    """The RMS angle between a field and its image in the mirror that suits it best.

    The misfit of the surface and its image counts too. A vector may be reversed as a whole.
    With `up_to_turn`, all directors may first be turned by one angle about the normal.
    """
    reflections = _Reflections(field, up_to_turn)
    moments = reflections.moments
    # A mirror's normal is a principal axis of the surface, and of the directors.
    tensors = moments, second_moments(field.director, vertex_areas(field))
    axes = np.vstack([np.linalg.eigh(tensor)[1].T for tensor in tensors])
    least = min(map(reflections.misfit, axes))
    if math.degrees(least) > MIRROR_TOLERANCE_DEG / 10:
        # Equal moments leave the axes open, so the others that they allow are scanned.
        normals = _hemisphere(_NORMALS)
        off_axis = norm(np.cross(normals @ moments, normals)) / np.trace(moments)
        normals = np.vstack([axes, normals[off_axis < _OFF_AXIS]])
        rough = np.mean(reflections.residuals(normals, _SCAN_PROBES) ** 2, axis=1)
        least = min(least, *map(reflections.improved, normals[np.argsort(rough)[:_IMPROVED]]))
    return math.degrees(least)


def turns_freely(state: State, keywords: dict[str, Any]) -> bool:
    """Whether turning all directors by one angle costs nothing, so that their angle is chance."""
    from femshell.discretisation.probing import moduli
    from femshell.discretisation.probing.symmetries import symmetry_costs
    from femshell.discretisation.sites import Sites
    from femshell.studies.models import finite_model

    field, surface = state.field, state.surface
    if surface is None or state.inputs["rim"] != "free":
        return False
    elastic = state.figures["energy"] - state.figures.get("bending_energy", 0)
    is_uniform = elastic < _FREE_TURN * max(state.inputs["k"]) + state.figures["energy_error"]
    if is_uniform and not (np.any(state.inputs["field"]) or state.inputs["terms"]):
        return True  # whatever the constants, as on a plane
    rigid = {name: value for name, value in keywords.items() if name not in _OF_MEMBRANE}
    mesh = TriangleMesh(field.points, field.triangles)
    model = finite_model(checked_problem(surface, SingleProcess(), **rigid), mesh)
    points = moduli.even_sites(surface, mesh).position
    principal, directions = curvatures_at(surface, points)
    deviator = (principal[:, 0] - principal[:, 1]) / 2 + 0j
    sites = Sites(points, directions[:, 0], directions[:, 1], principal.mean(axis=1), deviator)
    costs = symmetry_costs(model, sites, field.points.mean(axis=0), surface.size) * surface.size**2
    # The users' unknowns may turn with the order.
    own, others = costs[:, 6], costs[:, 7:]
    rest = own - others @ np.linalg.lstsq(others, own)[0]
    return bool(np.sqrt(np.mean(rest**2)) < _FREE_TURN)


class _Reflections:
    """A field's images in planes through its centroid, at points spread by area."""

    def __init__(self, field: DirectorField, up_to_turn: bool) -> None:
        self._field, self._up_to_turn = field, up_to_turn
        self._locator, areas = Locator(field.points, field.triangles), vertex_areas(field)
        self._centroid = np.average(field.points, axis=0, weights=areas)
        self.moments = second_moments(field.points - self._centroid, areas)
        self._probes = np.random.default_rng(0).choice(len(areas), _PROBES, p=areas / areas.sum())

    def misfit(self, normal: Floats) -> float:
        return float(np.linalg.norm(self.residuals(normal[None])))

    def improved(self, normal: Floats) -> float:
        """The least misfit of the planes near that with this `normal`."""
        tangents = np.vstack(frame(normal[None]))

        def residuals(tilt: Floats) -> Floats:
            return self.residuals(unit(normal + tilt @ tangents)[None])[0]

        return float(np.linalg.norm(least_squares(residuals, [0, 0], ftol=1e-2, max_nfev=10).fun))

    def residuals(self, normals: Floats, count: int = _PROBES) -> Floats:
        """A row for each plane, whose norm is the RMS misfit in radians."""
        field, probes, planes = self._field, self._probes[:count], normals[:, None]

        def reflected(vectors: Floats) -> Floats:
            images = vectors - 2 * np.sum(vectors * planes, axis=-1, keepdims=True) * planes
            return images.reshape(-1, 3)

        feet = self._locator.locate(
            self._centroid + reflected(field.points[probes] - self._centroid)
        )
        director, order, normal = interpolate(field, feet)
        image, p = reflected(field.director[probes]), field.symmetry
        angles = np.arctan2(dot(np.cross(director, image), normal), dot(director, image))
        weights = np.sqrt(order.reshape(-1, count) * field.order[probes])
        phases = np.exp(1j * p * angles).reshape(-1, count)
        mean = np.sum(weights**2 * phases, axis=1, keepdims=True)
        if self._up_to_turn:
            phases *= np.exp(-1j * np.angle(mean))
        elif p % 2:
            phases *= np.where(mean.real < 0, -1, 1)
        # The normals rule out the plane in which a flat surface lies.
        tilts = reflected(field.normals[probes]) - normal
        gaps = feet.distance / math.sqrt(np.trace(self.moments))
        parts = weights * np.angle(phases) / p, tilts, gaps
        return np.hstack([part.reshape(len(normals), -1) for part in parts]) / math.sqrt(count)


def _hemisphere(count: int) -> Floats:
    """Evenly spread unit vectors with z > 0, on a Fibonacci spiral."""
    z, angles = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - math.sqrt(5))
    radii = np.sqrt(1 - z**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), z])
