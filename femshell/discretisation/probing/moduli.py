"""Elastic moduli, measured by evaluating an energy, whichever terms or factors supply them."""

from collections.abc import Sequence

import basix
import numpy as np

from femshell.arrays import Floats, norm, unit
from femshell.discretisation.element import element
from femshell.discretisation.probing.pointwise import Pointwise
from femshell.discretisation.sites import Sites
from femshell.field import Defect, positions
from femshell.model.energy import Energy
from femshell.model.functions import PointFunction
from femshell.model.model import Model
from femshell.surfaces.surface import Surface, TriangleMesh, vector_areas

# Enough for a mean that only sets units and tolerances.
_SITES = 200
# For the amount of a conserved scalar. They resolve features of 2% of the surface's size.
_MEAN_SAMPLES = 100_000


def even_sites(surface: Surface, mesh: TriangleMesh) -> Sites:
    """Points of a `surface` that each stand for the same area. Their curvature is left at 0."""
    facing = vector_areas(mesh.points, mesh.triangles)
    areas = np.cumsum(norm(facing))
    chosen = np.searchsorted(areas, (np.arange(_SITES) + 0.5) / _SITES * areas[-1])
    middles, facing = mesh.points[mesh.triangles[chosen]].mean(axis=1), facing[chosen]
    points, normals = surface.project_facing(middles, facing / norm(facing)[:, None])
    return Sites.flat(points, normals)


def mean_over(surface: Surface, mesh: TriangleMesh, function: PointFunction) -> float:
    """The mean of a `function` over a `surface`, on quartic cells over a `mesh` of it."""
    if function.is_constant:
        return float(function(mesh.points[:1])[0])
    cell, facing = element(4), unit(vector_areas(mesh.points, mesh.triangles))
    rough = element(1).values(cell.nodes) @ mesh.points[mesh.triangles]
    landed, _ = surface.project_facing(rough.reshape(-1, 3), facing.repeat(len(cell.nodes), axis=0))
    degree = int(np.clip(np.sqrt(6 * _MEAN_SAMPLES / len(rough)), 6, 30))
    places, weights = basix.make_quadrature(basix.CellType.triangle, degree)
    points, *tangents = (rows @ landed.reshape(rough.shape) for rows in cell.tabulate(places))
    areas = norm(np.cross(*tangents)) * weights
    return float(np.average(function(points.reshape(-1, 3)), weights=areas.ravel()))


def stiffness(model: Model, sites: Sites) -> Floats:
    """The `phase_stiffness` of a `model`, in its unit."""
    return phase_stiffness(model.energy, sites, model.surface.size) / model.energy_unit


def narrowing_rates(model: Model, defects: Sequence[Defect]) -> Floats:
    """What each defect's energy rises by as its core narrows by a factor e."""
    rates = np.pi * model.symmetry * np.abs([defect.charge for defect in defects])
    if model.energy.is_uniform or not defects:
        return rates
    places = positions(defects)
    return rates * stiffness(model, Sites.flat(places, model.surface.project(places)[1]))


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
