"""A checked statement of a run in time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from femshell.model.fluid import Fluid
from femshell.model.functions import PointFunction
from femshell.model.parameters.registry import declared, records
from femshell.model.problem import Problem

DEFAULT_FRAMES = 50


@dataclass(frozen=True)
class RunPlan:
    """The `problem`'s energy and start, followed up to a `time`. All is in the user's units."""

    problem: Problem
    fluid: Fluid | None
    initial: PointFunction | None
    time: float
    interval: float | None
    tolerance: float
    temperature: float = 0.0
    keep_volume: bool = False
    check: bool = False
    parameters: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """The values of the declared parameters that no attribute above holds."""

    def inputs(self, **chosen: Any) -> dict[str, Any]:
        """The report's record of the run, with what has been `chosen` filled in."""
        flow = self.fluid.record() if self.fluid else dict.fromkeys(Fluid().record())
        own = [each for each in declared("evolve").values() if "solve" not in each.studies]
        return self.problem.inputs("finite", **flow | records(own, self) | chosen)
