"""The torus of revolution."""

import math
from typing import Any

import numpy as np

from femshell.arrays import Floats
from femshell.errors import within
from femshell.surfaces.analytic.axisymmetric import AxisymmetricSurface, rho_z_of

_RATIOS = (1.001, 1000.0)


class Torus(AxisymmetricSurface):
    """A tube of radius 1 round a circle in the plane z = 0.

    Args:
        ratio: The circle's radius, from 1.001 to 1,000.
    """

    t_end = 2 * math.pi
    is_loop = True
    poles = (False, False)

    def __init__(self, ratio: float) -> None:
        self.ratio = within(
            "the torus's ratio", ratio, *_RATIOS, "(greater than 1, to leave a hole)"
        )
        self.name = f"torus:{self.ratio:.12g}"

    def __repr__(self) -> str:
        return f"Torus({self.ratio!r})"

    def profile(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        radial = np.stack([np.sin(t), np.cos(t)], axis=-1)
        return radial + [self.ratio, 0], radial[..., ::-1] * [1, -1], -radial

    def parameter(self, points: Floats) -> Floats:
        rho_z = rho_z_of(points)
        return np.arctan2(rho_z[..., 0] - self.ratio, rho_z[..., 1]) % self.t_end

    def record(self) -> dict[str, Any]:
        return {"kind": "torus", "ratio": self.ratio}
