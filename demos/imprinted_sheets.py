"""Patterns beside the shapes that they become, and a pattern that is designed for a shape.

Each sheet shortens along its director when it is actuated. Circles then become too short for their
radii, and the disc rises into a cone. Radii make it an anticone. A director that turns through the
thickness bends the sheet too, and a ribbon coils. The last sheet is designed to become the paper's
half shell. The colours give the director's angle, so they show where each part of a sheet goes.

    ./run python demos/imprinted_sheets.py
"""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import TriMesh
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from scipy.spatial import KDTree

import femshell

OUT = Path("results/demos")
MATERIAL = {"actuation": 0.85, "thickness": 0.02}


def squares(x, y):
    return np.where(abs(x) > abs(y), np.pi / 2, 0)


sheets = {
    "circles": femshell.solve("disc", pattern="phi + pi/2", **MATERIAL),
    "radii": femshell.solve("disc", pattern="phi", **MATERIAL),
    "squares": femshell.solve("rectangle:2,2", pattern=squares, **MATERIAL),
    "three defects": femshell.solve(
        "rectangle:4,2", pattern="atan2(y, x-1) + atan2(y, x+1) - phi + pi/2", **MATERIAL
    ),
    "twist": femshell.solve(
        "rectangle:4,0.4", pattern=0.3, twist=90, actuation=0.93, thickness=0.02, starts=1
    ),
    "designed": femshell.design("hemiellipsoid:0.5", actuation=0.7, thickness=0.02),
}
design = sheets["designed"]
design.save(OUT / "designed-sheet", overwrite=True)


def draw(axes, points, triangles, colours):
    """The triangles from far to near, as seen along z."""
    order = np.argsort(points[triangles, 2].sum(axis=1))
    mesh = TriMesh(Triangulation(*points.T[:2], triangles[order]), facecolors=colours)
    axes.add_collection(mesh)
    axes.update_datalim(points[:, :2])
    axes.autoscale()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()


def draw_sheet(above, below, field):
    flat, m = field.values["material point"], field.values["planar_director"]
    colours = 0.45 + 0.55 * colormaps["twilight"](0.15 + 0.7 * m[:, 1] ** 2)[:, :3]
    draw(above, flat, field.triangles, colours)
    step = np.ptp(flat, axis=0).max() / 22
    grid = np.stack(np.meshgrid(*[np.arange(-2, 2, step) + step / 2] * 2), axis=-1).reshape(-1, 2)
    is_inside = Triangulation(*flat.T[:2], field.triangles).get_trifinder()(*grid.T) >= 0
    rods = m[KDTree(flat[:, :2]).query(grid[is_inside])[1]] * 0.35 * step
    ends = np.array([grid[is_inside] - rods, grid[is_inside] + rods])
    above.plot(ends[..., 0], ends[..., 1], color="0.15", linewidth=0.5)
    turn, tilt = np.radians([25, 22])
    right = np.array([np.cos(turn), np.sin(turn), 0])
    eye = np.cos(tilt) * np.cross(right, [0, 0, 1]) + [0, 0, np.sin(tilt)]
    view = np.array([right, np.cross(eye, right), eye])
    normals = field.normals @ view.T
    light = 0.72 + 0.3 * np.sign(normals[:, 2]) * (normals @ [-0.55, 0.5, 0.67])
    draw(below, field.points @ view.T, field.triangles, (colours * light[:, None]).clip(0, 1))


if design.comm.size == 1:  # otherwise each rank holds only its part of a field
    figure = Figure(figsize=(10, 2.9), layout="constrained")
    panels = figure.subplots(2, len(sheets), width_ratios=[1, 1, 1, 1.5, 1.5, 1.1])
    for (name, state), above, below in zip(sheets.items(), *panels, strict=True):
        draw_sheet(above, below, state.field)
        above.set_title(name, size=10)
    figure.savefig(OUT / "imprinted-sheets.png", dpi=170)
if design.comm.rank == 0:
    print(f"The designed sheet misses its target by {design.shape_error:.2%} of its size")
    print(f"The pictures are in {OUT}/")
