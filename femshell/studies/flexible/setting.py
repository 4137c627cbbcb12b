"""What all the descents of one flexible problem share."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from femshell.algorithms.piece import Piece, pieces_of
from femshell.algorithms.plan import Plan
from femshell.discretisation.probing.moduli import curvature_stiffness, even_sites
from femshell.discretisation.shell import Shell, Sizing
from femshell.discretisation.shell_rigid import free_rotations
from femshell.discretisation.shell_system import Elasticity
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.transfer import with_degree
from femshell.errors import InputError
from femshell.memory import require_memory
from femshell.model.energy import Energy, Term
from femshell.model.model import Model
from femshell.model.problem import Problem
from femshell.model.terms.bending import bending
from femshell.parallel import on_root
from femshell.studies.models import finite_model
from femshell.surfaces.meshing.sizing import EQUILATERAL_AREA, affordable_mesh_size
from femshell.surfaces.surface import Surface

_SIZING = Sizing(edge=0.5, turn=0.7, jump=0.9)
_BYTES_PER_CELL = 400_000


@dataclass(frozen=True)
class Setting:
    """The `model` has its origin at the centroid. `plan` is for fields on a shape that is held."""

    model: Model
    elasticity: Elasticity
    plan: Plan
    sizing: Sizing

    @classmethod
    def of(cls, problem: Problem, comm: MPI.Comm) -> "Setting":
        membrane, surface, material = problem.membrane, problem.surface, problem.material
        assert membrane is not None
        _require_flexible(problem)
        plan = Plan.of(replace(problem, mesh_size=None), comm)
        mesh = on_root(comm, lambda: surface.triangulate(_SIZING.edge * surface.size))
        model = replace(finite_model(problem, mesh), origin=np.zeros(3))
        if "bending" in model.energy.names:
            raise InputError("the name bending is the membrane's own: rename that term")
        sizing = _SIZING
        if problem.mesh_size is not None:
            edge = affordable_mesh_size(surface.area, problem.mesh_size) / surface.size
            sizing *= min(edge / sizing.edge, 1.5)
        cells = 4 * np.pi / (EQUILATERAL_AREA * sizing.edge**2)
        require_memory(cells, _BYTES_PER_CELL, "choose a larger mesh size", MPI.COMM_SELF)
        density = partial(
            bending, modulus=membrane.bending, spontaneous_curvature=membrane.spontaneous_curvature
        )
        resistance = membrane.bending + model.energy_unit
        resistance += curvature_stiffness(model.energy, even_sites(surface, mesh), surface.size) / 2
        elasticity = Elasticity(
            Energy([Term("bending", density)], material.symmetry),
            resistance / model.energy_unit,
            membrane.volume,
            free_rotations(model, mesh),
        )
        return cls(model, elasticity, replace(plan, coarseness=1.5), sizing)

    def held(self, surface: Surface) -> Piece:
        """A rigid `surface` of any size, in its own coordinates."""
        mesh = surface.triangulate(_SIZING.edge * surface.size)
        model = replace(
            self.model, surface=surface, origin=mesh.points.mean(axis=0), length=surface.size
        )
        pieces = pieces_of(model, mesh, self.plan)
        if len(pieces) > 1:
            raise InputError(
                f"{surface.name} has {len(pieces)} separate pieces, and a flexible shell must be "
                "one: each would have its own area and volume"
            )
        return pieces[0]

    def bare(self, piece: Piece) -> Shell:
        """A held surface's shape without order, at this problem's area and centre."""
        grid, z = with_degree(piece.base, np.zeros(piece.base.count, dtype=complex), 3)
        grid.model = self.model
        return Shell(grid, z, self.plan.core).normalised()

    def restored(self, snapshot: Snapshot) -> Shell:
        return Shell(*spread(self.model, [snapshot], MPI.COMM_SELF), snapshot.core)


def _require_flexible(problem: Problem) -> None:
    if problem.surface.has_rim:
        raise InputError(
            f"{problem.surface.name} has a rim, and only a closed surface can be flexible: a rim "
            "would need a line tension, a Gaussian modulus and a way of being held"
        )
    if any(defect.pinned for defect in problem.defects or ()):
        raise InputError("a fluid shell has no fixed places, so its defects cannot be pinned")
    if problem.stiffness is not None and problem.stiffness.is_at_vertices:
        raise InputError("a fluid shell keeps no vertices: give the stiffness as a formula")
    if problem.degree is not None:
        raise InputError("a flexible shell chooses the degree of its cells: give a mesh size only")
