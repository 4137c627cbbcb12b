"""A user's keywords, checked on a surface."""

from functools import cached_property
from typing import Any

from femshell.errors import within
from femshell.io.surfaces import SurfaceLike, read_surface
from femshell.model.parameters.registry import Keywords, declared, require_declared
from femshell.parallel import Communicator, on_root
from femshell.surfaces.surface import Surface


class Arguments(dict[str, Any]):
    """The checked value of each parameter of a `study`. All ranks make it together.

    A value is checked when it is first asked for, so one check may use any other's result.
    """

    def __init__(
        self, study: str, surface: SurfaceLike, comm: Communicator, given: Keywords
    ) -> None:
        require_declared(study, given)
        if not isinstance(surface, Surface):
            surface = on_root(comm, lambda: read_surface(surface))
        self.study, self.surface, self.comm, self._given = study, surface, comm, given
        self.update({name: self[name] for name in declared(study)})

    def __missing__(self, name: str) -> Any:
        parameter = declared(self.study)[name]
        value = self._given.get(name, parameter.default)
        is_unset = value is None and parameter.default is None
        return self.setdefault(name, None if is_unset else parameter.check(value, self))

    @cached_property
    def elastic_scale(self) -> float:
        """The mean of k1 and k3, times the largest stiffness on a coarse mesh."""
        surface, stiffness, (k1, _, k3) = self.surface, self["stiffness"], self["k"]

        def largest() -> float:
            # Not at vertices: a formula may vanish on a rim or at a pole, where no solver asks it.
            mesh = surface.triangulate(surface.size)
            centres, _ = surface.project(mesh.points[mesh.triangles].mean(axis=1))
            return float(stiffness(centres).max())

        return (k1 + k3) / 2 * (1 if stiffness is None else on_root(self.comm, largest))

    def within(self, name: str, value: float, lowest: float, highest: float) -> float:
        """Refuse a `value` outside a range that was made from the `elastic_scale`."""
        why = f"for an elastic constant of {self.elastic_scale:.3g} on this surface"
        return within(name, value, lowest, highest, why)
