"""The solution on a grid as a DirectorField, and whether its order is in range."""

from collections.abc import Sequence

import numpy as np

from femshell.arrays import Complexes, Floats
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import flat_triangles
from femshell.discretisation.system import FiniteEnergy
from femshell.field import DirectorField, place_text
from femshell.frames import to_vectors
from femshell.surfaces.surface import triangle_areas

# Any field that favours a direction lifts |z| a little above 1, which does no harm.
_LEAST_MEAN_SQUARE, _MOST_ORDER = 0.5, 1.1


def director_field(grid: Grid, z: Complexes, **values: Floats) -> DirectorField:
    """This rank's part, with every node a vertex."""
    symmetry = grid.model.symmetry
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


def energy_density(energy: FiniteEnergy, z: Complexes) -> Floats:
    """In the user's units: its projection on each cell's polynomials, averaged at the nodes."""
    grid, cell, model = energy.grid, energy.grid.element, energy.grid.model
    inverse = np.linalg.inv(cell.mass)
    areas = grid.total(energy.areas @ cell.at_quadrature[0] @ inverse)
    density = grid.total(energy.moments(z) @ inverse) / areas * model.energy_unit / model.length**2
    # The projection overshoots beside a core.
    return np.maximum(density, 0) if model.energy.elastic == model.energy.names else density


def order_notes(grid: Grid, z: Complexes) -> list[str]:
    """Warnings where the order has left the range in which the model means something."""
    return melting_notes(grid, z) + excess_notes(*greatest_order(grid, z))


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
