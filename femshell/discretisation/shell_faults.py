"""What ends the way of a shell that deforms: contact with itself, a neck or a tip."""

import numpy as np

from femshell.discretisation.shell import Shell
from femshell.field import place_text
from femshell.surfaces.surface import TriangleMesh
from femshell.surfaces.triangles.intersections import self_intersections

# The sharpest scaled curvature that is followed, unless the cores are narrower still.
_SHARPEST, _SHARPEST_PER_CORE = 40.0, 2.0
# By the ratio of the principal curvatures, which is −1 on a saddle and 1 on a sphere.
_RATIOS = -0.25, 0.25
_SHAPES = (
    "pinches off at a neck",
    "narrows to a neck or a fold too sharp to resolve",
    "grows a tip too sharp to resolve",
)


def fault(shell: Shell) -> str | None:
    """Why a shape cannot be followed further, if it cannot."""
    comm, model, surface = shell.grid.comm, shell.model, shell.surface
    mesh = TriangleMesh(surface.points, surface.flat_triangles)
    for crossings in comm.allgather(self_intersections(mesh, slice(comm.rank, None, comm.size))):
        if crossings is not None and len(crossings):
            return f"the shell touches itself near {place_text(crossings[0])}"
    mean, greatest = shell.curvature[0], shell.greatest_curvature
    nodes = np.flatnonzero(greatest > max(_SHARPEST, _SHARPEST_PER_CORE / shell.core))
    sharp = np.column_stack([greatest, np.abs(mean), shell.grid.points])
    sharp = np.concatenate(comm.allgather(sharp[nodes]))
    if not len(sharp):
        return None
    curvature, of_mean, *place = sharp[sharp[:, 0].argmax()]
    what = _SHAPES[np.searchsorted(_RATIOS, 2 * of_mean / curvature - 1)]
    radius, place = model.length / curvature, model.unscaled(np.array(place))
    return f"the shell {what}, of radius {radius:.2g}, near {place_text(place)}"
