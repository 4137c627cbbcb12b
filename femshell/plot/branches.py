"""A bifurcation diagram: stable branches solid, unstable ones dashed, and the events marked."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from femshell.arrays import Floats
from femshell.io.results.writing import PathLike
from femshell.plot import style
from femshell.plot.sweep import parameter_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = {"bifurcation": "o", "fold": "s", "crossing": "D"}
_COLOURS = style.BLUE, style.VERMILION, style.GREEN, style.ORANGE, style.PURPLE, style.SKY

type Columns = Mapping[str, Floats]


def draw_branches(
    path: PathLike,
    title: str,
    name: str,
    columns: Columns,
    events: Sequence[Mapping[str, Any]],
    panels: Sequence[str],
) -> None:
    """Some `panels` of the `columns` against that of the parameter's `name`."""
    curves = {style.plain(each.replace("_", " ")): columns[each] for each in panels}
    if "energy" in panels and (excess := _above_first(columns[name], columns)) is not None:
        curves = {"energy": columns["energy"], "energy − that of branch 0": excess} | curves
    with style.figure(path, (4.8, 1.2 + 1.8 * len(curves))) as figure:
        rows = figure.subplots(len(curves), sharex=True, squeeze=False)[:, 0]
        for axes, (label, y) in zip(rows, curves.items(), strict=True):
            _draw_panel(axes, columns[name], y, columns, events)
            axes.set_ylabel(label)
            axes.ticklabel_format(useOffset=False)
        for label, dashes in (("stable", "-"), ("unstable", (0, (3, 2)))):
            rows[0].plot([], [], ls=dashes, color=style.INK, lw=1, label=label)
        handles, labels = rows[0].get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, fontsize=8)
        rows[0].set_title(style.plain(title, 60))
        rows[-1].set_xlabel(parameter_label(name))
        figure.align_ylabels()


def _draw_panel(
    axes: "Axes", x: Floats, y: Floats, columns: Columns, events: Sequence[Mapping[str, Any]]
) -> None:
    branches, index = columns["branch"].astype(int), columns["index"]
    for number in np.unique(branches):
        rows, colour = np.flatnonzero(branches == number), _COLOURS[number % len(_COLOURS)]
        axes.plot([], [], color=colour, label=f"branch {number}")
        for is_stable, steps in itertools.groupby(rows[:-1], lambda i: not index[i : i + 2].any()):
            run = [*steps]
            run.append(run[-1] + 1)
            axes.plot(x[run], y[run], color=colour, ls="-" if is_stable else (0, (3, 2)))
    for number, event in enumerate(events):
        heights = y[columns["event"] == number][:1].tolist()
        for branch in (event["branch"], event["other_branch"]) if "other_branch" in event else ():
            heights += _stable_heights(event["value"], x, y, (branches == branch) & (index == 0))
        look: dict[str, Any] = {
            "marker": _MARKERS[event["kind"]],
            "mfc": "white",
            "color": style.INK,
            "ls": "",
        }
        axes.plot([event["value"]] * len(heights), heights, label=event["kind"], zorder=3, **look)


def _stable_heights(value: float, x: Floats, y: Floats, chosen: np.ndarray) -> list[float]:
    """Where the lines between `chosen` rows pass a `value`."""
    (steps,) = np.nonzero(chosen[:-1] & chosen[1:] & ((x[:-1] < value) != (x[1:] < value)))
    return [y[i] + (y[i + 1] - y[i]) * (value - x[i]) / (x[i + 1] - x[i]) for i in steps]


def _above_first(x: Floats, columns: Columns) -> Floats | None:
    """Energies less the first branch's up to its first fold, which a common trend would hide."""
    from scipy.interpolate import CubicHermiteSpline

    first = np.flatnonzero(columns["branch"] == 0)
    signs = np.sign(np.diff(x[first]))
    first = first[: 1 + int(np.argmin(np.append(signs == signs[:1], False)))]
    if len(first) < 3 or len(first) == len(x):
        return None
    first = first[np.argsort(x[first])]
    known = x[first], columns["energy"][first], columns["energy_slope"][first]
    excess = columns["energy"] - CubicHermiteSpline(*known, extrapolate=False)(x)
    return excess if np.isfinite(excess).sum() > len(first) + 2 else None
