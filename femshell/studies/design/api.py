"""`design`: from a target to a flat sheet, and to the verdict of a new solve."""

import math
from collections.abc import Sequence
from typing import Any

from femshell.errors import InputError, within
from femshell.io.surfaces import SurfaceLike, read_surface
from femshell.model.parameters.sheet import checked_actuation, checked_poisson, checked_thickness
from femshell.model.problem import Sheet
from femshell.parallel import Communicator, communicator, on_root
from femshell.sampling.patterns import Formula
from femshell.studies.design.result import Design
from femshell.studies.solve import solver_stack
from femshell.surfaces.surface import Surface

# The default spacing of the director's lines, and the least, in the target's size.
_SPACING, _CLOSEST = 0.08, 0.005
# The logarithm of the two stretches' ratio. With less no pattern changes a shape measurably.
_LEAST_ANISOTROPY = 1e-4


def design(
    target: SurfaceLike,
    *,
    actuation: float | Sequence[float],
    thickness: float,
    poisson: float = 0.5,
    spacing: float | None = None,
    comm: Communicator | None = None,
) -> Design:
    """Find the flat outline and the pattern of a sheet that actuates into `target`.

    The result is the state that a new solve from the flat sheet finds. Its `domain` and `pattern`
    are what `solve` takes, and its `shape_error` says how far that state is from the target.

    Args:
        target: Any surface with one rim, as for `solve`.
        actuation: The natural stretch λ along the director, and perhaps that across it.
        thickness: That of the sheet as made, in the target's unit.
        poisson: Poisson's ratio.
        spacing: That of the director's lines in the drawing.
        comm: The MPI communicator, by default all ranks. All of them must make the call.
    """
    comm = communicator(comm)
    surface = on_root(comm, lambda: _checked_target(read_surface(target)))
    along, across = checked_actuation(actuation)
    if abs(math.log(along / across)) < _LEAST_ANISOTROPY:
        raise InputError("an actuation that is the same along and across leaves any sheet flat")
    size, made = surface.size, checked_thickness(thickness, surface.size)
    material = Sheet(Formula("0"), along, across, made, poisson=checked_poisson(poisson))
    given: Any = _SPACING * size if spacing is None else spacing
    spacing = within("the lines' spacing", given, _CLOSEST * size, size, "for this target")
    with solver_stack():
        from femshell.studies.design.procedure import designed
    return designed(surface, material, spacing, comm)


def _checked_target(surface: Surface) -> Surface:
    if not surface.has_rim:
        raise InputError(
            f"a target needs a rim, as a flat sheet has one, and {surface.name} is closed"
        )
    if (count := len(surface.rims)) > 1:
        raise InputError(f"a target must have one rim, and {surface.name} has {count}")
    if surface.euler_characteristic != 1:
        raise InputError(f"{surface.name} has a handle or a closed piece, which no flat sheet has")
    return surface
