"""A checked statement of what to minimise, as both solvers take it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from femshell.field import Defect
from femshell.material import Material, Rim, function_name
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
    membrane: Membrane | None = None

    def inputs(self, model: str, **chosen: Any) -> dict[str, Any]:
        """The report's record of the problem, with what the solver has `chosen` filled in."""
        material, rims = self.material, self.rims or (Rim(),)
        return {
            "surface": self.surface.name,
            "model": model,
            "k": [material.k1, material.k2, material.k3],
            "symmetry": material.symmetry,
            "coupling": material.coupling,
            "field": material.field,
            "stiffness": None if self.stiffness is None else self.stiffness.name,
            "terms": [function_name(term) for term in self.terms],
            "unknowns": [unknown.record() for unknown in self.unknowns],
            "rim": _one_or_each(["free" if rim.is_free else rim.degrees for rim in rims]),
            "anchoring": _one_or_each([rim.strength for rim in rims]),
            "core": self.core,
            "mesh_size": self.mesh_size,
            "degree": self.degree,
            "defects": None
            if self.defects is None
            else [
                {"charge": defect.charge, "position": defect.position, "pinned": defect.pinned}
                for defect in self.defects
            ],
            "continued": self.start is not None,
            "starts": self.starts,
            "seed": self.seed,
            "stability": self.stability,
        } | chosen


def _one_or_each(values: list[Any]) -> Any:
    return values[0] if len(set(values)) == 1 else values
