"""The result of a fit: the fitted equilibrium, with the data and what remains of them."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from femshell.arrays import Floats
from femshell.io.results.writing import PathLike, expanded, write_csv
from femshell.parallel import on_root
from femshell.plot import style
from femshell.plot.charts import chart_file
from femshell.plot.fit import draw_fit
from femshell.rods import Rods
from femshell.state import State
from femshell.studies.fit.measured import Measured


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FittedState(State):
    """`residuals_deg` has the angle from the fit to each measured director, and NaN in cores."""

    measured: Measured
    residuals_deg: Floats

    @property
    def fitted(self) -> dict[str, dict[str, Any]]:
        """Each free parameter's "value" and "error". They are None if the data cannot fix it."""
        return self.figures["fitted"]

    @property
    def misfit_deg(self) -> float:
        """The RMS angle between the data and the fit, outside the cores."""
        return self.figures["misfit_deg"]

    def summary(self) -> str:
        figures, simpler = self.figures, self.figures["simpler_misfits_deg"]
        rows = [(name, _with_error(each)) for name, each in self.fitted.items()]
        if figures["scale_error"] or any(figures["centre_error"]):
            scale = {"value": figures["scale"], "error": figures["scale_error"]}
            rows += [("scale", _with_error(scale))] * bool(scale["error"])
            pairs = zip(figures["centre"], figures["centre_error"], strict=True)
            centre = [_with_error({"value": at, "error": error}) for at, error in pairs if error]
            rows += [("centre", ", ".join(centre))] * bool(centre)
        rows += [
            ("misfit", f"{self.misfit_deg:.2f}° over {figures['directors']:,} directors"),
            (
                "  with no coupling",
                "failed" if (m := simpler["no_coupling"]) is None else f"{m:.2f}°",
            ),
            ("  of a random field", f"{simpler['random']:.2f}°"),
            ("  between neighbours", f"{figures['scatter_deg']:.2f}°"),
        ]
        if figures["correlation_length"] is not None:
            rows.append(("  correlated over", f"{figures['correlation_length']:.2g}"))
        lines = super().summary().splitlines()
        notes = [line for line in lines if line.startswith("note: ")]
        ours = [f"{name:20} {text}" for name, text in rows]
        return "\n".join([*lines[: len(lines) - len(notes)], *ours, *notes])

    def plot_fit(self, path: PathLike | None = None) -> None:
        """Draw the data, the fit and the residuals to a .png, .pdf or .svg, or in a notebook."""
        draw = self._drawing()

        def write() -> None:
            with chart_file(path) as file:
                draw(file)

        on_root(self.comm, write)

    def write(self, directory: Path) -> dict[str, Any]:
        """A state's files, with residuals.csv and fit.png."""
        report, rods = super().write(directory), self.measured.rods
        table = np.column_stack([rods.positions, rods.directors, self.residuals_deg]).tolist()
        rows = ([*row[:-1], None if math.isnan(row[-1]) else row[-1]] for row in table)
        header = ["x", "y", "z", "nx", "ny", "nz", "residual_deg"]
        on_root(self.comm, lambda: write_csv(expanded(directory) / "residuals.csv", header, rows))
        draw = self._drawing()
        with style.optional_picture():
            on_root(self.comm, lambda: draw(expanded(directory) / "fit.png"))
        return report

    def _drawing(self) -> Callable[[Path], None]:
        """All ranks sample the field, for one to draw it."""
        measured, places = self.measured, self.measured.rods.positions
        values = ", ".join(
            f"{name} {_with_error(each, '= ')}" for name, each in self.fitted.items()
        )
        data = measured.field, (measured.rods, measured.defects)
        fit = Rods(places, self.sample(places)), self.defects
        title = f"{values};  misfit {self.misfit_deg:.1f}°"
        return lambda path: draw_fit(path, *data, fit, self.residuals_deg, title)


def _with_error(entry: dict[str, Any], sign: str = "") -> str:
    """A value, to two digits of its error."""
    if entry["value"] is None:
        return "not determined"
    digits = 1 - math.floor(math.log10(entry["error"] or 1e-12))
    value, error = (
        f"{round(entry[key], digits):z.{max(digits, 0)}f}" for key in ("value", "error")
    )
    return f"{sign}{value} ± {error}"
