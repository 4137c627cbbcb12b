"""What a run in time has measured, in the user's units. docs/time.md gives the keys."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from femshell.field import Defect, mean_theta_deg
from femshell.studies.evolve.checking import Errors
from femshell.studies.report import unknowns_figures


class Measures(NamedTuple):
    """Of one instant, in the order of the series' columns."""

    energy: float
    rms_speed: float
    dissipation: float
    active_power: float


class ShapeMeasures(NamedTuple):
    """Those of a shell that deforms."""

    reduced_volume: float
    bending_energy: float
    centroid: list[float]
    remeshings: int

    @property
    def columns(self) -> list[float]:
        return [self.reduced_volume, self.bending_energy, *self.centroid]


@dataclass(frozen=True)
class RunReport:
    """Of the last frame."""

    converged: bool
    time: float
    measures: Measures
    shape: ShapeMeasures | None
    terms: dict[str, float]
    core: float
    defects: tuple[Defect, ...]
    steps: int
    dofs: int
    notes: list[str]
    largest_jump: float
    means: dict[str, float]
    other_defects: dict[str, tuple[Defect, ...]]
    errors: Errors

    def figures(self) -> dict[str, Any]:
        return {
            "converged": self.converged,
            "time": self.time,
            **self.measures._asdict(),
            **(self.shape._asdict() if self.shape else {}),
            **self.errors.figures,
            "terms": self.terms,
            "core": self.core,
            "theta_deg": mean_theta_deg(self.defects),
            "steps": self.steps,
            "dofs": self.dofs,
            "notes": self.notes + self.errors.notes,
            "largest_jump": self.largest_jump,
            **unknowns_figures(self.means, self.other_defects),
        }
