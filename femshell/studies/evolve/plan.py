"""A checked statement of a run in time."""

from dataclasses import asdict, dataclass
from typing import Any

from femshell.model.fluid import Fluid
from femshell.model.problem import Problem

DEFAULT_TOLERANCE = 1e-3
DEFAULT_FRAMES = 50


@dataclass(frozen=True)
class Plan:
    """The `problem`'s energy and start, followed up to a `time`. All is in the user's units."""

    problem: Problem
    fluid: Fluid | None
    initial: Any
    """A `starts.Initial`, or None."""
    time: float
    interval: float | None
    tolerance: float

    def inputs(self, **chosen: Any) -> dict[str, Any]:
        """The report's record of the run, with what has been `chosen` filled in."""
        flow = dict.fromkeys(asdict(Fluid())) if self.fluid is None else asdict(self.fluid)
        initial = None if self.initial is None else self.initial.name
        timing = {"time": self.time, "tolerance": self.tolerance, "initial": initial}
        return self.problem.inputs("finite", **flow, **timing, **chosen)
