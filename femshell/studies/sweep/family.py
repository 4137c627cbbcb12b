"""The problems that differ in one named parameter."""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from femshell.errors import InputError
from femshell.io.results.writing import PathLike
from femshell.io.surfaces import is_equation
from femshell.io.text.files import shown
from femshell.material import function_name
from femshell.model.parameters import registry
from femshell.model.parameters.sheet import is_pattern_formula, pattern_of
from femshell.model.parameters.values import surface_for
from femshell.parallel import Communicator, SingleProcess, on_root
from femshell.state import State, load
from femshell.studies.solve import solve
from femshell.studies.sweep.parameters import own_setter, with_value
from femshell.studies.sweep.point import COLUMNS
from femshell.surfaces.parametric import is_parametrisation
from femshell.surfaces.surface import Surface

type Shapes = Surface | PathLike | Callable[[float], Surface | PathLike]

_TAKEN = ("x", "y", "z", "r", "phi", "pi", "e", *COLUMNS)
_SPELLING = re.compile(
    r"(\s*(?:(?:hemi)?ellipsoid|torus|annulus|rectangle|cylinder|cone)\s*:)(.*)", re.I | re.S
)


@dataclass(frozen=True)
class Family:
    """`surface` is a function of the parameter, or `setter` gives keywords of `solve`, or both."""

    label: str
    name: str
    surface: Surface | Callable[[float], Surface | PathLike]
    keywords: dict[str, Any]
    setter: Callable[[float], registry.Keywords] | None

    @classmethod
    def of(
        cls, surface: Shapes, name: str, keywords: dict[str, Any], comm: Communicator
    ) -> "Family":
        registry.require_declared("sweep", keywords)
        name, keywords = checked_name(name), settled(keywords, comm)
        if is_parametrisation(surface):
            function: Any = surface
            surface = on_root(comm, lambda: surface_for(keywords, function))
        shapes = surface if callable(surface) else template(surface, name)
        setter = setter_of(name, keywords, in_surface=shapes is not None)
        if shapes is not None:
            label = function_name(surface, "surfaces") if callable(surface) else str(surface)
            return cls(label, name, shapes, keywords, setter)
        fixed = on_root(comm, lambda: surface_for(keywords, surface))  # type: ignore[arg-type]
        return cls(fixed.name, name, fixed, keywords, setter)

    @property
    def follows_branch(self) -> bool:
        """Whether the user has chosen the first state, and so wants no search."""
        return bool({"start", "defects"} & self.keywords.keys()) and self.can_continue

    @property
    def can_continue(self) -> bool:
        """A warm start frees pinned defects, and would defeat some sweeps, as of the seed."""
        found = registry.component(self.name)
        return "pinned" not in self.keywords and (found is None or found[1].can_continue)

    def surface_at(self, value: float) -> Surface:
        if not callable(self.surface):
            return self.surface
        return surface_for(self.keywords, self.surface(value))

    def keywords_at(self, value: float) -> dict[str, Any]:
        """The keywords of `solve` at a `value` of the parameter."""
        return self.keywords | (self.setter(value) if self.setter else {})

    def solve(self, value: float, start: State | None = None) -> State:
        """On this rank alone: as the user has asked, or else only downhill from `start`."""
        keywords = self.keywords_at(value)
        if start is not None:
            keywords |= {"start": start, "starts": None, "defects": ()}
        return solve(self.surface_at(value), comm=SingleProcess(), **keywords)


def checked_name(given: object) -> str:
    """A parameter's name as a keyword spells it."""
    name = str(given).strip().lower().replace("-", "_")
    if not name.isidentifier():
        raise InputError(f"a parameter's name is a word, such as eta, not {shown(name)}")
    return name


def setter_of(
    name: str, keywords: registry.Keywords, in_surface: bool
) -> Callable[[float], registry.Keywords] | None:
    """The function from a value of `name` to the keywords that it changes, if there are any."""
    setter = own_setter(name, keywords)
    if (in_surface or setter) and name in _TAKEN:
        raise InputError(f"{name} already has a meaning: call the parameter otherwise")
    if in_surface or setter:
        return setter
    found = registry.component(name)
    if name in keywords and found and found[1].setter is None:
        raise InputError(f"{name} is varied, so it cannot be set as well")
    if (setter := registry.component_setter(name, keywords)) is None:
        raise InputError(
            f"cannot vary {name}: it is not in the surface's spelling, as eta is in "
            "hemiellipsoid:eta, nor in the stiffness, the pattern or a term's arguments, "
            f"nor one of {registry.component_names('sweep')}"
        )
    return setter


def settled(keywords: dict[str, Any], comm: Communicator) -> dict[str, Any]:
    """The keywords that are set, in a form that can be used many times by any one rank."""
    kept = {name: value for name, value in keywords.items() if value is not None}
    for name in (name for name, each in registry.declared("sweep").items() if each.default == ()):
        given = kept.pop(name, ())
        if given := list(given) if isinstance(given, Iterable) else [given]:
            kept[name] = given
    if isinstance(start := kept.get("start"), State):
        if start.comm.size > 1:
            raise InputError("a sweep cannot start from a state spread over ranks: give its folder")
    elif isinstance(start, str | os.PathLike):
        kept["start"] = on_root(comm, lambda: load(start))
    if "pattern" in kept and not is_pattern_formula(kept["pattern"]):
        reading = kept.pop("angle_unit", None), kept.pop("angle_sense", None)
        kept["pattern"] = pattern_of(kept["pattern"], *reading, comm)
    return kept


def template(surface: object, name: str) -> Callable[[float], str] | None:
    """The spelling as a function of `name`, if that stands in it where a number could."""
    if not isinstance(surface, str):
        return None
    parts = re.fullmatch("()(.*)", surface, re.S) if is_equation(surface) else None
    parts = _SPELLING.fullmatch(surface) or parts
    if parts is None or with_value(parts[2], name, 0.0) == parts[2]:
        return None
    form = "{!r}" if parts[1] else "({!r})"
    return lambda value: parts[1] + with_value(parts[2], name, value, form)
