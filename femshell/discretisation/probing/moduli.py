"""Elastic moduli, measured by evaluating an energy, whichever terms or factors supply them."""

import numpy as np

from femshell.arrays import Floats, norm
from femshell.discretisation.probing.pointwise import Pointwise, Sites
from femshell.frames import frame
from femshell.model.energy import Energy
from femshell.surfaces.surface import Surface, TriangleMesh, vector_areas

# Enough for a mean that only sets units and tolerances.
_SITES = 200


def even_sites(surface: Surface, mesh: TriangleMesh) -> Sites:
    """Points of a `surface` that each stand for the same area. Their curvature is left at 0."""
    facing = vector_areas(mesh.points, mesh.triangles)
    areas = np.cumsum(norm(facing))
    chosen = np.searchsorted(areas, (np.arange(_SITES) + 0.5) / _SITES * areas[-1])
    middles, facing = mesh.points[mesh.triangles[chosen]].mean(axis=1), facing[chosen]
    points, normals = surface.project_facing(middles, facing / norm(facing)[:, None])
    return flat_sites(points, normals)


def flat_sites(points: Floats, normals: Floats) -> Sites:
    return Sites(points, *frame(normals), np.zeros(len(points)), np.zeros(len(points), complex))


def phase_stiffness(
    energy: Energy, sites: Sites, length: float, only: list[str] | None = None
) -> Floats:
    """κ at each site, where a gentle gradient of z's phase θ costs ½κ|∇θ|². For Frank it is k/p².

    It is the mean over directions. `length` is the surface's size, in the user's units.
    """
    density, total = Pointwise(energy, sites, length, 1.0), np.zeros(len(sites))
    names = [name for name in energy.gradient_terms if only is None or name in only]
    for z in (1, -1):
        total -= 4 * density.values(z, only=names)
        for direction in (*np.eye(2), *-np.eye(2)):
            total += density.values(z, 1j * z * direction / length, names)
    return total * length**2 / 4


def typical(stiffnesses: Floats, default: float) -> float:
    """The geometric mean of those that are positive. An energy with none is refused later."""
    usable = stiffnesses[np.isfinite(stiffnesses) & (stiffnesses > 0)]
    # Rounded, so that the last digits of a uniform stiffness do not depend on the mesh.
    return float(f"{np.exp(np.log(usable).mean()):.10g}") if len(usable) else default


def curvature_stiffness(energy: Energy, sites: Sites, length: float) -> float:
    """The largest mean second derivative of the density by a part of the curvature."""
    phases, seconds = np.exp(2j * np.pi * np.arange(5) / 5), []

    def mean_density(mean: float, deviator: complex) -> Floats:
        ones = np.ones(len(sites))
        bent = Sites(sites.position, sites.first, sites.second, mean * ones, (deviator + 0j) * ones)
        density = Pointwise(energy, bent, length, 1.0)
        return np.mean([density.values(z) for z in phases], axis=0)

    flat = mean_density(0, 0)
    for mean, deviator in np.eye(2) / length:
        both = mean_density(mean, deviator) + mean_density(-mean, -deviator)
        seconds.append(np.nan_to_num(both - 2 * flat).mean() * length**2)
    return max(*seconds, 0.0)
