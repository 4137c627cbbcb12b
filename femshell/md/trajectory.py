"""Frames in extended XYZ, in units of σ."""

import numpy as np

from femshell.arrays import Floats, unit

FORMAT_VERSION = 1

# The last two repeat the director, in the form from which OVITO draws ellipsoids.
_PROPERTIES = "species:S:1:pos:R:3:director:R:3:orientation:R:4:aspherical_shape:R:3"
_NUMBERS = "%.3f %.3f %.3f %.4f %.4f %.4f %.3f %.3f 0 %.3f 0.2 0.2 0.6\n"


def frame_text(species: str, positions: Floats, axes: Floats, step: int, time: float) -> bytes:
    x, y, z = np.where(axes[:, 2:] < 0, -axes, axes).T
    # The quaternion (x, y, 0, w) of the shortest turn from e_z to the rod.
    turns = unit(np.column_stack([-y, x, 1 + z]))
    numbers = np.hstack([positions, axes, turns]).ravel().tolist()
    settings = f'Timestep={step} Time={time:.10g} pbc="F F F" format_version={FORMAT_VERSION}'
    rows = f"{species} {_NUMBERS}" * len(positions) % tuple(numbers)
    return f"{len(positions)}\nProperties={_PROPERTIES} {settings}\n{rows}".encode()
