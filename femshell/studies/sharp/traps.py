"""Moving point defects into traps, which random starts may all miss."""

import contextlib
import functools
from dataclasses import replace

import numpy as np

from femshell.algorithms.search.coulomb_gas import defects_after
from femshell.algorithms.search.multistart import Search
from femshell.algorithms.search.trapping import trap_rounds
from femshell.algorithms.search.traps import CoreCosts
from femshell.discretisation.sharp.settings import sites_of
from femshell.discretisation.sharp.sizing import LayoutSizing
from femshell.errors import InputError
from femshell.studies.sharp.first_field import SharpStart
from femshell.studies.sharp.remeshing import descend_with_remeshing
from femshell.studies.sharp.solution import SharpSolution
from femshell.studies.sharp.starts import given_defects
from femshell.surfaces.meshing.disc_mesh import mesh_disc

# In the chart. Longer edges cannot tell a trap from a wide well; shorter ones slow every search.
_EDGE = 0.15
# Descents from each best minimum. Fewer miss traps; more take time.
_TRIALS = 6


def fill_traps(search: Search[SharpSolution], sizing: LayoutSizing) -> None:
    """Add the minima that such moves lead to."""
    settings, costs = sizing.settings, _core_costs(replace(sizing, size=_EDGE))
    for best, batches in trap_rounds(search, costs, _TRIALS):
        angle, starts = float(best.field.fields[0].mean()), []
        for moves in batches:
            with contextlib.suppress(InputError):  # too many defects, or too near the rim
                defects = tuple(defects_after(best.defects, moves, costs.model))
                starts.append(SharpStart(given_defects(settings, defects), angle))
        routes = [functools.partial(descend_with_remeshing, s, sizing) for s in starts]
        search.follow(routes, "moving defects into traps", are_starts=False)


def _core_costs(sizing: LayoutSizing) -> CoreCosts:
    settings, model = sizing.settings, sizing.settings.model
    s, triangles, (rim,) = mesh_disc(sizing.plain)
    vertices = settings.chart(s * (1 - 1e-9))
    return CoreCosts(
        replace(model, energy_unit=model.energy_unit / model.symmetry**2),
        vertices.position,
        vertices.normal,
        triangles,
        sites_of(settings.chart(s[triangles].mean(axis=1))),
        anchored=np.isin(np.arange(len(s)), rim) & (not settings.rim.is_free),
        has_loose_rim=not settings.rim.is_fixed,
        core=settings.core,
        melts=False,
    )
