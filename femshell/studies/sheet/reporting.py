"""A sheet's shape as a result: its figures, its pose and its notes."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from femshell.algorithms.modes import Mode
from femshell.algorithms.relaxation import Relaxed
from femshell.arrays import Floats, in_space, norm
from femshell.discretisation.sheet_fields import deformed_sheet, pattern_defects, sheet_field
from femshell.discretisation.sheet_system import SheetSystem
from femshell.discretisation.values import Values
from femshell.field import DirectorField, place_text
from femshell.model.problem import Problem
from femshell.model.sheet import BENDING, SHEAR, STRETCHING
from femshell.parallel import Communicator
from femshell.sampling.material import MATERIAL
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
        system = end.system
        assert isinstance(system, SheetSystem)
        before = self.coarser.system
        assert isinstance(before, SheetSystem)
        if len(crushed := np.vstack([system.crushed(end.x), before.crushed(self.coarser.x)])):
            place = system.model.unscaled(_central(crushed))[:2]
            notes.append(
                f"near the material point {place_text(place)} the sheet is compressed so far that "
                "this theory's law lets it collapse: the shape there means nothing, it may distort "
                "the rest slightly, and the energy round it counts as error. "
                "At a defect, a hole of several thicknesses avoids this"
            )
        elif self.error > _ROUGH * end.value + 1e-6:
            notes.append(
                f"the cells leave the energy uncertain by {self.error / end.value:.0%}: "
                "a smaller mesh size allows more of them, as jumps and wrinkles need"
            )
        figures |= {"minima": [*map(asdict, self.minima)], "notes": notes}
        return figures | (self.stability.figures() if self.stability else {})


def _central(points: Floats) -> Floats:
    return points[norm(points - points.mean(axis=0)).argmin()]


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
    # Where a symmetry leaves the axes open, they are x, y and z.
    axes = np.linalg.eigh(np.cov(points.T, aweights=areas) * (1 + np.diag([4e-3, 2e-3, 0])))[1]
    nodes = np.concatenate(system.comm.allgather(system.positions(x)))
    return sorted(np.ptp(nodes @ axes, axis=0).tolist(), reverse=True)


def shape_figures(system: SheetSystem, x: Values) -> dict[str, Any]:
    """The `extents`, and the positions of the marked points if there are any."""
    figures: dict[str, Any] = {"extents": extents(system, x)}
    if marks := system.model.sheet.marks:
        carried, _ = deformed_sheet(system, x).carried(in_space(marks))
        figures["positions"] = carried.tolist()
    return figures


def posed(system: SheetSystem, x: Values, may_flip: bool) -> Values:
    """A free sheet as near to its flat self as can be. If it `may_flip`, it bulges upwards."""
    sheet, points, normals = system.model.sheet, system.positions(x), system.normals(x)
    now, areas, flat = _whole(system, x)
    centres = [np.average(each, axis=0, weights=areas) for each in (now, flat)]
    if not sheet.is_held:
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
    surface, shape = deformed_sheet(system, x), sheet_field(system, x)
    figures = figures | {"area": surface.area, "theta_deg": None} | shape_figures(system, x)
    of_input = [*getattr(problem.surface, "notes", ()), *sheet.pattern.notes]
    figures["notes"] = [*of_input, *figures.get("notes", ()), *_limits(system, shape, surface)]
    inputs = problem.inputs("sheet", degree=grid.element.degree, **chosen)
    return State(shape, pattern_defects(system, surface), surface, inputs, figures, comm)


def _whole(system: SheetSystem, x: Values) -> tuple[Floats, Floats, Floats]:
    """On every rank: the points, areas and material points of all quadrature points."""
    grid, model = system.grid, system.model
    both = np.hstack([system.positions(x), model.unscaled(grid.points)])
    rows = np.dstack([grid.element.at_quadrature[0] @ both[grid.nodes], grid.areas])
    rows = np.concatenate(grid.comm.allgather(rows.reshape(-1, 7)))
    return rows[:, :3], rows[:, 6], rows[:, 3:6]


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
            f"the elastic strain exceeds {_LARGE_STRAIN:.0%} on much of the sheet, and this "
            "theory's law is for small strains"
        )
    crossings = self_intersections(TriangleMesh(surface.points, surface.flat_triangles))
    if crossings is not None and len(crossings):
        place = _central(crossings)
        said.append(
            f"the sheet passes through itself near {place_text(place)}: a real one would touch "
            "itself and take another shape, since this energy knows nothing of contact"
        )
    return said
