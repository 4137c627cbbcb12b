"""The result of `barrier`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from femshell.io.results.paths import write_path
from femshell.io.results.writing import expanded
from femshell.parallel import on_root
from femshell.plot.path import draw_path
from femshell.plot.style import optional_picture
from femshell.state import State


@dataclass(frozen=True, repr=False, eq=False)
class Saddle(State):
    """The highest saddle on a path. `path` has the states from A to B, each whole on every rank."""

    path: tuple[State, ...] = ()

    def write(self, directory: Path) -> dict[str, Any]:
        lengths, energies = self.figures["path_lengths"], self.figures["path"]

        def write() -> None:
            rows = zip(lengths, energies, self.path, strict=True)
            write_path(expanded(directory), [(s, e, f.field, f.defects) for s, e, f in rows])
            with optional_picture():
                draw_path(expanded(directory) / "path.png", self._name, lengths, energies)

        on_root(self.comm, write)
        return super().write(directory)
