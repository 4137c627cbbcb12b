"""The kind of a state: a label that is the same throughout a phase."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from femshell.errors import InputError, brief, finite
from femshell.field import charge_label
from femshell.state import State
from femshell.studies.phases.mirror import MIRROR_TOLERANCE_DEG, asymmetry_deg, turns_freely
from femshell.studies.phases.shape import shape_name, vertex_areas
from femshell.studies.sweep.point import Point, cell

BUILT_IN = DEFECTS, MIRROR, SHAPE = "defects", "mirror", "shape"
KIND, ASYMMETRY = "kind", "asymmetry_deg"
MELTED = 0.02
"""Below this RMS order, zeros and directions are noise."""

# The same for a user's order, whose unit is unknown: one that has melted is left at rounding.
_LEAST_MODULUS = 1e-5
_THRESHOLD = re.compile(r"\s*(\w+)\s*([<>])\s*([^\s=]+)\s*")
_FIGURES = "theta_deg", "energy", "renormalized_energy", "reduced_volume", "defects"


@dataclass(frozen=True)
class Threshold:
    """A test of a column of the table."""

    column: str
    sign: str
    limit: float

    def label(self, point: Point) -> str:
        if (value := cell(point, self.column)) is None:
            return f"no {self.column}"
        holds = value > self.limit if self.sign == ">" else value < self.limit
        sign = self.sign if holds else {">": "≤", "<": "≥"}[self.sign]
        return f"{self.column} {sign} {self.limit:.12g}"


type Criterion = str | Threshold | Callable[[State], Any]


def listed_kinds(given: Any) -> list[Any]:
    """The user's `kind` as a list, which by default names all that is built in."""
    if given is None:
        return list(BUILT_IN)
    if isinstance(given, list | tuple) and not given:
        raise InputError("the list for the kind is empty")
    return list(given) if isinstance(given, list | tuple) else [given]


def criterion_of(given: Any, measures: Sequence[str]) -> Criterion:
    """From a function, a built-in name, or a threshold such as "twist > 0.1"."""
    if callable(given) or (isinstance(given, str) and given in BUILT_IN):
        return given
    if not (match := isinstance(given, str) and _THRESHOLD.fullmatch(given)):
        raise InputError(
            f"a kind is one of {', '.join(BUILT_IN)}, a threshold such as 'twist > 0.1' or, in "
            f"Python, a function of the state, not {brief(given)}"
        )
    column, sign, limit = match.groups()
    if column not in (columns := [*measures, *_FIGURES]):
        raise InputError(
            f"the kind tests {column}, which is none of {', '.join(columns)}: define it with "
            f"--measure {column}=FORMULA"
        )
    return Threshold(column, sign, finite(f"the threshold of {column}", limit))


def classified(
    criteria: Sequence[Criterion], state: State, point: Point, keywords: dict[str, Any]
) -> Point:
    """The entries that give the kind of a `state`, whose row is `point` and problem `keywords`."""
    labels, entries = [], {}
    is_melted = np.average(state.field.order**2, weights=vertex_areas(state.field)) < MELTED**2
    for criterion in criteria:
        if isinstance(criterion, Threshold):
            labels.append(criterion.label(point))
        elif callable(criterion):
            labels.append(_own_label(criterion, state))
        elif criterion == DEFECTS:
            own = "no order" if is_melted else _charges(each.charge for each in state.defects)
            labels += [own, *_other_charges(state)]
        elif criterion == MIRROR and not (state.defects or is_melted):
            entries[ASYMMETRY] = angle = asymmetry_deg(state.field)
            if angle > MIRROR_TOLERANCE_DEG and turns_freely(state, keywords):
                entries[ASYMMETRY] = angle = asymmetry_deg(state.field, up_to_turn=True)
            labels.append("no mirror" if angle > MIRROR_TOLERANCE_DEG else "mirror-symmetric")
        elif criterion == SHAPE and is_vesicle(state):
            labels.append(shape_name(state.field))
    return {KIND: ", ".join(labels) or "other"} | entries


def is_vesicle(state: State) -> bool:
    """Whether the shell is flexible and has a sphere's topology."""
    surface = state.surface
    return bool(state.inputs.get("bending") and surface and surface.euler_characteristic == 2)


def _charges(charges: Iterable[float]) -> str:
    counts = Counter(map(charge_label, sorted(charges, reverse=True)))
    return " and ".join(f"{count} × {charge}" for charge, count in counts.items()) or "no defects"


def _other_charges(state: State) -> list[str]:
    """Those of the users' orders."""
    labels = []
    for name, defects in state.figures.get("other_defects", {}).items():
        squares = np.sum(state.field.values[name] ** 2, axis=1)
        is_melted = np.average(squares, weights=vertex_areas(state.field)) < _LEAST_MODULUS**2
        label = "no order" if is_melted else _charges(each["charge"] for each in defects)
        labels.append(f"{name}: {label}")
    return labels


def _own_label(function: Callable[[State], Any], state: State) -> str:
    try:
        label = function(state)
    except Exception as error:
        raise InputError(
            f"the kind must give a label for each state, but failed with "
            f"{type(error).__name__}: {error}"
        ) from error
    # With a real number, every point would be a phase of its own.
    if not isinstance(label, str | Integral | np.bool_):
        raise InputError(
            f"the kind must give a text, a whole number, True or False, not {brief(label)}"
        )
    return str(label)
