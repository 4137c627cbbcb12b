"""A sheet's shape as a result: its pose, its fields, its surface and its notes."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from femshell.algorithms.modes import Mode
from femshell.algorithms.relaxation import Relaxed
from femshell.arrays import Floats, dot, norm, unit
from femshell.defects import find_defects
from femshell.discretisation.locating import flat_triangles
from femshell.discretisation.sheet_system import SheetSystem
from femshell.discretisation.snapshot import Snapshot
from femshell.discretisation.values import Values
from femshell.field import Defect, DirectorField, place_text, positions
from femshell.model.problem import Problem
from femshell.model.sheet import BENDING, SHEAR, STRETCHING, natural_axes, squared_norm, strains
from femshell.parallel import Communicator
from femshell.sampling.material import MATERIAL, as_made
from femshell.sampling.planar import PLANAR
from femshell.state import State
from femshell.studies.report import ModeRow, Stability
from femshell.surfaces.deformed import DeformedSheet
from femshell.surfaces.surface import TriangleMesh, triangle_areas
from femshell.surfaces.triangles.intersections import self_intersections

# On the change of a part of the energy with one degree more.
_SAFETY = 2.0
# A plate theory errs by about the thickness over the width, or over the radius of curvature.
_THICK, _THICK_BY_CURVATURE = 0.1, 0.3
# Of the area. The tip of a cone is always sharp for its thickness.
_SHARP_SHARE = 0.1
# Rubber has left the linear law by then.
_LARGE_STRAIN = 0.1
# Of the energy. The cells are refined until the error is well below this.
_ROUGH = 0.01


@dataclass(frozen=True)
class MinimumRow:
    """One that the search met. `extents` are its lengths along its principal axes."""

    energy: float
    energy_error: float
    extents: list[float]
    starts: int


@dataclass(frozen=True)
class SheetReport:
    """What has been measured of a state `end`, whose energy has an `error` in the model's unit.

    The errors of its parts come from a `coarser` state.
    """

    end: Relaxed
    coarser: Relaxed
    error: float
    stability: Stability | None = None
    minima: list[MinimumRow] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def figures(self) -> dict[str, Any]:
        end, energy_unit = self.end, self.end.system.grid.model.energy_unit
        parts, earlier = (
            energy_parts(end.system, end.x),
            energy_parts(self.coarser.system, self.coarser.x),
        )
        error = energy_unit * self.error
        figures: dict[str, Any] = {
            "converged": end.converged,
            "residual": energy_unit * end.residual,
            "dofs": end.system.grid.dofs,
            "energy": energy_unit * end.value,
            "energy_error": error,
            "terms": parts,
        }
        for name, part in parts.items():
            figures[f"{name}_energy"] = part
            figures[f"{name}_energy_error"] = error + _SAFETY * abs(part - earlier[name])
        notes = list(self.notes)
        if not end.converged:
            notes.append("the sheet was still moving downhill when its descent ended")
        if self.error > _ROUGH * end.value + 1e-6:
            notes.append(
                f"the cells leave the energy uncertain by {self.error / end.value:.0%}, as happens "
                "where a pattern jumps or a sheet wrinkles: a smaller mesh size allows more of them"
            )
        figures |= {"minima": [*map(asdict, self.minima)], "notes": notes}
        return figures | (self.stability.figures() if self.stability else {})


def energy_parts(system: Any, x: Values) -> dict[str, float]:
    """In the user's unit. The penalty counts as bending, which it would be with a rigid normal."""
    shares = {name: system.model.energy_unit * part for name, part in system.shares(x).items()}
    return {STRETCHING: shares[STRETCHING], BENDING: shares[BENDING] + shares[SHEAR]}


def stability_of(system: SheetSystem, modes: Sequence[Mode]) -> Stability:
    """Second derivatives of the energy per ∫|δx|² over the flat sheet."""
    model = system.model
    per_square = model.energy_unit / (model.slope * model.length**2) ** 2
    return Stability(
        sum(mode.is_unstable for mode in modes),
        [ModeRow(mode.eigenvalue * per_square, mode.rigid, "shape") for mode in modes],
    )


def extents(system: SheetSystem, x: Values) -> list[float]:
    """The shape's lengths along its principal axes, the longest first."""
    points, areas, _ = _whole(system, x)
    axes = np.linalg.eigh(np.cov(points.T, aweights=areas))[1]
    nodes = np.concatenate(system.comm.allgather(system.positions(x)))
    return np.ptp(nodes @ axes[:, ::-1], axis=0).tolist()


def shape_figures(system: SheetSystem, x: Values) -> dict[str, Any]:
    """The `extents`, and the positions of the marked points if there are any."""
    figures: dict[str, Any] = {"extents": extents(system, x)}
    if marks := system.model.sheet.marks:
        carried, _ = deformed_sheet(system, x).carried(np.pad(marks, [(0, 0), (0, 1)]))
        figures["positions"] = carried.tolist()
    return figures


def posed(system: SheetSystem, x: Values, may_flip: bool) -> Values:
    """A free sheet as near to its flat self as can be. If it `may_flip`, it bulges upwards."""
    sheet, points, normals = system.model.sheet, system.positions(x), system.normals(x)
    now, areas, flat = _whole(system, x)
    centres = [np.average(each, axis=0, weights=areas) for each in (now, flat)]
    if all(support == "free" for support in sheet.supports):
        rotation = best_rotation(now - centres[0], flat - centres[1], areas)
        points, normals = (points - centres[0]) @ rotation + centres[1], normals @ rotation
        now = (now - centres[0]) @ rotation
        bulge = -areas @ (now[:, 2] * norm(flat - centres[1]) ** 2)
    else:
        bulge = areas @ now[:, 2]
    if may_flip and not sheet.natural_twist and bulge < 0:
        points, normals = points * [1, 1, -1], normals * [-1, -1, 1]
    return system.values_of(points, normals)


def best_rotation(points: Floats, targets: Floats, weights: Floats) -> Floats:
    """The matrix that multiplies centred `points` to bring them nearest to their `targets`."""
    left, _, right = np.linalg.svd(points.T * weights @ targets)
    return left * [1, 1, np.sign(np.linalg.det(left @ right))] @ right


def sheet_state(
    system: SheetSystem,
    x: Values,
    problem: Problem,
    figures: dict[str, Any],
    comm: Communicator,
    **chosen: Any,
) -> State:
    """With the `figures` measured so far, and the inputs that the solver has `chosen`."""
    grid, sheet = system.grid, system.model.sheet
    surface, shape = deformed_sheet(system, x), _field(system, x)
    figures = figures | {"area": surface.area, "theta_deg": None} | shape_figures(system, x)
    of_input = [*getattr(problem.surface, "notes", ()), *sheet.pattern.notes]
    figures["notes"] = [*of_input, *figures.get("notes", ()), *_limits(system, shape, surface)]
    inputs = problem.inputs("sheet", degree=grid.element.degree, **chosen)
    return State(shape, _defects(shape, surface, system), surface, inputs, figures, comm)


def deformed_sheet(system: SheetSystem, x: Values) -> DeformedSheet:
    """Whole on each rank."""
    grid, model = system.grid, system.model
    whole = Snapshot.of(grid, np.hstack([system.positions(x), unit(system.normals(x))]), 0.0)
    nodes = whole.x[:, :3].copy(), whole.x[:, 3:].copy(), whole.nodes, grid.element.nodes
    return DeformedSheet(f"actuated {model.surface.name}", *nodes, model.unscaled(whole.points))


def pattern_defects(system: SheetSystem, x: Values) -> tuple[Defect, ...]:
    """Where those of the pattern have gone."""
    return _defects(_field(system, x), deformed_sheet(system, x), system)


def _whole(system: SheetSystem, x: Values) -> tuple[Floats, Floats, Floats]:
    """On every rank: the points, areas and material points of all quadrature points."""
    grid, model = system.grid, system.model
    both = np.hstack([system.positions(x), model.unscaled(grid.points)])
    rows = np.dstack([grid.element.at_quadrature[0] @ both[grid.nodes], grid.areas])
    rows = np.concatenate(grid.comm.allgather(rows.reshape(-1, 7)))
    return rows[:, :3], rows[:, 6], rows[:, 3:6]


def _field(system: SheetSystem, x: Values) -> DirectorField:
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
    along = np.pad(planar, [(0, 0), (0, 1)]) + np.einsum("ian,na->ni", slopes[:3], planar)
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


def _defects(
    shape: DirectorField, surface: DeformedSheet, system: SheetSystem
) -> tuple[Defect, ...]:
    """Windings within a tip's radius are one defect, and cancel where the pattern only jumps."""
    from scipy.cluster.hierarchy import fclusterdata

    found = [each for part in system.comm.allgather(find_defects(as_made(shape))) for each in part]
    if not found:
        return ()
    places, charges = positions(found), np.array([each.charge for each in found])
    reach = max(system.model.sheet.thickness, 0.05 * system.model.length)
    labels = fclusterdata(places, reach, "distance") if len(found) > 1 else np.ones(1)
    groups = [labels == label for label in np.unique(labels) if charges[labels == label].sum()]
    middles = [np.average(places[g], axis=0, weights=np.abs(charges[g])) for g in groups]
    moved = surface.carried(np.array(middles))[0].tolist() if groups else []
    defects = (
        Defect(float(charges[g].sum()), tuple(p)) for g, p in zip(groups, moved, strict=True)
    )
    return tuple(sorted(defects, key=lambda defect: (-defect.charge, defect.position)))


def _limits(system: SheetSystem, shape: DirectorField, surface: DeformedSheet) -> list[str]:
    """Notes on where the sheet has left what the theory describes."""
    flat, thickness = system.model.surface, system.model.sheet.actuated_thickness
    areas, said = triangle_areas(shape.values[MATERIAL], shape.triangles), []

    def share(is_beyond: np.ndarray) -> float:
        return (
            system.comm.allreduce(float(areas @ is_beyond[shape.triangles].mean(axis=1)))
            / flat.area
        )

    # The diameter of a disc, and twice the width of a ribbon.
    width = 4 * flat.area / sum(rim.length for rim in flat.rims)
    is_sharp = thickness * np.abs(shape.values["curvatures"]).max(axis=1) > _THICK_BY_CURVATURE
    if thickness > _THICK * width / 2 or share(is_sharp) > _SHARP_SHARE:
        said.append(
            "the sheet is too thick for its width or its curvature to be a thin plate: the errors "
            "do not cover the shear through its thickness, which this theory leaves out"
        )
    if share(np.abs(shape.values["strain"]).max(axis=1) > _LARGE_STRAIN) > _SHARP_SHARE:
        said.append(
            f"the elastic strain exceeds {_LARGE_STRAIN:.0%} on much of the sheet, and this theory's "
            "law is for small strains"
        )
    crossings = self_intersections(TriangleMesh(surface.points, surface.flat_triangles))
    if crossings is not None and len(crossings):
        place = crossings[norm(crossings - crossings.mean(axis=0)).argmin()]
        said.append(
            f"the sheet passes through itself near {place_text(place)}: a real one would touch "
            "itself and take another shape, since this energy knows nothing of contact"
        )
    return said
