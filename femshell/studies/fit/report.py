"""The figures and the notes of a fit's report."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from femshell.analysis.placement import Placement
from femshell.arrays import Floats
from femshell.io.results.summary import count_of_charges
from femshell.state import State
from femshell.studies.fit.descent import FitDescent
from femshell.studies.fit.measured import Measured
from femshell.studies.fit.parameters import FreeParameter

# Of a coordinate. Over a larger error the model is not linear; a smaller limit withholds values.
_LARGEST_ERROR = 0.5
# Residuals whose RMS is so many times their scatter between neighbours follow a pattern.
# More overlooks missing physics; less warns of plain noise.
_SYSTEMATIC = 1.5
# The chance of an overhang that earns a note. More misses some; less warns of points at a rim.
_LIKELY = 0.9


def values(
    free: Sequence[FreeParameter], coordinates: Floats, covariance: Floats
) -> dict[str, Any]:
    """The value, error and correlations of each parameter that the data determine."""
    errors = np.sqrt(np.diag(covariance)[: len(free)])
    known = np.flatnonzero(errors < _LARGEST_ERROR).tolist()
    return {
        free[i].name: {
            "value": free[i].value(coordinates[i]),
            "error": free[i].slope(coordinates[i]) * errors[i],
            "correlations": {
                free[j].name: covariance[i, j] / (errors[i] * errors[j]) for j in known if j != i
            },
        }
        for i in known
    }


def rms_deg(angles: Floats) -> float:
    return math.degrees(math.sqrt(np.mean(angles**2)))


def scatter_deg(points: Floats, angles: Floats, symmetry: int) -> float:
    """The misfit that would remain if the residuals lost all that nearest neighbours share."""
    nearest = KDTree(points).query(points, k=[min(2, len(points))])[1][:, 0]
    # For wrapped normal noise of variance σ², the mean cosine of p × a difference is exp(−p²σ²).
    cosine = np.mean(np.cos(symmetry * (angles - angles[nearest])))
    return math.degrees(math.sqrt(-math.log(max(cosine, 1e-3))) / symmetry)


def notes(
    figures: dict[str, Any],
    free: Sequence[FreeParameter],
    descent: FitDescent,
    own: State,
    state: State,
) -> list[str]:
    said = []
    for each, coordinate in zip(free, descent.best.equilibrium.coordinates, strict=True):
        if figures["fitted"][each.name]["value"] is None:
            said.append(
                f"The data do not determine {each.name}. The state shown is one of many that fit."
            )
        elif coordinate <= each.lowest + 1e-9:
            said.append(f"{each.name} is at its lower limit, 0.")
    if not descent.is_stationary:
        where = "its branch of equilibria jumps" if descent.is_bracketed else "it could not go on"
        said.append(
            f"The fit stopped where {where}, {descent.wanted:.2g} standard errors short of its "
            "next step. The error bars include that step."
        )
    ours, theirs = (count_of_charges(each.defects) or "none" for each in (state, own))
    if ours != theirs:
        said.append(f"The data's defects are {theirs}, but the equilibrium's are {ours}.")
    if figures["misfit_deg"] > _SYSTEMATIC * figures["scatter_deg"] + 1:
        said.append(
            "The residuals follow a pattern. The error bars take it for correlated noise. If it "
            "is physics that the energy lacks, the values describe this model, not the material."
        )
    return said


def placement(found: Placement, derivatives: Floats, covariance: Floats) -> dict[str, Any]:
    """With the errors that follow from its `derivatives` by the last of the unknowns."""
    first = len(covariance) - derivatives.shape[1]
    variances = np.diag(derivatives @ covariance[first:, first:] @ derivatives.T)
    *centre, scale = np.sqrt(variances.clip(0)).tolist()
    return {
        "centre": found.centre,
        "centre_error": centre,
        "scale": found.scale,
        "scale_error": scale,
    }


def placement_notes(figures: dict[str, Any], measured: Measured, overhang: float) -> list[str]:
    """`overhang` is the chance that some points belong beyond a rim."""
    said, name, scale = [], measured.surface.name, figures["scale"]
    if not measured.placement.is_identity:
        said.append(f"Lengths are in the unit of {name}, and positions are from its origin.")
    shift = max(figures["centre_error"]) / measured.surface.size
    if max(figures["scale_error"], shift) > _LARGEST_ERROR * scale:
        said.append(
            "Neither the points nor the directors fix the placement: give --scale and --centre."
        )
    if overhang > _LIKELY:
        said.append(
            "The directors would fit better with some points beyond a rim, and the error bars "
            "reach to that fit. If you know the placement, give --scale and --centre."
        )
    return said
