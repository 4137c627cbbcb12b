"""A surface that keeps its shape."""

import ufl
from ufl.core.expr import Expr

from femshell.arrays import Floats
from femshell.discretisation import charts
from femshell.discretisation.geometry.geometry import CellGeometry, LocalGeometry
from femshell.discretisation.grid import Grid
from femshell.model.energy import Density, Energy
from femshell.model.local import Primitives


class Fixed(CellGeometry):
    """The data are each cell's chart, and if need be the position and the frame."""

    @staticmethod
    def width(density: Density) -> int:
        return charts.WIDTH + 9 * density.is_embedded

    @staticmethod
    def data(grid: Grid, density: Density) -> list[Floats]:
        return [grid.charts, grid.embedding] if density.is_embedded else [grid.charts]

    @staticmethod
    def functions(grid: Grid, energy: Energy) -> Floats:
        return energy.sampled(grid.positions(slice(None), grid.element.at_quadrature))

    @staticmethod
    def local(data: list[Expr], functions: list[Expr], shape: list) -> LocalGeometry:
        inverse, starts = data[charts.INVERSE], range(charts.WIDTH, len(data), 3)
        embedding = [ufl.as_vector(data[first : first + 3]) for first in starts]
        curvature = data[charts.MEAN], ufl.as_vector(data[charts.DEVIATOR])
        return LocalGeometry(
            area=data[charts.AREA],
            inverse=ufl.as_matrix([inverse[:2], inverse[2:]]),
            connection=ufl.as_vector(data[charts.CONNECTION]),
            primitives=Primitives(None, None, None, *curvature, *embedding),
            functions=functions,
        )
