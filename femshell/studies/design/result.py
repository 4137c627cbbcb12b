"""The result of `design`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from femshell.io.results.blueprint import write_blueprint
from femshell.io.results.writing import expanded
from femshell.parallel import on_root
from femshell.sampling.patterns import Raster
from femshell.state import State
from femshell.surfaces.flat.outline import Outline


@dataclass(frozen=True, repr=False, eq=False)
class Design(State):
    """The state that a sheet with this flat `domain` and `pattern` takes, from a new solve."""

    domain: Outline = field(kw_only=True)
    pattern: Raster = field(kw_only=True)

    @property
    def shape_error(self) -> float:
        """The root mean square distance between that state and the target, in the target's size."""
        return self.figures["shape_error"]

    def write(self, directory: Path) -> dict[str, Any]:
        """As for a `State`, with the outline and the pattern as a drawing, tables and an image."""
        made = self.domain, self.pattern, self.inputs["spacing"]
        on_root(self.comm, lambda: write_blueprint(expanded(directory), *made))
        return super().write(directory)
