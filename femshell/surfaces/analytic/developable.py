"""Surfaces of revolution with a straight profile: the annulus, the cylinder and the cone."""

import math
from typing import Any

import numpy as np

from femshell.arrays import Floats
from femshell.errors import within
from femshell.surfaces.analytic.axisymmetric import AxisymmetricSurface, rho_z_of
from femshell.surfaces.analytic.corners import RoundedCurve

_TIP = 0.05


class _Frustum(AxisymmetricSurface):
    """The straight profile from `start` to `end`, each a point (ρ, z) off the axis."""

    t_end = 1.0
    poles = (False, False)

    def __init__(self, start: tuple[float, float], end: tuple[float, float]) -> None:
        self._start, self._step = np.array(start), np.subtract(end, start)

    def profile(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        position = self._start + np.multiply.outer(t, self._step)
        return position, np.zeros_like(position) + self._step, np.zeros_like(position)

    def parameter(self, points: Floats) -> Floats:
        along = (rho_z_of(points) - self._start) @ self._step
        return np.clip(along / (self._step @ self._step), 0, 1)


class Annulus(_Frustum):
    """The flat ring between two circles in the plane z = 0. Its normal is +z.

    Args:
        inner_radius: From 0.001 to 0.999. The outer radius is 1.
    """

    def __init__(self, inner_radius: float) -> None:
        self.inner_radius = within("the annulus's inner radius", inner_radius, 0.001, 0.999)
        self.name = f"annulus:{self.inner_radius:.12g}"
        super().__init__((self.inner_radius, 0.0), (1.0, 0.0))

    def __repr__(self) -> str:
        return f"Annulus({self.inner_radius!r})"

    def record(self) -> dict[str, Any]:
        return {"kind": "annulus", "inner_radius": self.inner_radius}


class Cylinder(_Frustum):
    """An open tube of radius 1 about the z axis, centred on the origin.

    Args:
        length: From 0.001 to 1,000. The rims lie at z = ±length/2.
    """

    def __init__(self, length: float) -> None:
        self.length = within("the cylinder's length", length, 0.001, 1000)
        self.name = f"cylinder:{self.length:.12g}"
        super().__init__((1.0, self.length / 2), (1.0, -self.length / 2))

    def __repr__(self) -> str:
        return f"Cylinder({self.length!r})"

    def record(self) -> dict[str, Any]:
        return {"kind": "cylinder", "length": self.length}


class Cone(AxisymmetricSurface):
    """An open cone of slant length 1 with a rounded tip, standing on its rim in the plane z = 0.

    Args:
        half_angle: Between the axis and the side, from 2 to 89 degrees.
        tip: The slant distance from the apex within which the cone is rounded, from 0.01 to 0.9.
    """

    t_end = 1.0
    poles = (True, False)

    def __init__(self, half_angle: float, tip: float = _TIP) -> None:
        from scipy.interpolate import make_interp_spline

        self.half_angle = within("the cone's half-angle, in degrees,", half_angle, 2, 89)
        self.tip = within("the length of the cone's rounded tip", tip, 0.01, 0.9)
        self.name = f"cone:{self.half_angle:.12g}" + f",{self.tip:.12g}" * (self.tip != _TIP)
        self.notes = (
            f"the tip, whose energy would be infinite, is rounded off within {self.tip:g} of the "
            "apex: the result depends on that length (see cone:DEGREES,TIP)",
        )
        angle = math.radians(self.half_angle)
        section = [[-math.sin(angle), 0], [0, math.cos(angle)], [math.sin(angle), 0]]
        sides = make_interp_spline([-1, 0, 1], section, k=1)
        self._curve = RoundedCurve(sides, np.zeros(1), 2 * self.tip)

    def __repr__(self) -> str:
        return f"Cone({self.half_angle!r}, {self.tip!r})"

    def profile(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        return self._curve(t, 0), self._curve(t, 1), self._curve(t, 2)

    def record(self) -> dict[str, Any]:
        return {"kind": "cone", "half_angle": self.half_angle, "tip": self.tip}
