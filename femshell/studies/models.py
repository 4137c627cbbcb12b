"""From a problem's settings to its energy, and to the unit in which that is minimised."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femshell.arrays import Floats
from femshell.discretisation.probing import moduli
from femshell.discretisation.probing.pointwise import Sites
from femshell.field import Defect, positions
from femshell.model.energy import Energy, Term
from femshell.model.model import Model
from femshell.model.problem import Problem
from femshell.model.terms.anchoring import anchoring
from femshell.model.terms.pinning import Pins
from femshell.model.terms.standard import terms_of
from femshell.surfaces.surface import TriangleMesh


def sharp_model(problem: Problem, sites: Sites, pins: Sequence[Defect] = ()) -> Model:
    """In the user's lengths, with energies in the typical k at the `sites`."""
    model = _model(problem, sites, False, np.zeros(3), 1.0)
    return replace(model, pins=tuple(pins), energy_unit=model.energy_unit * model.symmetry**2)


def finite_model(problem: Problem, mesh: TriangleMesh, pins: Sequence[Defect] = ()) -> Model:
    """In the surface's size from the middle of a `mesh` of it, with energies in typical k/p²."""
    surface, middle = problem.surface, (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2
    model = _model(problem, moduli.even_sites(surface, mesh), True, middle, surface.size)
    if not pins:
        return model
    places = positions(pins)
    sites = moduli.flat_sites(places, surface.project(places)[1])
    stiffnesses = np.maximum(model.stiffness(sites), 1) * model.energy_unit
    return model.with_pins(Pins(pins, sites.normal, stiffnesses, np.zeros(len(pins))))


def typical_stiffness(problem: Problem) -> float:
    """The k that the whole energy amounts to."""
    if problem.stiffness is None and not problem.terms:  # which needs no mesh
        return problem.material.stiffness
    model = finite_model(problem, problem.surface.triangulate(problem.surface.size / 2))
    return model.energy_unit * model.symmetry**2


def _model(problem: Problem, sites: Sites, melts: bool, origin: Floats, length: float) -> Model:
    material, size = problem.material, problem.surface.size
    energy = Energy(terms_of(problem, melts), material.symmetry, problem.stiffness)
    is_weak = any(rim.strength is not None for rim in problem.rims)
    rim_energy = Energy([Term("anchoring", anchoring)], material.symmetry) if is_weak else None
    frank = moduli.phase_stiffness(energy, sites, size, energy.elastic)
    frank_unit = moduli.typical(frank, material.stiffness / material.symmetry**2)
    unit = moduli.typical(moduli.phase_stiffness(energy, sites, size), frank_unit)
    return Model(
        problem.surface,
        energy,
        rim_energy,
        problem.rims,
        energy_unit=unit,
        origin=origin,
        length=length,
        elastic_share=frank_unit / unit,
    )
