"""The part of a result's error that comes from the uncertainty of a measured surface.

A Newton step moves a defect by a fraction of its core, while another surface may move it by many
cores. So a few steps would understate the change, and the linear response is taken instead.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI

from femshell.algorithms.minimise.cholmod import use_positive_cholesky
from femshell.algorithms.minimise.linear import ShiftedHessian
from femshell.arrays import Complexes, unit
from femshell.discretisation.locating import locate_defects
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.system import FiniteEnergy
from femshell.field import theta_shift
from femshell.frames import transport
from femshell.model.model import Model
from femshell.parallel import together
from femshell.progress import stage
from femshell.studies.report import SurfaceError
from femshell.surfaces.surface import Surface

# The share of the way to an alternative over which derivatives are taken, per unit of core size.
_SHARE_PER_CORE = 0.2


def surface_error(model: Model, lowest: Sequence[Snapshot], comm: MPI.Comm) -> SurfaceError | None:
    """The largest change as the coarse minima move to an equally plausible measured surface."""
    alternatives = together(comm, model.surface.alternatives)
    if not alternatives:
        return None
    stage("estimating the error that comes from the surface")
    grid, z = spread(model, lowest, comm)
    here = FiniteEnergy(grid, lowest[0].core)
    with contextlib.closing(ShiftedHessian(here, use_positive_cholesky)) as hessian:
        hessian.assemble(z, here.least_shift)
        changes = [_response(here, z, hessian, surface) for surface in alternatives]
    energy, theta = (float(max(each)) for each in zip(*changes, strict=True))
    return SurfaceError(energy * model.energy_unit, theta)


def _response(
    here: FiniteEnergy, z: Complexes, hessian: ShiftedHessian, surface: Surface
) -> tuple[float, float]:
    """How much the energy and a defect's Θ change on another `surface`."""
    grid, core = here.grid, here.core
    share = _SHARE_PER_CORE * min(core, 0.1)
    there, carried = grid.moved_to(grid.points, z, replace(grid.model, surface=surface))
    near = grid.with_nodes(
        grid.points + share * (there.points - grid.points),
        unit(grid.normals + share * (there.normals - grid.normals)),
    )
    to_near = transport(grid.normals, near.normals) ** grid.model.symmetry
    on_there, on_near = FiniteEnergy(there, core), FiniteEnergy(near, core)
    start = on_near.rims.imposed(z * to_near)
    force = here.gradient(z) - on_near.gradient(start) / to_near
    step = hessian.solve(force)
    unrelaxed = on_there.value(on_there.rims.imposed(carried)) - here.value(z)
    energy = unrelaxed - grid.inner(force, step) / (2 * share**2)
    before, after = (
        locate_defects(grid, z, core),
        locate_defects(near, start + step * to_near, core),
    )
    return abs(energy), min(theta_shift(before, after) / share, 90.0)
