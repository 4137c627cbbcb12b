"""The course of a design: flatten, correct for bending, solve anew, and say what went wrong."""

import math
from dataclasses import dataclass, replace

from femshell.discretisation.petsc import petsc_errors
from femshell.errors import InputError
from femshell.model.problem import Problem, Sheet
from femshell.parallel import Communicator, on_root
from femshell.progress import stage
from femshell.sampling.patterns import Raster
from femshell.studies.design.correction import corrected
from femshell.studies.design.distance import shape_error
from femshell.studies.design.flattening import FITS, Flattener
from femshell.studies.design.result import Design
from femshell.studies.sheet import solve_sheet
from femshell.surfaces.deformed import DeformedSheet
from femshell.surfaces.flat.outline import Outline
from femshell.surfaces.surface import Surface

# A shape error below this counts as reaching the target.
_REACHED = 0.02
# Stronger actuations are tried by this factor on the stretches' logarithms, up to such a ratio.
_STRONGER, _LARGEST_RATIO = 1.3, 6.0


@dataclass(frozen=True)
class _Plan:
    """A sheet to make, with the `error` of the minimum that lies downhill of its `target`."""

    domain: Outline
    pattern: Raster
    target: DeformedSheet
    misfit: float
    error: float


@petsc_errors()
def designed(surface: Surface, material: Sheet, spacing: float, comm: Communicator) -> Design:
    """That for a `material`, whose own pattern is ignored."""
    plan = on_root(comm, lambda: _planned(surface, material))
    stage("solving anew from the flat sheet")
    sheet = replace(material, pattern=plan.pattern)
    state = solve_sheet(Problem(plan.domain, sheet=sheet), comm)
    shape = state.surface
    assert isinstance(shape, DeformedSheet)
    error = on_root(comm, lambda: shape_error(shape, plan.target))
    sufficient, notes = None, list(getattr(surface, "notes", ()))
    if error > _REACHED and plan.misfit > FITS:
        sufficient = on_root(comm, lambda: _sufficient(surface, material))
        notes.append(_too_weak(plan.misfit, sufficient))
    elif error > _REACHED:
        notes.append((_ANOTHER_MINIMUM if plan.error < _REACHED else _BENDS).format(plan.error))
    elif len(state.figures["minima"]) > 1:
        notes.append("the sheet has other minima too, and a real one may be caught in them")
    figures = state.figures | {
        "shape_error": error,
        "reaches_target": error <= _REACHED,
        "metric_misfit": plan.misfit,
        "sufficient_actuation": sufficient,
        "notes": notes + state.figures["notes"],
    }
    inputs = state.inputs | {"target": surface.name, "spacing": spacing}
    found = state.field, state.defects, shape, inputs, figures, comm
    return Design(*found, domain=plan.domain, pattern=plan.pattern)


def _planned(surface: Surface, material: Sheet) -> _Plan:
    stage("flattening the target")
    if (flattening := Flattener(surface).best(material.natural_stretches)) is None:
        raise InputError(_too_weak(math.inf, _sufficient(surface, material)))
    trial = corrected(flattening, material)
    error = shape_error(trial.shape, flattening.target)
    return _Plan(
        trial.draft.domain, trial.draft.pattern, flattening.target, flattening.misfit, error
    )


def _sufficient(surface: Surface, material: Sheet) -> list[float] | None:
    """About the weakest actuation of this kind whose metric can be the target's."""
    stage("seeking an actuation that would do")
    flattener, stretches = Flattener(surface), [material.along, material.across]
    while abs(_STRONGER * math.log(stretches[0] / stretches[1])) < math.log(_LARGEST_RATIO):
        stretches = [each**_STRONGER for each in stretches]
        if (found := flattener.best(stretches)) and found.misfit < 0.7 * FITS:
            digits = 2 - math.floor(math.log10(abs(math.log(stretches[0] / stretches[1]))))
            return [round(each, digits) for each in stretches]
    return None


def _too_weak(misfit: float, sufficient: list[float] | None) -> str:
    left = f", by a strain of {misfit:.1%}" if math.isfinite(misfit) else ""
    remedy = f"no ratio of the stretches up to {_LARGEST_RATIO:g} would do: smooth or flatten it"
    if sufficient:
        remedy = "an actuation of {:g} {:g} would give it the target's metric".format(*sufficient)
    return f"the actuation is too weak for this target{left}: {remedy}"


_ANOTHER_MINIMUM = (
    "the sheet would rather take another shape. Pressed into the target it stays within {:.2g} of "
    "it, but from flat it finds a lower minimum"
)
_BENDS = (
    "the sheet would rather take another shape, which bends less. It has the target's metric, but "
    "even when pressed into the target it springs away by {:.2g}. A pattern does not fix how a "
    "sheet bends: a thinner one helps only with fine details"
)
