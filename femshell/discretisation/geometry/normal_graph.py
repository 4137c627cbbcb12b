"""The densities of a shell that lies at a height h over a reference shape, in UFL.

Vectors have components in the reference's frame (e₁, e₂, ν₀). The normal is a field of its own,
along (a, b, 1), so that curvature needs only first derivatives. A penalty on shear keeps it normal
to the surface, as in a thin Reissner–Mindlin shell. The frame follows it by the least rotation.

The unknowns of a kernel are the values and the two derivatives of h, a, b and z's two parts at one
point. So one compiled kernel serves cells of any degree.
"""

import functools

import basix.ufl
import ufl
from ufl.core.expr import Expr

from femshell.discretisation.cell_integrals import CellIntegrals
from femshell.model.complex_numbers import times_i
from femshell.model.energy import Density
from femshell.model.local import Primitives

FIELDS = 5
# The data of a point. Derivatives are by the cell's two reference coordinates.
TANGENTS, TURNING, POSITION, FIRST, SECOND = (
    *(slice(0, 6), slice(6, 10), slice(10, 13), slice(13, 16), slice(16, 19)),
)
WEIGHT, CONNECTION, PENALTY, FUNCTIONS = 19, slice(20, 22), 22, 23
SHAPE_WIDTH = WEIGHT + 1
MEASURES = 5
"""The area, the volume and the three moments of the area."""

_POINT = basix.ufl.element("DG", "triangle", 0)


@functools.cache
def energy_kernel(order: Density, bending: Density) -> CellIntegrals:
    """Its constants are those of `order` and `bending`, then p, the unit of length, and a weight
    on the penalty. Each of the order's functions is given as a parabola in h.
    """

    def integrand(u: Expr, data: list[Expr], constants: Expr) -> Expr:
        *constants, symmetry, length, shearing = constants
        h, a, b, z = u[0], u[3], u[6], ufl.as_vector([u[9], u[12]])
        tangents, turning, spin = _tangents(u, data), data[TURNING], data[CONNECTION]
        stretch = ufl.sqrt(1 + a * a + b * b)
        cosine, lift = 1 / stretch, 1 / (stretch * (1 + stretch))

        def in_frame(v: list[Expr]) -> list[Expr]:
            along = (a * v[0] + b * v[1] + (1 + stretch) * v[2]) * lift
            return [v[0] - a * along, v[1] - b * along]

        (j11, j21), (j12, j22) = map(in_frame, tangents)
        determinant = j11 * j22 - j12 * j21
        inverse = 1 / (determinant * length)

        def per_length(one: Expr, two: Expr) -> list[Expr]:
            return [(one * j22 - two * j21) * inverse, (two * j11 - one * j12) * inverse]

        rates, covariant, shears = [], [], []
        for k, tangent in enumerate(tangents):
            (s1, s2), da, db = turning[2 * k : 2 * k + 2], u[4 + k], u[7 + k]
            rate = in_frame([da - spin[k] * b + s1, db + spin[k] * a + s2, -a * s1 - b * s2])
            rates.append([cosine * each for each in rate])
            connection = (b * da - a * db) * lift + (spin[k] + b * s1 - a * s2) * cosine
            dz = ufl.as_vector([u[10 + k], u[13 + k]])
            covariant.append(dz + symmetry * connection * times_i(z))
            shears.append((a * tangent[0] + b * tangent[1] + tangent[2]) * cosine)
        (s11, s12), (s21, s22) = (per_length(rates[0][i], rates[1][i]) for i in range(2))
        dz = ufl.as_matrix([per_length(covariant[0][i], covariant[1][i]) for i in range(2)])
        first, second, normal = _frame(data)
        bent = a * first + b * second + (1 + stretch) * normal
        primitives = Primitives(
            *(z, dz, ufl.dot(z, z), (s11 + s22) / 2, ufl.as_vector([s11 - s22, s12 + s21]) / 2),
            length * (ufl.as_vector(data[POSITION]) + h * normal),
            *(first - a * lift * bent, second - b * lift * bent),
        )
        parabolas = (data[i : i + 3] for i in range(FUNCTIONS, len(data), 3))
        values = [c0 + h * (c1 + h * c2) for c0, c1, c2 in parabolas]
        count, shear = len(order.constants), ufl.as_vector(per_length(*shears))
        density = order(primitives, constants[:count], values)
        density += bending(primitives, constants[count:], [])
        density += shearing * data[PENALTY] / 2 * ufl.dot(shear, shear)
        return 2 * data[WEIGHT] * length**2 * determinant * density

    width, count = FUNCTIONS + 3 * order.function_count, len(order.constants + bending.constants)
    return CellIntegrals(_POINT, 1, width, count + 3, integrand, 3 * FIELDS)


@functools.cache
def measure_kernel() -> CellIntegrals:
    """A sum of the MEASURES, with the constants as weights. It depends on h alone."""

    def integrand(u: Expr, data: list[Expr], weights: Expr) -> Expr:
        frame = _frame(data)
        position = ufl.as_vector(data[POSITION]) + u[0] * frame[2]
        facing = ufl.cross(*map(ufl.as_vector, _tangents(u, data)))
        area = ufl.sqrt(ufl.dot(facing, facing)) * abs(data[WEIGHT])
        volume = sum(ufl.dot(position, frame[i]) * facing[i] for i in range(3)) * data[WEIGHT] / 3
        moments = sum(weights[2 + i] * position[i] for i in range(3))
        return 2 * ((weights[0] + moments) * area + weights[1] * volume)

    return CellIntegrals(_POINT, 1, SHAPE_WIDTH, MEASURES, integrand, 3)


def _tangents(u: Expr, data: list[Expr]) -> list[list[Expr]]:
    """The two derivatives of X₀ + hν₀."""
    t, s, h = data[TANGENTS], data[TURNING], u[0]
    return [
        [t[3 * k] + h * s[2 * k], t[3 * k + 1] + h * s[2 * k + 1], t[3 * k + 2] + u[1 + k]]
        for k in range(2)
    ]


def _frame(data: list[Expr]) -> tuple[Expr, Expr, Expr]:
    first, second = ufl.as_vector(data[FIRST]), ufl.as_vector(data[SECOND])
    return first, second, ufl.cross(first, second)
