"""The map of a phase diagram."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femshell.arrays import Floats
from femshell.io.results.writing import PathLike
from femshell.plot import style
from femshell.plot.sweep import parameter_label

_COLOURS = style.SKY, style.ORANGE, style.GREEN, style.PURPLE, style.BLUE, style.VERMILION
# For the kinds beyond the colours.
_HATCHES = "", "..", "\\\\\\", "++", "oo"
_MOST_IN_LEGEND = len(_COLOURS) * len(_HATCHES)
# The colours' share beside white, which leaves the points and lines visible.
_TINT = 0.55


def draw_phases(
    path: PathLike,
    title: str,
    is_logarithmic: Mapping[str, bool],
    regions: Mapping[str | None, Floats],
    segments: Floats,
    points: Floats,
    solved: NDArray[np.bool_],
) -> None:
    """Draw the kinds' `regions`, the `segments` of their boundaries, and the `points` tried.

    Args:
        is_logarithmic: By the two parameters' names.
        regions: Polygons (n, corners, 2) by their kind, which is None where solves have failed.
    """
    from matplotlib.collections import LineCollection
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    rows = min(len(regions), _MOST_IN_LEGEND) + 2
    with style.figure(path, (5.0, 4.0 + 0.18 * rows)) as figure:
        axes = figure.subplots()
        for index, (kind, polygons) in enumerate(regions.items()):
            # One path for each kind, or seams would show between its polygons.
            outline = Path.make_compound_path_from_polys(polygons)
            axes.add_artist(PathPatch(outline, linewidth=0, **_look(kind, index)))
        lines = list(segments.reshape(-1, 2, 2))
        axes.add_collection(LineCollection(lines, colors=style.INK, lw=1.1, capstyle="round"))
        marks: dict[str, Any] = {"ls": "", "clip_on": False, "zorder": 3}
        dots: dict[str, Any] = {"ms": 1.7, "mew": 0, "color": style.OUTLINE}
        axes.plot(*points[solved].T, "o", label="solved points", **dots, **marks)
        if not solved.all():
            axes.plot(
                *points[~solved].T, "x", color=style.VERMILION, label="failed points", **marks
            )
        for index, (name, is_log) in enumerate(is_logarithmic.items()):
            _set_axis(axes, "xy"[index], name, is_log, points[:, index])
        axes.set_title(style.plain(title, 60))
        handles = [*axes.patches[:_MOST_IN_LEGEND], *axes.lines]
        # Given outright, as matplotlib would leave out a label that starts with an underscore.
        labels = [str(handle.get_label()) for handle in handles]
        columns = 2 if max(map(len, labels)) < 36 else 1
        figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def _look(kind: str | None, index: int) -> dict[str, Any]:
    from matplotlib.colors import to_rgb

    if kind is None:
        return {"label": "unknown", "facecolor": "white", "edgecolor": style.GREY, "hatch": "////"}
    turn, colour = divmod(index, len(_COLOURS))
    return {
        "label": style.plain(kind, 70),
        "facecolor": tuple(1 - _TINT * (1 - np.array(to_rgb(_COLOURS[colour])))),
        "edgecolor": "white",
        "hatch": _HATCHES[turn % len(_HATCHES)],
    }


def _set_axis(axes: Any, letter: str, name: str, is_log: bool, values: Floats) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    label = parameter_label(name)
    axes.set(**{f"{letter}label": label, f"{letter}scale": "log" if is_log else "linear"})
    axes.set(**{f"{letter}lim": (values.min(), values.max())})
    if is_log and 5 <= values.max() / values.min() < 500:
        axis = getattr(axes, f"{letter}axis")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
