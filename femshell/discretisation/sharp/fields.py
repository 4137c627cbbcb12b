"""The solution on a level as a DirectorField."""

import numpy as np

from femshell.arrays import Complexes, Floats, Ints, unit
from femshell.discretisation.probing.pointwise import unit_order
from femshell.discretisation.sharp import lattice
from femshell.discretisation.sharp.energy import SharpEnergy, batches
from femshell.discretisation.sharp.level import SharpLevel, geometry_basis
from femshell.discretisation.sharp.settings import SharpSettings
from femshell.field import DirectorField


def director_field(energy: SharpEnergy, u: Floats) -> DirectorField:
    """This rank's part, with every node a vertex and the holes closed by fans of triangles."""
    level, settings, centres = energy.level, energy.settings, energy.winding.defects.centres
    s, (angle, slope) = level.dof_places(), angle_slopes(energy, u)
    parts = [_at_points(settings, s[part], angle[part], slope[part]) for part in batches(len(s))]
    points, normals, director, density = map(np.concatenate, zip(*parts, strict=True))

    corners = lattice.index(lattice.pieces(level.order), level.order)
    triangles = level.lattice_dofs[:, corners].reshape(-1, 3)
    outlines, defect = _hole_outlines(level)
    closed, first, fan = np.unique(defect, return_index=True, return_inverse=True)
    fans = np.column_stack([outlines[:, ::-1], len(s) + fan])
    # A defect's own point has no order, and borrows the rest from a neighbour.
    cores, neighbour = settings.chart(centres[closed]), outlines[first, 0]
    director = np.vstack([director, cores.in_space(np.ones(len(closed), dtype=complex))])
    ids, total = level.dof_ids()
    return DirectorField(
        points=np.vstack([points, cores.position]),
        triangles=np.vstack([triangles, fans]).astype(np.int64),
        normals=np.vstack([normals, cores.normal]),
        director=director,
        order=np.append(np.ones(len(s)), np.zeros(len(closed))),
        symmetry=settings.model.symmetry,
        values={"energy_density": np.append(density, density[neighbour])},
        point_ids=np.append(ids, total + closed) if level.comm.size > 1 else None,
    )


def _slopes(level: SharpLevel, u: Floats) -> Complexes:
    """∇u at each dof. Cells differ on ∇u, so it is their mean."""
    dofs, nodes = level.space.dofmap.list, level.node_points[level.cell_nodes]
    along_1, along_2 = (nodes @ basis.T for basis in geometry_basis(level.element.points)[1:])
    basis = level.element.tabulate(1, level.element.points)[1:, :, :, 0]
    rise_1, rise_2 = u[dofs] @ basis.transpose(0, 2, 1)
    slope = (1j * (rise_2 * along_1 - rise_1 * along_2) / (along_1.conj() * along_2).imag).ravel()
    sums = np.bincount(dofs.ravel(), slope.real) + 1j * np.bincount(dofs.ravel(), slope.imag)
    return sums / np.bincount(dofs.ravel())


def angle_slopes(energy: SharpEnergy, u: Floats) -> tuple[Floats, Complexes]:
    """The angle ψ at each dof, and its gradient in the chart."""
    angle, slope = energy.winding(energy.level.dof_places())
    return angle + u, slope + _slopes(energy.level, u)


def _at_points(
    settings: SharpSettings, s: Complexes, angle: Floats, slope: Complexes
) -> tuple[Floats, ...]:
    patch = settings.chart(s)
    turning = patch.connection + slope.real * patch.dual[0] + slope.imag * patch.dual[1]
    density = settings.density_at(patch).values(
        *unit_order(angle, turning, settings.model.symmetry)
    )
    director = unit(patch.in_space(np.exp(1j * angle)))
    return patch.position, patch.normal, director, density * settings.model.energy_unit


def _hole_outlines(level: SharpLevel) -> tuple[Ints, Ints]:
    """This rank's edges on the holes, as pairs of dofs, and the defect of each."""
    sides, share = level.layout.hole_sides, level.share
    triangles, k = sides[(sides[:, 0] >= share.start) & (sides[:, 0] < share.stop)].T
    dofs = level.lattice_dofs[triangles[:, None] - share.start, lattice.sides(level.order)[k]]
    edges = np.stack([dofs[:, :-1], dofs[:, 1:]], axis=-1).reshape(-1, 2)
    return edges, np.repeat(level.layout.collar[triangles], level.order)
