"""The parameters of a run in time, and of its flow."""

from functools import partial
from typing import TYPE_CHECKING, Any

from femshell.errors import SMALLEST, InputError, boolean, finite, non_negative, positive, within
from femshell.model.parameters.declaration import Flag, Parameter, alone

if TYPE_CHECKING:
    from femshell.model.parameters.values import Arguments

_MOST_FRAMES = 100_000
# In size²/k. Longer steps lose the time derivative in rounding, and then stop growing.
_LONGEST_TIME = 1e22
_TOLERANCES = 1e-10, 0.1
# Its square multiplies the order's mobility, and more would round the relaxation away.
_LARGEST_ALIGNMENT = 1e8


def _time(given: Any, values: "Arguments") -> float:
    longest = _LONGEST_TIME * values.surface.size**2 / values.elastic_scale
    return within("the time", positive("the time", given), SMALLEST, longest, "on this surface")


def _initial(given: Any, values: "Arguments") -> Any:
    from femshell.model.functions import PointFunction

    if values["start"] is not None or values["defects"]:
        raise InputError("give one start: an initial field, an earlier result or defects")
    return PointFunction.of("the initial field", given, is_vector=True)


def _interval(given: Any, values: "Arguments") -> float:
    if values["time"] > _MOST_FRAMES * (interval := positive("the interval", given)):
        raise InputError(f"an interval of {interval:g} makes more than {_MOST_FRAMES:,} frames")
    return interval


def _tolerance(given: Any, _: "Arguments") -> float:
    if not _TOLERANCES[0] <= (tolerance := positive("the tolerance", given)) <= _TOLERANCES[1]:
        raise InputError("the tolerance must be from {:g} to {:g}".format(*_TOLERANCES))
    return tolerance


def _activity(given: Any, _: "Arguments") -> Any:
    import numpy as np

    from femshell.model.functions import PointFunction

    if isinstance(given, str):
        formula = PointFunction.of("the activity", given)
        given = formula(np.zeros((1, 3)))[0] if formula.is_constant else formula
    if hasattr(given, "ufl_shape"):
        raise InputError("the activity is a function of `at`, not a UFL expression")
    return given if callable(given) else finite("the activity", given)


def _keep_volume(given: Any, values: "Arguments") -> bool:
    if boolean("keep_volume", given) and values["bending"] is None:
        raise InputError("a kept volume is for a shell that deforms: give its bending modulus too")
    return bool(given)


def _temperature(given: Any, values: "Arguments") -> float:
    if (temperature := non_negative("the temperature", given)) and values["bending"] is not None:
        raise InputError(
            "a shell that deforms takes no temperature: its thermal ripples would be sharper on "
            "every finer mesh"
        )
    return temperature


def _check(given: Any, values: "Arguments") -> bool:
    if boolean("check", given) and values["temperature"]:
        raise InputError(
            "a run with a temperature cannot be checked, as a finer one would have other noise: "
            "compare averages over seeds instead"
        )
    return bool(given)


_of_time = partial(Parameter, group="time", studies=("evolve",))
# The fluid records these, as it fills in those that are not given.
_of_flow = partial(
    _of_time, group="flow (none without --bending, --viscosity or --activity)", record=lambda _: {}
)

PARAMETERS = (
    _of_time(
        "time",
        "How long to go on. The rotational viscosity is 1, so k is a diffusion constant.",
        _time,
        Flag("T"),
        default=...,
    ),
    _of_time(
        "initial",
        "A vector field along which the order starts: three formulae in x, y and z, or in Python "
        "a function of points (n, 3). If no start is given, it is random.",
        _initial,
        Flag('"WX, WY, WZ"', "text"),
        record=lambda plan: {"initial": plan.initial and plan.initial.name},
    ),
    _of_time(
        "interval",
        "The time between frames and checkpoints, by default a fiftieth of the run.",
        _interval,
        Flag("DT"),
    ),
    _of_time(
        "tolerance", "The largest estimated error in one step.", _tolerance, Flag("E"), default=1e-3
    ),
    _of_time(
        "temperature",
        "The strength of the thermal noise, in the unit of k.",
        _temperature,
        Flag("T"),
        default=0.0,
    ),
    _of_time(
        "check",
        "Repeat the run more finely in space and time, and report its errors. That takes five to "
        "ten times as long.",
        _check,
        Flag(kind="switch"),
        default=False,
    ),
    _of_time(
        "keep_volume",
        "Hold the volume that a shell with a bending modulus has at the start.",
        _keep_volume,
        Flag(kind="switch"),
        default=False,
        group="flexibility",
    ),
    _of_flow(
        "viscosity",
        "The film's shear viscosity η. With it the film flows. Default: 1 if an activity or a "
        "bending modulus makes it flow.",
        alone(positive, "the viscosity"),
        Flag("ETA"),
    ),
    _of_flow(
        "activity",
        "ζ, in the active stress −ζQ of a nematic, which is extensile if positive: a number, a "
        "formula in x, y and z, or in Python a function of `at`, like a term.",
        _activity,
        Flag("ZETA", "formula"),
    ),
    _of_flow(
        "friction",
        "Γ, in the drag −Γu of a substrate.",
        alone(non_negative, "the friction"),
        Flag("GAMMA"),
        default=0.0,
    ),
    _of_flow(
        "alignment",
        "A nematic's flow alignment λ.",
        alone(within, "the flow alignment", -_LARGEST_ALIGNMENT, _LARGEST_ALIGNMENT),
        Flag("LAMBDA"),
        default=0.0,
    ),
)
