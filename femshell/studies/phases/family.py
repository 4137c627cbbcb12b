"""The problems that differ in two named parameters."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from femshell.errors import InputError
from femshell.io.surfaces import read_surface
from femshell.material import function_name
from femshell.model.parameters import registry
from femshell.parallel import Communicator, SingleProcess, on_root
from femshell.state import State
from femshell.studies.solve import solve
from femshell.studies.sweep.family import setter_of, settled, template
from femshell.studies.sweep.parameters import own_setter
from femshell.surfaces.parametric import is_parametrisation
from femshell.surfaces.surface import Surface

type Values = dict[str, float]


@dataclass(frozen=True)
class TwoParameterFamily:
    """`surface` is fixed, or a spelling or a function that takes the names `in_surface`.

    The names `in_keywords` change keywords of `solve`, in that order.
    """

    label: str
    surface: Any
    keywords: registry.Keywords
    in_surface: list[str]
    in_keywords: list[str]

    @classmethod
    def of(
        cls, surface: Any, names: list[str], keywords: registry.Keywords, comm: Communicator
    ) -> "TwoParameterFamily":
        _require_search(keywords)
        registry.require_declared("phases", keywords)
        keywords = settled(keywords, comm)
        is_function = callable(surface)
        if is_function:
            in_surface = _arguments(surface, names, keywords)
        else:
            in_surface = [name for name in names if template(surface, name)]
        own = [name for name in names if own_setter(name, keywords)]
        # A function of both values need not use both, so a setting among them is still set.
        others = [name for name in names if is_function or name not in in_surface]
        components = [name for name in others if name not in own and registry.component(name)]
        components = _checked_components(components)
        for name in names:
            setter_of(name, keywords, name in in_surface and name not in components)
        if in_surface:
            label = function_name(surface, "surfaces") if is_function else surface
            return cls(label, surface, keywords, in_surface, own + components)
        fixed = on_root(comm, lambda: read_surface(surface))
        return cls(fixed.name, fixed, keywords, [], own + components)

    def surface_at(self, values: Values) -> Surface:
        surface = self.surface
        if callable(surface):
            return read_surface(_called(surface, {name: values[name] for name in self.in_surface}))
        for name in self.in_surface:
            spelling = template(surface, name)
            assert spelling is not None
            surface = spelling(values[name])
        return read_surface(surface) if self.in_surface else surface

    def keywords_at(self, values: Values) -> registry.Keywords:
        """The keywords of `solve`. Each setter sees the last one's, as both may change one."""
        keywords = self.keywords
        for name in self.in_keywords:
            setter = own_setter(name, keywords) or registry.component_setter(name, keywords)
            assert setter is not None
            keywords = keywords | setter(values[name])
        return keywords

    def solve(self, values: Values) -> State:
        """Search for the ground state, on this rank alone."""
        return solve(self.surface_at(values), comm=SingleProcess(), **self.keywords_at(values))


def _require_search(keywords: registry.Keywords) -> None:
    for name in ("index", "start", "defects"):
        given = keywords.get(name)
        if given is not None and not (isinstance(given, list | tuple) and not given):
            raise InputError(
                f"a phase diagram searches for the ground state at every point, so it takes no "
                f"{name}: use sweep for other states"
            )


def _checked_components(names: Sequence[str]) -> list[str]:
    """The `names` of components that can vary together, with a whole keyword before its part."""
    parameters = [found[0] for name in names if (found := registry.component(name))]
    for name, parameter in zip(names, parameters, strict=True):
        if parameter.flag is not None and parameter.flag.kind == "whole":
            raise InputError(f"{name} is a whole number, so no boundary in it can be refined")
        # With k1, k2 or k3 varied too, k stands for the other two.
        if name == parameter.name != "k" and sum(each is parameter for each in parameters) > 1:
            raise InputError(f"{' and '.join(names)} overlap: vary two parts of {name} instead")
    return sorted(names, key=lambda name: name != "k") if "k" in names else list(names)


def _signature(function: Callable[..., Any]) -> inspect.Signature:
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        raise InputError("the surface's function must have named arguments") from None


def _arguments(
    function: Callable[..., Any], names: list[str], keywords: registry.Keywords
) -> list[str]:
    """The `names` that a surface's function takes, in its order. None for a parametrisation."""
    parameters = _signature(function).parameters.values()
    required = [
        each.name.lower()
        for each in parameters
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    named = [each.name.lower() for each in parameters if each.name.lower() in names]
    unused = [n for n in names if not (own_setter(n, keywords) or registry.component(n))]
    if named and set(required) <= set(named):
        return named
    if is_parametrisation(function) and not (named or unused):
        return []
    order = names if len(required) == 2 else unused
    # By position, an argument must not get the value that its name does not stand for.
    if len(order) != len(required) or any(
        argument in named and argument != name
        for argument, name in zip(required, order, strict=True)
    ):
        raise InputError(
            f"the surface's function takes ({', '.join(required)}): name its arguments after the "
            f"varied parameters, {' and '.join(names)}"
        )
    return order


def _called(function: Callable[..., Any], values: Values) -> Any:
    """What a surface's `function` gives for the `values`: by their names, if it has those."""
    signature = _signature(function)
    spelled = {name.lower(): name for name in signature.parameters}
    try:
        bound = signature.bind(**{spelled[name]: value for name, value in values.items()})
    except (KeyError, TypeError):
        bound = signature.bind(*values.values())
    try:
        return function(*bound.args, **bound.kwargs)
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"the surface's function failed: {error}") from error
