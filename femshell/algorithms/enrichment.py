"""The error of a minimum's energy, from how much cells of one degree more could change it."""

import contextlib

from petsc4py import PETSc

from femshell.algorithms.minimise.linear import ShiftedHessian
from femshell.discretisation.petsc import PREFIX
from femshell.discretisation.system import System
from femshell.discretisation.transfer import with_degree
from femshell.discretisation.values import Values

# They find most of the step. The rest is left to the factor of safety.
_SWEEPS = 8


def energy_change(system: System, x: Values) -> float:
    """The change by the better geometry, plus what a Newton step would gain.

    What the cells lack varies from node to node, so a few smoothing sweeps find that step.
    """
    grid, richer_x = with_degree(system.grid, x, system.grid.element.degree + 1)
    richer = System(grid, system.core)
    richer_x = richer.imposed(richer_x)
    gradient = richer.gradient(richer_x)
    hessian = ShiftedHessian(richer, _smoothing, f"{PREFIX}estimate_", is_constrained=False)
    with contextlib.closing(hessian):
        hessian.assemble(richer_x, 0.05 / system.core**2)
        gain = grid.inner(gradient, hessian.solve(gradient)) / 2
    return abs(richer.value(richer_x) - system.value(x)) + gain


def _smoothing(ksp: PETSc.KSP) -> None:
    ksp.setType(PETSc.KSP.Type.CG)
    ksp.setTolerances(rtol=1e-2, max_it=_SWEEPS)
    ksp.pc.setType(PETSc.PC.Type.SOR)
