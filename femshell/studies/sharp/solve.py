"""The course of a solve with sharp cores: search on coarse meshes, then refine the best."""

import logging
import math
from dataclasses import replace

from mpi4py import MPI  # isort: skip

import numpy as np

from femshell.algorithms.minima import Minimum
from femshell.discretisation.petsc import petsc_errors
from femshell.discretisation.probing.well_posed import require_well_posed
from femshell.discretisation.sharp.fields import director_field
from femshell.discretisation.sharp.settings import SharpSettings, sample_sites
from femshell.discretisation.sharp.sizing import LayoutSizing
from femshell.errors import ConvergenceError, InputError
from femshell.field import DirectorField
from femshell.memory import require_memory
from femshell.model.problem import Problem
from femshell.parallel import Communicator
from femshell.progress import stage
from femshell.state import State
from femshell.studies.models import sharp_model
from femshell.studies.report import MinimumRow, Report, search_notes
from femshell.studies.sharp import modes
from femshell.studies.sharp.accuracy import SharpErrors, estimate
from femshell.studies.sharp.first_field import SharpStart
from femshell.studies.sharp.motion import SharpMotion
from femshell.studies.sharp.pairs import pair_might_pay
from femshell.studies.sharp.search import minima_from
from femshell.studies.sharp.solution import CoarseMeshMisled, SharpSolution, refined
from femshell.studies.sharp.starts import origin_of, pins_of
from femshell.surfaces.analytic.graph import Graph
from femshell.surfaces.meshing.sizing import affordable_mesh_size

log = logging.getLogger(__name__)

DEFAULT_CORE, DEFAULT_DEGREE = 0.001, 3
# Round a smaller hole the curvature is lost in rounding. A larger one hardly fits in the disc.
CORES = (1e-5, 0.1)
# The longest edge of the search's meshes, in the chart. Longer misranks minima; shorter is slower.
LAYOUT_SIZE = 0.5
# More ranks get a finer layout, whose whole cells they share out evenly, but a slower search.
_RANKS_PER_LAYOUT = 8
# Without a mesh size. More meets the goals on harder surfaces, but delays failing on singular ones.
MOST_UNASKED_DOFS = 400_000
# More refuses meshes that would fit; less runs out of memory.
BYTES_PER_DOF = 2500


@petsc_errors()
def solve_sharp(problem: Problem, comm: Communicator) -> State:
    """The lowest minimum found, spread over the ranks of `comm`."""
    comm = comm if isinstance(comm, MPI.Comm) else MPI.COMM_SELF
    layout = LAYOUT_SIZE / math.sqrt(max(1, comm.size / _RANKS_PER_LAYOUT))
    settings, size, last_cuts = _settings(problem), layout, None
    if problem.mesh_size is not None:
        affordable_mesh_size(math.pi, problem.mesh_size)
        last_cuts = max(2 * settings.first_cuts, math.ceil(layout / problem.mesh_size - 1e-9))
        size = min(last_cuts * problem.mesh_size, 2 * layout)
    origin = origin_of(problem, settings)
    sizing = LayoutSizing(settings, size)
    minima, notes = minima_from(origin, sizing, problem.seed, problem.starts, comm)
    coarse = minima[0].field
    for retries_left in (2, 1, 0):
        try:
            report, field = _refine_until_converged(problem, settings, coarse, last_cuts, comm)
            break
        except CoarseMeshMisled:
            if not retries_left:
                raise
            settings = replace(settings, first_cuts=2 * settings.first_cuts)
            last_cuts = last_cuts and max(2 * settings.first_cuts, last_cuts)
            log.info("the first mesh was too coarse: going on from a finer one")
            start = SharpStart(coarse.defects, float(coarse.fields[0].mean()))
            coarse = minima_from(start, LayoutSizing(settings, size), 0, 1, comm)[0][0].field
    unit = settings.model.energy_unit
    rows = [MinimumRow.of(report.energy, report.defects, minima[0].starts)]
    rows += [MinimumRow.of(unit * each.energy, each.defects, each.starts) for each in minima[1:]]
    notes += search_notes(minima[0], sum(minimum.starts for minimum in minima))
    report = replace(report, minima=rows, notes=notes + report.notes)
    inputs = problem.inputs("sharp", core=settings.core, degree=settings.degree)
    return State(field, report.defects, settings.surface, inputs, report.figures(), comm)


def _settings(problem: Problem) -> SharpSettings:
    surface = problem.surface
    if not isinstance(surface, Graph):
        raise InputError(
            f"the sharp model needs a graph over the unit disc, and {surface.name} is "
            "none: use the finite model"
        )
    core, degree = problem.core or DEFAULT_CORE, problem.degree or DEFAULT_DEGREE
    if core > CORES[1]:
        raise InputError(
            f"a sharp core is at most {CORES[1]:g}, not {core:g}: use the finite model"
        )
    sites = sample_sites(surface.chart)
    model = sharp_model(problem, sites, pins_of(problem, surface))
    require_well_posed(model, sites, core, melts=False)
    settings = SharpSettings.of(model, surface, core, degree)
    if core < CORES[0] and not settings.has_limit:
        raise InputError(
            f"with k1 ≠ k3, or a term like it, the core must be at least {CORES[0]:g}, not {core:g}"
        )
    return settings


def _refine_until_converged(
    problem: Problem,
    settings: SharpSettings,
    first: SharpSolution,
    last_cuts: int | None,
    comm: MPI.Comm,
) -> tuple[Report, DirectorField]:
    """Refine to `last_cuts`, or until the goals are met."""
    history = [Minimum(first.energy, first.defects.on_surface(settings.chart), first)]
    planned = [] if last_cuts is None else _plan(first, last_cuts, comm)
    symmetries = modes.symmetries(settings) if len(first.z) else []
    while True:
        cuts = planned.pop() if planned else 2 * history[-1].field.cuts
        stage("refining the mesh")
        with refined(settings, history[-1].field, cuts, comm) as (motion, minimum):
            history.append(minimum)
            errors, dofs = estimate(motion, history, symmetries), minimum.field.dofs
            energy = minimum.energy * settings.model.energy_unit
            log.info("refined to %d unknowns: energy %.6f", dofs, energy)
            enough = errors.shortfall <= 1 or 4 * dofs > MOST_UNASKED_DOFS
            if cuts == last_cuts or (last_cuts is None and enough):
                _judge(errors, dofs, chosen_mesh=last_cuts is not None)
                return _results(problem, motion, minimum, errors)


def _plan(first: SharpSolution, last_cuts: int, comm: MPI.Comm) -> list[int]:
    """The levels, last first. The one before the last is half as fine, for the error estimate."""
    unknowns = first.dofs * (last_cuts / first.cuts) ** 2
    require_memory(unknowns, BYTES_PER_DOF, "choose a larger mesh size", comm)
    plan = [last_cuts]
    while plan[-1] // 2 > first.cuts:
        plan.append(plan[-1] // 2)
    return plan


def _judge(errors: SharpErrors, dofs: int, chosen_mesh: bool) -> None:
    if errors.shortfall <= 1:
        return
    if errors.rate > 0.8 or (errors.shortfall > 20 and not chosen_mesh):
        raise ConvergenceError(
            f"with {dofs} unknowns the energy is still uncertain by {errors.energy:.2g} k: "
            "the surface may have a singular point, or features too fine for the default mesh"
        )
    if not chosen_mesh:
        log.warning("warning: the usual accuracy was not reached; see the error estimates")


def _results(
    problem: Problem, motion: SharpMotion, minimum: Minimum[SharpSolution], errors: SharpErrors
) -> tuple[Report, DirectorField]:
    solution, energy, settings = minimum.field, motion.energy, motion.energy.settings
    stability = modes.stability(motion, solution.z) if problem.stability else None
    u, unit = motion.place(solution.z, motion.state(solution.z).u), settings.model.energy_unit
    defects = solution.defects
    charges = np.sum(settings.core_stiffness(defects.centres) * defects.charges**2)
    renormalized = unit * (minimum.energy + np.pi * float(charges) * math.log(settings.core))
    report = Report(
        converged=solution.converged,
        residual=unit * solution.residual,
        dofs=solution.dofs,
        core=settings.core,
        defects=minimum.defects,
        terms={name: unit * share for name, share in energy.shares(u).items()},
        energy=unit * minimum.energy,
        energy_error=unit * errors.energy,
        theta_error_deg=errors.theta_deg if len(defects) else None,
        position_error=errors.position if len(defects) else None,
        valley=errors.valley,
        size=settings.surface.size,
        minima=[],
        notes=[_PAIRS] * pair_might_pay(settings, defects, minimum.energy),
        renormalized_energy=renormalized if settings.has_limit else None,
        stability=stability,
    )
    return report, director_field(energy, u)


_PAIRS = (
    "the field is strained enough that more defects might lower its energy; "
    "this model creates no pairs, but the finite one does"
)
