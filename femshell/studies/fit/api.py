"""`fit`: from a user's directors and words to a checked problem, and on to the fit."""

import os
from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from femshell.analysis.api import analyze
from femshell.errors import InputError
from femshell.io.surfaces import SurfaceLike
from femshell.parallel import SingleProcess
from femshell.studies.fit.measured import read_measured
from femshell.studies.fit.parameters import free_names, parameter
from femshell.studies.fit.result import FittedState
from femshell.studies.solve import checked_problem

READING = tuple(name for name in analyze.__kwdefaults__ or () if name != "surface")


def fit(
    source: str | os.PathLike[str] | ArrayLike,
    directors: ArrayLike | None = None,
    *,
    free: str | Iterable[str],
    surface: SurfaceLike | None = None,
    **keywords: Any,
) -> FittedState:
    """Find the parameters whose equilibrium best matches measured directors, with error bars.

    It uses finite cores, and runs on the calling process alone.

    Args:
        source: A file of directors, or their positions, as for `analyze`.
        directors: With positions, an array like them.
        free: The names of the parameters to fit: "k2", "k3", "coupling", "anchoring", "field",
            "hx", "hy", "hz", or an argument with a numeric default of one of the `terms`.
        surface: The shell's shape. By default a mesh's own, or one reconstructed from the points.
        keywords: Those of `analyze`, to read the source, and of `solve`, to state the energy.
            The value given for a free parameter is where its search begins.

    Raises:
        InputError: The input is impossible, or no free parameter has any effect on the directors.
        ConvergenceError: No equilibrium was found for the first values.
    """
    names = free_names(free)
    keywords = {name: value for name, value in keywords.items() if value is not None}
    reading = {name: keywords.pop(name) for name in READING if name in keywords}
    if keywords.pop("model", "finite") != "finite":
        raise InputError("a fit uses finite cores: leave out the model, or make it finite")
    if "comm" in keywords:
        raise InputError("a fit runs on one process, and takes no communicator")
    if keywords.get("defects") or "starts" in keywords:
        raise InputError("a fit starts from the data, and takes no defects or number of starts")
    measured = read_measured(source, directors, surface, reading)
    problem = checked_problem(measured.surface, SingleProcess(), **keywords)
    keywords |= {"terms": problem.terms, "start": None, "pinned": problem.defects or ()}
    parameters = [parameter(name, problem, keywords) for name in names]

    from femshell.studies.fit.procedure import fitted  # which loads DOLFINx

    return fitted(measured, parameters, keywords, problem.start)
