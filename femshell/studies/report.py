"""What a solve has measured, for either discretisation. docs/commands.md gives the keys."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from femshell.algorithms.defect_motion.valleys import Valley
from femshell.algorithms.minima import Minimum
from femshell.algorithms.modes import Mode
from femshell.field import Defect, DirectorField, mean_theta_deg
from femshell.io.results.report import json_value
from femshell.parallel import Communicator
from femshell.state import State
from femshell.surfaces.surface import Surface


@dataclass(frozen=True)
class MinimumRow:
    energy: float
    defects: int
    theta_deg: float | None
    starts: int

    @classmethod
    def of(cls, energy: float, defects: Sequence[Defect], starts: int) -> "MinimumRow":
        return cls(energy, len(defects), mean_theta_deg(defects), starts)


@dataclass(frozen=True)
class ModeRow:
    """A mode of the `kind` "field", "defects" or "shape", or the name of a user's unknown."""

    eigenvalue: float
    rigid: bool
    kind: str


@dataclass(frozen=True)
class Stability:
    """The `index` is the number of unstable modes."""

    index: int
    modes: list[ModeRow]

    @classmethod
    def of(cls, unit: float, **kinds: Sequence[Mode]) -> "Stability":
        """From the modes of each kind, whose eigenvalues have a `unit`."""
        modes = [(mode, kind) for kind, of_kind in kinds.items() for mode in of_kind]
        rows = [ModeRow(mode.eigenvalue * unit, mode.rigid, kind) for mode, kind in modes]
        return cls(sum(mode.is_unstable for mode, _ in modes), rows)

    @property
    def stable(self) -> bool:
        return not self.index

    def figures(self) -> dict[str, Any]:
        modes = {"modes": [asdict(row) for row in self.modes]} if self.modes else {}
        return {"stable": self.stable, "index": self.index} | modes


@dataclass(frozen=True)
class SurfaceError:
    """What the uncertainty of a measured surface adds to the errors."""

    energy: float
    theta_deg: float


@dataclass(frozen=True)
class Errors:
    """The whole errors of a state's figures, as far as they are known."""

    energy_error: float | None = None
    theta_error_deg: float | None = None
    position_error: float | None = None


@dataclass(frozen=True)
class Report:
    """In the user's units. The errors are the mesh's, to which `errors` adds the other parts."""

    converged: bool
    residual: float
    """The decrease of energy that the last Newton step predicted."""
    dofs: int
    core: float
    defects: tuple[Defect, ...]
    terms: dict[str, float]
    energy: float
    energy_error: float
    theta_error_deg: float | None
    position_error: float | None
    valley: Valley
    size: float
    minima: list[MinimumRow]
    notes: list[str] = field(default_factory=list)
    renormalized_energy: float | None = None
    stability: Stability | None = None
    surface_error: SurfaceError | None = None
    bending_energy: float | None = None
    reduced_volume: float | None = None
    means: dict[str, float] = field(default_factory=dict)
    other_defects: dict[str, tuple[Defect, ...]] = field(default_factory=dict)

    @property
    def errors(self) -> Errors:
        surface = self.surface_error or SurfaceError(0.0, 0.0)
        theta, position = self.theta_error_deg, self.position_error
        if theta is not None:
            theta = min(theta + self.valley.theta_deg + surface.theta_deg, 90.0)
        if position is not None:
            position = max(position, self.valley.extent * self.size)
        return Errors(self.energy_error + surface.energy, theta, position)

    @property
    def all_notes(self) -> list[str]:
        return self.notes + [_VALLEY.format(self.errors.position_error or 0)] * self.valley.is_flat

    def figures(self) -> dict[str, Any]:
        errors = self.errors
        figures = {
            "converged": self.converged,
            "residual": self.residual,
            "dofs": self.dofs,
            "energy": self.energy,
            "energy_error": errors.energy_error,
            "terms": self.terms,
            "core": self.core,
            "theta_deg": mean_theta_deg(self.defects),
            "theta_error_deg": errors.theta_error_deg,
            "position_error": errors.position_error,
            "flat_valley": self.valley.is_flat,
            "minima": [asdict(row) for row in self.minima],
            "notes": self.all_notes,
        }
        for key in ("renormalized_energy", "bending_energy", "reduced_volume"):
            if getattr(self, key) is not None:
                figures[key] = getattr(self, key)
        if (surface := self.surface_error) is not None:
            has_theta = errors.theta_error_deg is not None
            figures["surface_energy_error"] = surface.energy
            figures["surface_theta_error_deg"] = surface.theta_deg if has_theta else None
        figures |= unknowns_figures(self.means, self.other_defects)
        return figures | (self.stability.figures() if self.stability else {})


@dataclass(frozen=True)
class Solution:
    """A `report` with its field, before it is written out as a `State`'s figures."""

    report: Report
    field: DirectorField
    surface: Surface
    inputs: dict[str, Any]
    comm: Communicator

    def state(self) -> State:
        figures = self.report.figures()
        return State(self.field, self.report.defects, self.surface, self.inputs, figures, self.comm)


def unknowns_figures(
    means: dict[str, float], other_defects: Mapping[str, Sequence[Any]]
) -> dict[str, Any]:
    """The keys of a report on users' unknowns, as far as there are such."""
    figures = {"means": means, "other_defects": json_value(other_defects)}
    return {key: value for key, value in figures.items() if value}


def search_notes(lowest: Minimum, starts: int) -> list[str]:
    """A warning where the `lowest` minimum from so many `starts` may not be the ground state."""
    if starts and not lowest.starts:
        return [
            f"none of {starts} starts led to the lowest minimum, so their agreement would be no "
            "evidence: it was found by changing their ends, and a lower one may exist"
        ]
    if lowest.starts < 2 <= starts:
        return [
            f"no two of {starts} starts agreed on the lowest minimum: more may find a lower one"
        ]
    return []


_VALLEY = (
    "the energy hardly depends on one motion of the defects, so they may be {:.2g} from their "
    "places: the errors cover this, and a smaller mesh size may reduce it"
)
