"""The result of a solve, a simulation or an analysis."""

import dataclasses
from typing import Any

from femshell.field import Defect, DirectorField
from femshell.parallel import Communicator, SingleProcess
from femshell.surfaces.surface import Surface


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class State:
    """A director field with its defects, the `inputs` that made it and the `figures` measured.

    Both dictionaries hold plain JSON values. All but `field` is the same on every rank of `comm`.
    """

    field: DirectorField
    defects: tuple[Defect, ...]
    surface: Surface | None
    inputs: dict[str, Any]
    figures: dict[str, Any]
    comm: Communicator = dataclasses.field(default_factory=SingleProcess)
