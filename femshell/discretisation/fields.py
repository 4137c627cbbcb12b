"""The solution on a grid as a DirectorField, and whether its order is in range."""

from collections.abc import Sequence

import numpy as np

from femshell.arrays import Complexes, Floats
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import flat_triangles, locate_defects
from femshell.discretisation.system import System
from femshell.discretisation.values import Values, order_of, split, to_cartesian
from femshell.field import Defect, DirectorField, place_text
from femshell.frames import to_vectors
from femshell.model.unknowns import Order, Unknown
from femshell.surfaces.surface import triangle_areas

# Any field that favours a direction lifts |z| a little above 1, which does no harm.
_LEAST_MEAN_SQUARE, _MOST_ORDER = 0.5, 1.1


def director_field(grid: Grid, x: Values, **values: Floats) -> DirectorField:
    """This rank's part, with every node a vertex, and the users' unknowns among its values."""
    symmetry, z = grid.model.symmetry, order_of(x)
    for _, unknown, part in _others(grid, x):
        values[unknown.name] = to_cartesian(unknown, part, grid.normals)
    return DirectorField(
        points=grid.model.unscaled(grid.points),
        triangles=flat_triangles(grid),
        normals=grid.normals,
        director=to_vectors(np.exp(1j * np.angle(z) / symmetry), grid.normals),
        order=np.abs(z),
        symmetry=symmetry,
        values=values,
        point_ids=grid.numbers if grid.comm.size > 1 else None,
    )


def means(grid: Grid, x: Values) -> dict[str, float]:
    """Those of the users' scalars."""
    return {u.name: u.amplitude * grid.mean(part) for _, u, part in _others(grid, x) if not u.spin}


def other_defects(grid: Grid, x: Values, core: float) -> dict[str, tuple[Defect, ...]]:
    """Those of the users' orders."""
    orders = ((index, u) for index, u, _ in _others(grid, x) if isinstance(u, Order))
    return {unknown.name: locate_defects(grid, x, core, index) for index, unknown in orders}


def _others(grid: Grid, x: Values) -> list[tuple[int, Unknown, np.ndarray]]:
    """The unknowns that users have declared, with their indices. Only those have such names."""
    unknowns = grid.model.unknowns
    found = zip(range(len(unknowns)), unknowns, split(x, unknowns), strict=True)
    return [each for each in found if each[0] and each[1].name.isidentifier()]


def energy_density(system: System, x: Values) -> Floats:
    """In the user's units: its projection on each cell's polynomials, averaged at the nodes."""
    grid, cell, model = system.grid, system.grid.element, system.grid.model
    inverse = np.linalg.inv(cell.mass)
    areas = grid.total(grid.areas @ cell.at_quadrature[0] @ inverse)
    density = grid.total(system.moments(x) @ inverse) / areas * model.energy_unit / model.length**2
    # The projection overshoots beside a core.
    return np.maximum(density, 0) if model.energy.elastic == model.energy.names else density


def order_notes(grid: Grid, x: Values) -> list[str]:
    """Warnings where the order has left the range in which the model means something."""
    return melting_notes(grid, order_of(x)) + excess_notes(*greatest_order(grid, order_of(x)))


def melting_notes(grid: Grid, z: Complexes) -> list[str]:
    areas = triangle_areas(grid.points, grid.nodes[:, :3])
    squares = grid.comm.allreduce(float(areas @ np.mean(np.abs(z[grid.nodes]) ** 2, axis=1)))
    if squares < _LEAST_MEAN_SQUARE * grid.comm.allreduce(float(areas.sum())):
        return ["the order has largely melted, so defects mean little: try a smaller core"]
    return []


def greatest_order(grid: Grid, z: Complexes) -> tuple[float, list[float]]:
    """The largest |z| on any rank, and its place."""
    order, places = np.append(np.abs(z), 0), np.vstack([grid.points, np.zeros(3)])
    mine = float(order.max()), grid.model.unscaled(places[order.argmax()]).tolist()
    return max(grid.comm.allgather(mine))


def excess_notes(order: float, place: Sequence[float]) -> list[str]:
    if order <= _MOST_ORDER:
        return []
    return [
        f"the order reaches {order:.3g} near {place_text(place)}, and the model holds only up to "
        "about 1: a field or a term is too strong for this core, so try a smaller one"
    ]
