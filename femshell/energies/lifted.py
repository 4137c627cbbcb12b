"""The lifted energy over the unit disc, with the director's angle and the height h as coefficients.

This is the functional that the sharp model minimises. With the one-constant terms it is the
paper's (k/2)∫|∇ₛn|²√(1 + |∇h|²) dx dy, where n = Lm/|Lm| is the lift of the planar director
m ∝ (I + ∇h⊗∇h)^(−1/2)(cos ψ, sin ψ).

∇h is infinite on a vertical rim. So the disc has the coordinate s, with (x, y) = (1 + c)s/(1 +
c|s|²), in which h is smooth. Where the slope is gentle c is 0, and s is (x, y) itself.
"""

from collections.abc import Callable

import ufl
from ufl.core.expr import Expr

from femshell.model.complex_numbers import phase, times_i
from femshell.model.local import Primitives


class Lift:
    """The geometry of the graph of `h`, from its derivatives by s. `squeeze` is c."""

    def __init__(self, s: Expr, h: Expr, squeeze: Expr) -> None:
        x, y = (1 + squeeze) * s / (1 + squeeze * ufl.dot(s, s))
        self.position = ufl.as_vector([x, y, h])
        tangents = ufl.grad(self.position)
        across = ufl.cross(tangents[:, 0], tangents[:, 1])
        self.area = ufl.sqrt(ufl.dot(across, across))  # √(1 + |∇h|²) dx dy / ds₁ ds₂
        normal = across / self.area

        # The least rotation from e_z to the normal, which is that in L's polar decomposition,
        # turns e_x and e_y into the frame (e₁, e₂).
        tilt = ufl.as_vector([normal[0], normal[1]]) / (1 + normal[2])
        up = ufl.as_vector([0, 0, 1])
        self.frame = [ufl.unit_vector(a, 3) - tilt[a] * (normal + up) for a in range(2)]
        self.basis = ufl.dot(ufl.as_matrix([list(axis) for axis in self.frame]), tangents)
        self.inverse = ufl.inv(self.basis)
        second_form = ufl.dot(normal, ufl.grad(tangents))
        self.curvature = -self.inverse.T * second_form * self.inverse
        # A = e₂·∇ₛe₁, the rate at which the frame turns against parallel transport.
        self.connection = -ufl.dot(self.curvature, times_i(tilt))

    def primitives(self, angle: Expr, slope: Expr, symmetry: Expr) -> Primitives:
        """The local quantities of a unit director at the `angle` ψ, whose `slope` is ∂ψ/∂s."""
        z, bending = phase(symmetry * angle), self.curvature
        turning = ufl.dot(slope, self.inverse) + self.connection
        return Primitives(
            z=z,
            dz=symmetry * ufl.outer(times_i(z), turning),
            square=1,
            mean_curvature=(bending[0, 0] + bending[1, 1]) / 2,
            deviator=ufl.as_vector([(bending[0, 0] - bending[1, 1]) / 2, bending[0, 1]]),
            position=self.position,
            first=self.frame[0],
            second=self.frame[1],
        )


def lifted_functional(
    density: Callable[[Primitives], Expr],
    angle: Expr,
    slope: Expr,
    lift: Lift,
    symmetry: Expr,
    dx: ufl.Measure,
) -> ufl.Form:
    """∫W√(1 + |∇h|²) dx dy, for the `density` W per unit area of the surface.

    The `slope` of the `angle` is given apart, since the angle jumps on a cut from each defect.
    """
    return density(lift.primitives(angle, slope, symmetry)) * lift.area * dx
