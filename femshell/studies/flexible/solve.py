"""The course of a flexible solve: search over shapes, refine the best, report."""

import functools
import math
from dataclasses import replace
from typing import Any

from mpi4py import MPI  # isort: skip

import numpy as np

from femshell.algorithms.defect_motion.valleys import Valley
from femshell.algorithms.minima import Minimum
from femshell.discretisation.fields import director_field, order_notes
from femshell.discretisation.petsc import petsc_errors
from femshell.discretisation.shell import Shell
from femshell.discretisation.shell_system import ShellEnergy
from femshell.errors import ConvergenceError
from femshell.field import DirectorField, theta_shift
from femshell.model.problem import Problem
from femshell.parallel import Communicator, map_over_ranks, on_root
from femshell.state import State
from femshell.studies.flexible.modes import ShellMode, lowest_modes
from femshell.studies.flexible.refinement import Refined, furthest_move, refined
from femshell.studies.flexible.search import NOISE, Candidate, forecast, minima
from femshell.studies.flexible.setting import Setting
from femshell.studies.report import MinimumRow, ModeRow, Report, Stability

_MOST_REFINED = 3
_MODES_REPORTED, _MODES_FOUND, _SOFT_MODES = 12, 20, 2
_PROBE = 0.01


@petsc_errors()
def solve_flexible(problem: Problem, comm: Communicator) -> State:
    """The lowest minimum found over shapes and fields. The ranks share out the descents."""
    ranks = comm if isinstance(comm, MPI.Comm) else MPI.COMM_SELF
    setting = Setting.of(problem, ranks)
    found = minima(problem, setting, ranks)
    rivals = _rivals(found, setting)
    ends = map_over_ranks(functools.partial(refined, setting=setting), rivals, ranks)
    best = min(ends, key=lambda end: end.minimum.energy)
    others = [end.minimum for end in ends if end is not best]
    # The rest keep the distance from the first that they had in the search.
    gain = ends[0].minimum.energy - forecast(found[0], found[0].field.snapshot.core, setting)
    others += [replace(m, energy=m.energy + gain) for m in found if all(m is not r for r in rivals)]

    shell = setting.restored(best.minimum.field.snapshot)
    shell.surface.name = f"flexible {problem.surface.name.removeprefix('flexible ')}"
    energy = ShellEnergy(shell, setting.elasticity)
    field = director_field(shell.grid, shell.z, energy_density=energy.nodal_density(energy.start))
    assert problem.membrane is not None
    inputs = problem.inputs(
        "finite",
        core=problem.core or setting.plan.core * setting.model.length,
        mesh_size=problem.mesh_size or setting.sizing.edge * setting.model.length,
        degree=shell.grid.element.degree,
        starts=problem.starts or sum(each.starts for each in found) * setting.plan.searches,
        **vars(problem.membrane),
    )
    figures: dict[str, Any] = {"reduced_volume": float(energy.measures(energy.start)[1])}
    if failure := best.minimum.field.failure:
        figures |= {"converged": False, "error": failure, "core": shell.core * shell.model.length}
        figures["notes"] = [f"this is the last good state and no minimum: {failure}"]
    else:
        report = on_root(ranks, lambda: _report(best, others, energy, setting, problem.stability))
        figures |= report.figures() | {"bending_energy": report.terms["bending"]}
    state = State(_share(field, ranks), shell.defects, shell.surface, inputs, figures, comm)
    if failure:
        error = ConvergenceError(failure)
        error.state = state
        raise error
    return state


def _rivals(found: list[Minimum[Candidate]], setting: Setting) -> list[Minimum[Candidate]]:
    """The first, and those of other shapes that the search could not tell from it."""
    energies = [forecast(each, each.field.snapshot.core, setting) for each in found]
    # Narrowing changes the order's energy by more than the forecast knows.
    ceiling = energies[0] + NOISE * abs(energies[0]) + 0.05 * (energies[0] - found[0].energy)
    rivals = found[:1]
    for each, energy in zip(found, energies, strict=True):
        if energy < ceiling and not any(each.field.has_shape_of(r.field) for r in rivals):
            rivals.append(each)
    return rivals[:_MOST_REFINED]


def _report(
    best: Refined,
    others: list[Minimum[Candidate]],
    energy: ShellEnergy,
    setting: Setting,
    wants_stability: bool,
) -> Report:
    end, shell, model = best.minimum, energy.shell, setting.model
    unit, names = model.energy_unit, model.energy.names
    terms = {name: unit * energy.energy(energy.start, [name]) for name in names}
    terms["bending"] = unit * end.energy - sum(terms.values())
    modes = lowest_modes(
        energy, end.field.multipliers, _MODES_FOUND if wants_stability else _SOFT_MODES
    )
    has_poles = np.abs(setting.elasticity.rotations[:, :2]).max(initial=0) < 1e-3
    theta = theta_shift(best.earlier.defects, shell.defects)
    valley = _valley(energy, modes[:_SOFT_MODES], end.field.residual)
    rows = [
        MinimumRow.of(unit * forecast(m, m.field.snapshot.core, setting), m.defects, m.starts)
        for m in (end, *others)
        if not m.field.failure
    ]
    return Report(
        converged=end.field.converged,
        residual=unit * end.field.residual,
        dofs=energy.owned,
        core=shell.core * model.length,
        defects=shell.defects,
        terms=terms,
        energy=unit * end.energy,
        energy_error=unit * (best.energy_change + end.field.residual),
        theta_error_deg=theta if has_poles and shell.defects and np.isfinite(theta) else None,
        position_error=furthest_move(best.earlier.defects, shell.defects),
        valley=valley,
        size=model.length,
        minima=rows,
        notes=_notes(best, others, shell, has_poles, setting),
        stability=_stability(modes, unit * model.symmetry**2 / model.length**2, energy)
        if wants_stability
        else None,
    )


def _stability(modes: list[ShellMode], unit: float, energy: ShellEnergy) -> Stability:
    rows = [
        ModeRow(each.mode.eigenvalue * unit, False, "shape" if each.is_shape else "field")
        for each in modes[:_MODES_REPORTED]
    ]
    # The cells tilt a mode that costs nothing, such as a Clifford torus's, by less than this.
    return Stability(modes[0].mode.eigenvalue > -energy.least_shift, rows)


def _valley(energy: ShellEnergy, modes: list[ShellMode], residual: float) -> Valley:
    """How far the defects may yet move along the soft modes, given the slope that remains."""
    extent, shell = 0.0, energy.shell
    for mode in (each.mode for each in modes):
        eigenvalue = max(mode.eigenvalue, 1e-12)
        amplitude = math.sqrt(2 * abs(residual) * (eigenvalue + energy.least_shift)) / eigenvalue
        probed = energy.shell_at(energy.advanced(energy.start, _PROBE * mode.shape))
        speed = (furthest_move(shell.defects, probed.defects) or 0) / (_PROBE * shell.model.length)
        extent = max(extent, min(amplitude * speed, 1.0))
    return Valley(extent, math.degrees(extent))


def _notes(
    best: Refined, others: list[Minimum[Candidate]], shell: Shell, has_poles: bool, setting: Setting
) -> list[str]:
    said, end, unit = [], best.minimum, setting.model.energy_unit
    if shell.defects and not has_poles:
        said.append(
            "turning the whole shell costs nothing and changes Θ, so Θ means nothing here: "
            "compare the defects' positions with each other"
        )
    if len(best.earlier.defects) != len(end.defects):
        said.append("the last refinement changed the number of defects: try a smaller mesh size")
    if best.energy_change > NOISE * abs(end.energy):
        said.append(
            f"the last refinement changed the energy by {unit * best.energy_change:.2g}: "
            "try a smaller mesh size"
        )
    said += order_notes(shell.grid, shell.z)
    if not end.field.converged:
        said.append(
            "the shell was still drifting downhill when its descent ended: see the residual"
        )
    for other in others:
        gap = forecast(other, other.field.snapshot.core, setting) - end.energy
        if other.field.failure:
            said.append(
                f"another descent, which might have led lower, ended: {other.field.failure}"
            )
        elif gap < best.energy_change:
            said.append("another minimum has the same energy within the error: see the minima")
    return list(dict.fromkeys(said))


def _share(field: DirectorField, comm: MPI.Comm) -> DirectorField:
    """This rank's part of a field that every rank holds."""
    if comm.size == 1:
        return field
    mine = np.array_split(field.triangles, comm.size)[comm.rank]
    ids, triangles = np.unique(mine, return_inverse=True)
    arrays = {
        name: getattr(field, name)[ids] for name in ("points", "normals", "director", "order")
    }
    values = {name: each[ids] for name, each in field.values.items()}
    return replace(field, triangles=triangles, values=values, point_ids=ids, **arrays)
