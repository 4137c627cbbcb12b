"""What a run in time has measured, in the user's units. docs/time.md gives the keys."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from femshell.field import Defect, mean_theta_deg
from femshell.studies.report import unknowns_figures


class Measures(NamedTuple):
    """Of one instant, in the order of the series' columns."""

    energy: float
    rms_speed: float
    dissipation: float
    active_power: float


@dataclass(frozen=True)
class RunReport:
    """Of the last frame."""

    converged: bool
    time: float
    measures: Measures
    terms: dict[str, float]
    core: float
    defects: tuple[Defect, ...]
    steps: int
    dofs: int
    notes: list[str]
    largest_jump: float
    means: dict[str, float]
    other_defects: dict[str, tuple[Defect, ...]]

    def figures(self) -> dict[str, Any]:
        return {
            "converged": self.converged,
            "time": self.time,
            **self.measures._asdict(),
            "terms": self.terms,
            "core": self.core,
            "theta_deg": mean_theta_deg(self.defects),
            "steps": self.steps,
            "dofs": self.dofs,
            "notes": self.notes,
            "largest_jump": self.largest_jump,
            **unknowns_figures(self.means, self.other_defects),
        }
