"""A checked statement of what to minimise, as both solvers take it."""

from dataclasses import dataclass
from typing import Any

from femshell.field import Defect
from femshell.material import Material, Rim
from femshell.state import State
from femshell.surfaces.surface import Surface


@dataclass(frozen=True)
class Problem:
    """None leaves a choice to the solver. Lengths are in the surface's own units."""

    surface: Surface
    material: Material = Material()
    rim: Rim = Rim()
    core: float | None = None
    mesh_size: float | None = None
    degree: int | None = None
    defects: tuple[Defect, ...] | None = None
    start: State | None = None
    starts: int | None = None
    seed: int = 0
    stability: bool = False

    def inputs(self, model: str, **chosen: Any) -> dict[str, Any]:
        """The report's record of the problem, with what the solver has `chosen` filled in."""
        material = self.material
        return {
            "surface": self.surface.name,
            "model": model,
            "k": [material.k1, material.k2, material.k3],
            "symmetry": material.symmetry,
            "coupling": material.coupling,
            "rim": "free" if self.rim.is_free else self.rim.degrees,
            "anchoring": self.rim.strength,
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
