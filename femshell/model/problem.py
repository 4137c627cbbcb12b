"""A checked statement of what to minimise, as both solvers take it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from femshell.field import Defect
from femshell.material import Material, Rim
from femshell.model.parameters.energy import checked_rims
from femshell.model.parameters.registry import declared, records
from femshell.model.parameters.values import Arguments
from femshell.model.stiffness import Stiffness
from femshell.model.unknowns import Unknown
from femshell.state import State
from femshell.surfaces.surface import Surface


@dataclass(frozen=True)
class Membrane:
    """A fluid membrane's `bending` modulus κ, its c₀, and its reduced `volume` if that is fixed."""

    bending: float
    spontaneous_curvature: float = 0.0
    volume: float | None = None


@dataclass(frozen=True)
class Problem:
    """None leaves a choice to the solver. Lengths are in the surface's own units."""

    surface: Surface
    material: Material = Material()
    rims: tuple[Rim, ...] = ()
    terms: tuple[Callable[..., Any], ...] = ()
    unknowns: tuple[Unknown, ...] = ()
    stiffness: Stiffness | None = None
    core: float | None = None
    mesh_size: float | None = None
    degree: int | None = None
    defects: tuple[Defect, ...] | None = None
    start: State | None = None
    starts: int | None = None
    seed: int = 0
    stability: bool = False
    index: int | None = None
    membrane: Membrane | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """The values of the declared parameters that no attribute above holds."""

    @classmethod
    def of(cls, values: Arguments) -> "Problem":
        rest = {name: values[name] for name in declared("solve") if name in values}
        take = rest.pop
        k1, k2, k3 = take("k")
        material = Material(k1, k2, k3, take("symmetry"), take("coupling"))
        bending, curvature, volume = take("bending"), take("spontaneous_curvature"), take("volume")
        rest["membrane"] = bending and Membrane(bending, curvature or 0.0, volume)
        rest["defects"] = rest["defects"] + take("pinned") or None
        del rest["rim"], rest["anchoring"]
        attributes = {each.name: take(each.name) for each in fields(cls) if each.name in rest}
        return cls(values.surface, material, checked_rims(values), **attributes, parameters=rest)

    def inputs(self, model: str, **chosen: Any) -> dict[str, Any]:
        """The report's record of the problem, with what the solver has `chosen` filled in."""
        stated = records(declared("solve").values(), self)
        return {"surface": self.surface.name, "model": model} | stated | chosen
