"""The course of a solve with finite cores: search on coarse grids, refine the best, report."""

from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI  # isort: skip

from femshell.algorithms import accuracy
from femshell.algorithms.minima import Minimum
from femshell.algorithms.piece import Piece, pieces_of
from femshell.algorithms.plan import Plan
from femshell.algorithms.refinement import Refinement
from femshell.algorithms.relaxation import Relaxed
from femshell.algorithms.restart import restart
from femshell.algorithms.search.ground_state import search_freely, search_round_pins
from femshell.algorithms.search.guess import from_defects, on_surface, share_out
from femshell.algorithms.search.multistart import Search
from femshell.discretisation.adaptivity import require_searchable
from femshell.discretisation.fields import director_field, energy_density, order_notes
from femshell.discretisation.locating import require_held
from femshell.discretisation.petsc import petsc_errors
from femshell.discretisation.probing.well_posed import require_well_posed
from femshell.discretisation.snapshot import Snapshot
from femshell.field import Defect
from femshell.model.problem import Problem
from femshell.parallel import Communicator, on_root, together
from femshell.progress import stage
from femshell.state import State
from femshell.studies.finite import loose_pins
from femshell.studies.finite.limit import small_core_limit
from femshell.studies.finite.surface_error import surface_error
from femshell.studies.models import finite_model
from femshell.studies.report import MinimumRow, Report, Stability, search_notes


@petsc_errors()
def solve_finite(problem: Problem, comm: Communicator) -> State:
    """The lowest minimum found, spread over the ranks of `comm`."""
    if problem.core == 0:
        return small_core_limit(lambda each: _solve(each, comm), problem)
    return _solve(problem, comm)


def _solve(problem: Problem, comm: Communicator) -> State:
    ranks = comm if isinstance(comm, MPI.Comm) else MPI.COMM_SELF
    surface, size, plan = problem.surface, problem.surface.size, Plan.of(problem, ranks)
    stage("meshing the surface")
    mesh = on_root(ranks, lambda: surface.triangulate(plan.coarse_size * size))
    require_searchable(len(mesh.triangles))
    given = [on_surface(defect, problem, mesh) for defect in problem.defects or ()]
    model = finite_model(problem, mesh, [defect for defect in given if defect.pinned])
    pieces = together(ranks, lambda: pieces_of(model, mesh, plan))
    for piece in pieces:
        require_well_posed(model, piece.base.sites, plan.core * size, melts=True)
    shares = share_out(given, pieces)
    searches = [_search(*pair, problem, ranks) for pair in zip(pieces, shares, strict=True)]
    found = [search.ranked() for search in searches]

    lowest = [minima[0].field for minima in found]
    pin_error = 0.0
    if model.pinning is not None:
        loose, pin_error = on_root(ranks, lambda: loose_pins.looseness(model, lowest))
        if loose.any():
            model = model.with_pins(replace(model.pinning, looseness=loose))
            pieces = [Piece(piece.base.with_model(model), plan) for piece in pieces]
            lowest = on_root(ranks, lambda: list(map(loose_pins.relaxed, pieces, lowest)))

    refinement = Refinement(pieces, ranks)
    level, unit, stability = refinement.until_converged(lowest), model.energy_unit, None
    if problem.stability:
        level, modes = refinement.stabilised(level)
        # Second derivatives of F per ∫|δz|²/p² da, which compare with k/length².
        stability = Stability.of(unit * model.symmetry**2 / size**2, field=modes)
    require_held(model.pins, level.state.defects)
    end, theta_error = level.state, accuracy.theta_error_deg(level, lowest, refinement)
    notes = dict.fromkeys(
        note
        for each in searches
        for note in [*search_notes(each.ranked()[0], each.starts), *each.notes]
    )
    report = Report(
        converged=end.converged,
        residual=unit * end.residual,
        dofs=level.dofs,
        core=problem.core or plan.core * size,
        defects=end.defects,
        terms={name: unit * share for name, share in end.energy.shares(end.z).items()},
        energy=unit * end.value,
        energy_error=unit * (level.energy_error + pin_error),
        theta_error_deg=theta_error,
        position_error=accuracy.position_error(level, theta_error, refinement),
        valley=accuracy.valley_of(level, refinement),
        size=size,
        minima=_table(found, end, unit),
        notes=[*accuracy.notes(level, refinement), *order_notes(end.energy.grid, end.z), *notes],
        stability=stability,
        surface_error=surface_error(model, lowest, ranks),
    )
    mesh_size = problem.mesh_size or plan.coarse_size * size / 2**level.halvings
    inputs = problem.inputs(
        "finite",
        core=report.core,
        mesh_size=mesh_size,
        degree=plan.degree,
        starts=plan.starts or max(search.starts for search in searches),
    )
    field = director_field(end.energy.grid, end.z, energy_density=energy_density(end.energy, end.z))
    return State(field, end.defects, surface, inputs, report.figures(), comm)


def _search(
    piece: Piece, given: list[Defect], problem: Problem, comm: MPI.Comm
) -> Search[Snapshot]:
    """The finished search on one piece."""
    search, plan, pins = piece.new_search(comm), piece.plan, [d for d in given if d.pinned]
    if any(not defect.pinned for defect in problem.defects or ()):
        search.follow([lambda: from_defects(piece, given, plan.degree)])
    if problem.start is not None:
        search.add(restart(piece, problem.start, comm))
    if plan.searches and pins:
        search_round_pins(search, piece, pins, problem.seed)
    elif plan.searches:
        search_freely(search, piece, problem.seed)
    return search


def _table(found: Sequence[Sequence[Minimum]], ground: Relaxed, unit: float) -> list[MinimumRow]:
    """The ground state, then each other minimum of one piece with the rest in their lowest.

    Energies are the ground state's on the finest grid, plus the differences on the search's.
    """
    starts = min(minima[0].starts for minima in found)
    rows = [MinimumRow.of(unit * ground.value, ground.defects, starts)]
    for minima in found:
        elsewhere = [d for others in found if others is not minima for d in others[0].defects]
        for other in minima[1:]:
            energy = unit * (ground.value + other.energy - minima[0].energy)
            rows.append(MinimumRow.of(energy, [*other.defects, *elsewhere], other.starts))
    return sorted(rows, key=lambda row: row.energy)
