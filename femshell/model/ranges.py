"""The ranges of a problem's numbers that depend on its units.

Lengths are measured against the surface's size, and energies against the elastic one.
"""

from femshell.errors import SMALLEST, within
from femshell.material import LARGEST_RATIO
from femshell.model.problem import Problem
from femshell.parallel import Communicator, on_root
from femshell.surfaces.surface import Surface

# In sizes. With a wider core the condensation energy no longer holds the order's modulus.
_WIDEST_CORE = 1e16
# Anchoring may stand for a fixed rim, until its product with the angle's rounding, squared, shows.
_LARGEST_ANCHORING = 1e30
# In inverse sizes. More would ask for buds that no mesh of a flexible shell resolves.
_LARGEST_CURVATURE = 1e4


def checked_core(core: object, surface: Surface) -> float:
    """The `core` size as a float. How narrow it may be depends on the model."""
    return within("the core size", core, SMALLEST, _WIDEST_CORE * surface.size, "on this surface")


def require_comparable_energies(problem: Problem, comm: Communicator) -> None:
    """Refuse a field, an anchoring or a membrane that would swamp the elastic energy."""
    material, membrane = problem.material, problem.membrane
    strengths = [rim.strength for rim in problem.rims if rim.strength is not None]
    if not (material.field or strengths or membrane):
        return
    size, k = problem.surface.size, elastic_scale(problem, comm)
    why = f"for an elastic constant of {k:.3g} on this surface"
    # A vector's energy is linear in the field, and a nematic's quadratic.
    strongest = (LARGEST_RATIO * k / size**2) ** (1 if material.symmetry == 1 else 1 / 2)
    for component in material.field or ():
        within("a component of the field", component, -strongest, strongest, why)
    for strength in strengths:
        within("the anchoring strength", strength, SMALLEST, _LARGEST_ANCHORING * k / size, why)
    if membrane:
        within("the bending modulus", membrane.bending, SMALLEST, LARGEST_RATIO * k, why)
        curvature, most = membrane.spontaneous_curvature, _LARGEST_CURVATURE / size
        within("the spontaneous curvature", curvature, -most, most, "on this surface")


def elastic_scale(problem: Problem, comm: Communicator) -> float:
    """The elastic constant times the largest stiffness on a coarse mesh."""
    surface, stiffness, k = problem.surface, problem.stiffness, problem.material.stiffness
    if stiffness is None:
        return k

    def largest() -> float:
        # Not at vertices: a formula may vanish on a rim or at a pole, where no solver asks it.
        mesh = surface.triangulate(surface.size)
        centres, _ = surface.project(mesh.points[mesh.triangles].mean(axis=1))
        return float(stiffness(centres).max())

    return k * on_root(comm, largest)
