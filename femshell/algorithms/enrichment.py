"""The error of a minimum's energy, from how much cells of one degree more could change it."""

import contextlib

from petsc4py import PETSc

from femshell.algorithms.minimise.linear import ShiftedHessian
from femshell.arrays import Complexes
from femshell.discretisation.system import FiniteEnergy
from femshell.discretisation.transfer import with_degree

_SWEEPS = 8


def energy_change(energy: FiniteEnergy, z: Complexes) -> float:
    """The change by the better geometry, plus what a Newton step would gain.

    What the cells lack varies from node to node, so a few smoothing sweeps find that step.
    """
    grid, richer_z = with_degree(energy.grid, z, energy.grid.element.degree + 1)
    richer = FiniteEnergy(grid, energy.core)
    richer_z = richer.rims.imposed(richer_z)
    gradient = richer.gradient(richer_z)
    with contextlib.closing(ShiftedHessian(richer, _smoothing, "femshell_estimate_")) as hessian:
        hessian.assemble(richer_z, 0.05 / energy.core**2)
        gain = grid.inner(gradient, hessian.solve(gradient)) / 2
    return abs(richer.value(richer_z) - energy.value(z)) + gain


def _smoothing(ksp: PETSc.KSP) -> None:
    ksp.setType(PETSc.KSP.Type.CG)
    ksp.setTolerances(rtol=1e-2, max_it=_SWEEPS)
    ksp.pc.setType(PETSc.PC.Type.SOR)
