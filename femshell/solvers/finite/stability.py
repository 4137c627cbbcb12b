"""The lowest modes of the Hessian, by SLEPc, and the way down if one of them is negative."""

import logging
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from femshell.arrays import Complexes, Floats
from femshell.errors import ConvergenceError
from femshell.solvers.finite import linear
from femshell.solvers.finite.energy import Energy, create_matrix
from femshell.solvers.finite.grid import Grid
from femshell.solvers.finite.ladder import Rung
from femshell.solvers.finite.line_search import Point, leave_saddle
from femshell.solvers.finite.plan import require_room
from femshell.solvers.finite.rigid import rigid_modes
from femshell.solvers.petsc import PREFIX, petsc_errors

log = logging.getLogger(__name__)

_MODES = 6
_MOST_ESCAPES = 4
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Mode:
    eigenvalue: float
    rigid: bool
    shape: Complexes

    @property
    def is_unstable(self) -> bool:
        return not self.rigid and self.eigenvalue < -_ROUNDING


def stabilise(rung: Rung) -> tuple[Rung, list[Mode]]:
    """The minimum and its lowest modes, after leaving any saddle too shallow for Newton to see."""
    modes = lowest_modes(rung.energy, rung.z)
    for _ in range(_MOST_ESCAPES):
        unstable = [mode.shape for mode in modes if mode.is_unstable]
        if not unstable:
            break
        log.info("leaving a saddle")
        lower = leave_saddle(rung.energy, Point(rung.z, rung.value), unstable[0])
        rung = rung.solved(lower.z, patiently=True)
        modes = lowest_modes(rung.energy, rung.z)
    return rung, modes


def lowest_modes(energy: Energy, z: Complexes) -> list[Mode]:
    """The lowest solutions of H v = λ M v, with M the mass: all rigid ones, and some more."""
    grid = energy.grid
    require_room(1.3 * grid.dofs, grid.comm, factorised=True)
    hessian, mass = create_matrix(grid), create_matrix(grid)
    energy.hessian(z, hessian)
    energy.mass(mass)
    rigid = _orthonormal(energy, mass, rigid_modes(energy, z))
    with petsc_errors():
        eigenvalues, shapes = _eigenpairs(grid, hessian, mass, len(rigid) + _MODES)
    shares = np.array(
        [sum(grid.inner(shape, weighted) ** 2 for weighted in rigid) for shape in shapes]
    )
    is_rigid = (shares > 0.5) & (np.argsort(np.argsort(-shares)) < len(rigid))
    return list(map(Mode, eigenvalues.tolist(), is_rigid.tolist(), shapes))


def _eigenpairs(
    grid: Grid, hessian: PETSc.Mat, mass: PETSc.Mat, count: int
) -> tuple[Floats, list[Complexes]]:
    from slepc4py import SLEPc

    # Shifted below every eigenvalue of a minimum, the lowest are those nearest to zero.
    shift = 0.1
    hessian.axpy(shift, mass, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    eps = SLEPc.EPS().create(grid.comm)
    eps.setOptionsPrefix(PREFIX)
    eps.setOperators(hessian, mass)
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.setDimensions(count)
    eps.setTarget(0)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eps.setTolerances(1e-7, 100)
    eps.st.setType(SLEPc.ST.Type.SINVERT)
    linear.configure(eps.st.getKSP(), hessian, [])
    eps.st.getKSP().setTolerances(rtol=1e-9)
    eps.setFromOptions()
    eps.solve()
    if eps.getConverged() < count:
        raise ConvergenceError(f"SLEPc found {eps.getConverged()} of the {count} lowest modes")
    vector, pairs = hessian.createVecRight(), []
    for index in range(count):
        eigenvalue = eps.getEigenpair(index, vector).real - shift
        pairs.append((eigenvalue, linear.nodal(grid, vector)))
    eps.destroy()
    pairs.sort(key=lambda pair: pair[0])
    return np.array([value for value, _ in pairs]), [shape for _, shape in pairs]


def _orthonormal(energy: Energy, mass: PETSc.Mat, modes: list[Complexes]) -> list[Complexes]:
    """M times an M-orthonormal basis of the span of `modes`, less those that all but vanish."""
    if not modes:
        return []
    grid, product, weighted = energy.grid, mass.createVecLeft(), []
    for mode in modes:
        mass.mult(linear.vector(grid, mode), product)
        weighted.append(linear.nodal(grid, product))
    squares, mixes = np.linalg.eigh([[grid.inner(a, b) for a in modes] for b in weighted])
    kept = squares > 1e-3
    return list((mixes[:, kept] / np.sqrt(squares[kept])).T @ np.array(weighted))
