"""What a laboratory needs to make a designed sheet. All lengths are in the target's unit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from femshell.arrays import Floats
from femshell.io.results.writing import write_csv
from femshell.sampling.director_lines import director_lines
from femshell.sampling.patterns import Raster
from femshell.surfaces.flat.outline import Outline, bounds

DRAWING, OUTLINE, TABLE, IMAGE = "pattern.svg", "outline.csv", "pattern.csv", "pattern.tif"


def write_blueprint(directory: Path, domain: Outline, pattern: Raster, spacing: float) -> None:
    """The drawing has lines along the director, a `spacing` apart."""
    import tifffile

    write_csv(directory / OUTLINE, ["x", "y"], domain.loops[0].points.tolist())
    is_known = np.isfinite(pattern.values)
    rows = np.column_stack([pattern.centres[is_known], pattern.values[is_known]])
    write_csv(directory / TABLE, ["x", "y", "angle_rad"], ([f"{v:.8g}" for v in r] for r in rows))
    # ImageJ shows the scale. TIFF's own fractions cannot hold every one.
    is_plain = 1e-6 < pattern.pixel[0] < 1e6
    scale = {"resolution": tuple(1 / pattern.pixel), "resolutionunit": "NONE"} if is_plain else {}
    tifffile.imwrite(directory / IMAGE, pattern.values[::-1].astype(np.float32), **scale)
    drawing = _drawing(domain, director_lines(pattern, domain, spacing), spacing)
    (directory / DRAWING).write_text(drawing, encoding="utf-8")


def _drawing(domain: Outline, lines: Sequence[Floats], spacing: float) -> str:
    """SVG's y points down, so it is the sheet's −y."""

    def listed(points: Floats) -> str:
        return " ".join(f"{x:.7g},{-y:.7g}" for x, y in points)

    (left, bottom), (right, top) = bounds(domain) + spacing * np.array([[-1], [1]])
    box = f"{left:.7g} {-top:.7g} {right - left:.7g} {top - bottom:.7g}"
    stroke = f'fill="none" stroke-width="{spacing / 8:.4g}" stroke-linejoin="round"'
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}">',
            f'<g id="director" stroke="black" {stroke}>',
            *(f'<polyline points="{listed(line)}"/>' for line in lines),
            "</g>",
            f'<polygon id="outline" stroke="red" {stroke} points="{listed(domain.polygons[0])}"/>',
            "</svg>\n",
        ]
    )
