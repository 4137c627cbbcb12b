"""The sizes that a solve will use, and whether they can be afforded."""

import math
from dataclasses import dataclass

from mpi4py import MPI

from femshell.discretisation.adaptivity import BYTES_FACTORISED
from femshell.errors import InputError
from femshell.memory import require_memory
from femshell.model.problem import Problem
from femshell.surfaces.meshing.sizing import EQUILATERAL_AREA, affordable_mesh_size

# Lengths are fractions of the surface's size.
DEFAULT_CORE = 0.025
SMALLEST_CORE = 1e-5
MOBILE_CORE = 0.02
"""Narrower cores feel the mesh's pull more than a weak force of their own."""
DEFAULT_DEGREE = 3
# The search's longest edge, and the most that z changes along one. Coarser cells would misjudge
# minima and hold defects back, and finer ones slow every start.
_COARSE_MESH, _COARSE_JUMP = 0.3, 0.5
# By degree: the halvings that give about the same accuracy, and shares of the energy that are
# well below the error of the search's cells.
_DEFAULT_HALVINGS, _TOLERANCES = {1: 3, 2: 1, 3: 0}, {2: 5e-7, 3: 3e-8}
# For each unknown, as measured.
_BYTES_BY_MULTIGRID = 2200


@dataclass(frozen=True)
class Plan:
    """Minima are found on cells of `coarse_size`, graded so that z changes by at most `jump`
    along an edge. The best is then solved after `halvings` of every edge, or more if `is_open`.
    """

    core: float
    degree: int
    searches: bool
    starts: int | None
    coarseness: float
    halvings: int
    is_open: bool
    bulk: float = 1.0
    """How many times as many unknowns a node has as with the order alone."""
    grading: float = 1.0
    """A factor on the `jump` alone."""

    @classmethod
    def of(cls, problem: Problem, comm: MPI.Comm) -> "Plan":
        surface, size = problem.surface, problem.surface.size
        degree = problem.degree or DEFAULT_DEGREE
        mesh_size = _COARSE_MESH / 2 ** _DEFAULT_HALVINGS[degree]
        if problem.mesh_size is not None:
            mesh_size = affordable_mesh_size(surface.area, problem.mesh_size) / size
        # Linear cells as coarse as the search's would pin the defects.
        fewest = 1 if degree == 1 else 0
        halvings = max(fewest, math.ceil(math.log2(_COARSE_MESH / mesh_size) - 0.6))
        coarseness = min(mesh_size * 2**halvings / _COARSE_MESH, 1.5)
        is_given = problem.start is not None or any(not d.pinned for d in problem.defects or ())
        searches = problem.starts is not None or not is_given
        plan = cls(
            scaled_core(problem),
            degree,
            searches,
            problem.starts,
            coarseness,
            halvings,
            problem.mesh_size is None,
            1 + sum(each.parts for each in problem.unknowns) / 2,
        )
        plan.require_memory(4 * math.pi / (EQUILATERAL_AREA * plan.coarse_size**2), comm)
        return plan

    @property
    def coarse_size(self) -> float:
        return self.coarseness * _COARSE_MESH

    @property
    def jump(self) -> float:
        return self.grading * self.coarseness * _COARSE_JUMP

    def tolerance(self, degree: int) -> float:
        """There is no use in solving much more closely than the cells can resolve."""
        return _TOLERANCES[degree] * self.coarseness ** (2 * degree)

    def require_memory(self, coarse_cells: float, comm: MPI.Comm) -> None:
        """Refuse to go on if the finest grid over so many `coarse_cells` would not fit."""
        self.require_room(coarse_cells * 4**self.halvings * self.degree**2 * self.bulk, comm)

    def require_room(self, unknowns: float, comm: MPI.Comm, factorised: bool = False) -> None:
        each = self.bulk * (BYTES_FACTORISED if factorised else _BYTES_BY_MULTIGRID)
        require_memory(unknowns, each, "choose a larger mesh size or core", comm)


def scaled_core(problem: Problem) -> float:
    """In the surface's size."""
    if not problem.core:
        return DEFAULT_CORE
    core, size = problem.core, problem.surface.size
    if core < SMALLEST_CORE * size:
        raise InputError(
            f"a core of {core:g} is too small to resolve: "
            f"on this surface it must be at least {1.01 * SMALLEST_CORE * size:.3g}"
        )
    return core / size
