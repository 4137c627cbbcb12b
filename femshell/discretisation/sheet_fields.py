"""A sheet's values as a surface, a field with its strains, and the defects of its pattern."""

import numpy as np
from scipy.spatial import KDTree

from femshell.arrays import Floats, dot, in_space, norm, unit
from femshell.defects import as_defects, windings
from femshell.discretisation.locating import flat_triangles
from femshell.discretisation.sheet_system import SheetSystem
from femshell.discretisation.snapshot import Snapshot
from femshell.discretisation.values import Values
from femshell.field import Defect, DirectorField
from femshell.model.sheet import natural_axes, squared_norm, strains
from femshell.sampling.material import MATERIAL
from femshell.sampling.patterns import Pattern
from femshell.sampling.planar import PLANAR
from femshell.surfaces.deformed import DeformedSheet
from femshell.surfaces.triangles.topology import groups

# So many times, a square of so many samples a side closes in on a defect.
_ZOOMS, _SAMPLES = 8, 12


def deformed_sheet(system: SheetSystem, x: Values) -> DeformedSheet:
    """Whole on each rank."""
    grid, model = system.grid, system.model
    whole = Snapshot.of(grid, np.hstack([system.positions(x), unit(system.normals(x))]), 0.0)
    nodes = whole.x[:, :3].copy(), whole.x[:, 3:].copy(), whole.nodes, grid.element.nodes
    return DeformedSheet(f"actuated {model.surface.name}", *nodes, model.unscaled(whole.points))


def sheet_field(system: SheetSystem, x: Values) -> DirectorField:
    """This rank's part, with every node a vertex. Densities are per area of the shape."""
    grid, model, sheet = system.grid, system.model, system.model.sheet
    material, slopes = model.unscaled(grid.points), system.slopes(x)
    # A node may lie on a defect, or on a rim beyond which a formula fails.
    nudged = material + 1e-7 * model.length * _inwards(system)
    m = np.exp(1j * np.nan_to_num(sheet.pattern.angles(nudged)))
    planar = np.column_stack([m.real, m.imag])
    found = strains(
        (x * system.amplitudes).T, slopes, natural_axes(planar.T, sheet.natural_stretches)
    )
    e, b = np.array(found.stretching), np.array(found.bending)
    metric, second = np.eye(2) + 2 * _matrices(e), _matrices(b)
    curvature, dilation = -np.linalg.solve(metric, second), np.sqrt(np.linalg.det(metric))
    mean, gaussian = np.trace(curvature, axis1=1, axis2=2) / 2, np.linalg.det(curvature)
    spread = np.sqrt(np.maximum(mean**2 - gaussian, 0))
    b[2] -= sheet.natural_twist
    stretching = sheet.stiffness / 2 * squared_norm(e, sheet.poisson) / dilation
    bending = sheet.rigidity / 2 * squared_norm(b, sheet.poisson) / dilation
    normals = unit(system.normals(x))
    along = in_space(planar) + np.einsum("ian,na->ni", slopes[:3], planar)
    values = {
        MATERIAL: material,
        PLANAR: planar,
        "strain": e.T.copy(),
        "curvatures": np.column_stack([mean - spread, mean + spread]),
        "mean_curvature": mean,
        "gaussian_curvature": gaussian,
        "stretching_density": stretching,
        "bending_density": bending,
        "energy_density": stretching + bending,
    }
    director = unit(along - dot(along, normals)[:, None] * normals)
    ids = grid.numbers if grid.comm.size > 1 else None
    shape = system.positions(x), flat_triangles(grid), normals
    return DirectorField(*shape, director, np.ones(grid.count), 2, values, ids)


def _inwards(system: SheetSystem) -> Floats:
    """From each node towards the middle of one of its cells, the same on every rank."""
    grid = system.grid
    return grid.shared(
        unit(grid.points[grid.nodes[grid.home[0]]].mean(axis=1) - grid.points + 1e-12)
    )


def _matrices(components: Floats) -> Floats:
    return components[[0, 2, 2, 1]].T.reshape(-1, 2, 2)


def pattern_defects(system: SheetSystem, surface: DeformedSheet) -> tuple[Defect, ...]:
    """Where they have gone on the sheet's whole `surface`.

    Windings that the nodes cannot tell apart are one defect, and cancel where the pattern jumps.
    """
    pattern, flat, triangles = system.model.sheet.pattern, surface.flat, surface.flat_triangles
    # A node may lie on a defect.
    nudged = flat.points + 1e-7 * system.model.length * np.array([0.6, 0.8, 0])
    phases = np.exp(2j * np.nan_to_num(pattern.angles(nudged)))
    found = windings(phases, np.ones(len(phases)), flat.normals, triangles, 2)
    if not len(found.turns):
        return ()
    corners = flat.points[triangles[found.triangles]]
    middles, reaches = corners.mean(axis=1), 2 * norm(corners - corners[:, [1, 2, 0]]).max(axis=1)
    near = KDTree(middles).query_ball_point(middles, reaches)
    firsts = np.repeat(np.arange(len(near)), [*map(len, near)])
    count, labels = groups(len(near), firsts, np.concatenate(near))
    members = [each for each in labels == np.arange(count)[:, None] if found.turns[each].sum()]
    if not members:
        return ()
    places = np.array(
        [_centre(pattern, middles[m].mean(axis=0), reaches[m].max()) for m in members]
    )
    return as_defects((found.turns[m].sum() / 2 for m in members), surface.carried(places)[0])


def _centre(pattern: Pattern, place: Floats, reach: float) -> Floats:
    """That of the windings within a `reach` of a `place`."""
    steps = np.linspace(-1, 1, _SAMPLES)
    square = np.stack([*np.meshgrid(steps, steps), np.zeros((_SAMPLES,) * 2)], axis=-1)
    for _ in range(_ZOOMS):
        points = place + reach * square
        z = np.exp(2j * pattern.angles(points.reshape(-1, 3))).reshape(square.shape[:2])
        right, up = np.angle(z[:, 1:] * z[:, :-1].conj()), np.angle(z[1:] * z[:-1].conj())
        is_wound = np.abs(right[:-1] + up[:, 1:] - right[1:] - up[:, :-1]) > np.pi
        if not is_wound.any():
            break
        wound = (points[:-1, :-1] + points[1:, 1:])[is_wound] / 2
        place = wound.mean(axis=0)
        reach = min(np.abs(wound - place).max() + 3 * reach / _SAMPLES, reach)
    return place
