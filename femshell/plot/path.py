"""The energy along a path between two minima."""

from collections.abc import Sequence

import numpy as np

from femshell.io.results.writing import PathLike
from femshell.plot import style


def draw_path(
    path: PathLike, title: str, lengths: Sequence[float], energies: Sequence[float]
) -> None:
    with style.figure(path, (4.6, 2.8)) as figure:
        axes, rises = figure.subplots(), np.subtract(energies, energies[0])
        axes.plot(lengths, rises, ".-", color=style.BLUE)
        for label, index in (("A", 0), ("saddle", int(rises.argmax())), ("B", -1)):
            place = lengths[index], rises[index]
            axes.plot(*place, "o", color=style.INK, mfc="white")
            axes.annotate(label, place, (0, 6), textcoords="offset points", ha="center")
        axes.set(xlabel="share $s$ of the path's length", ylabel="energy − that of A")
        axes.set_title(style.plain(title, 60))
        axes.margins(y=0.15)
