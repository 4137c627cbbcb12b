"""Measured directors on a surface, and the symmetries that move them along it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import expm
from scipy.spatial import KDTree

from femshell.arrays import Floats
from femshell.discretisation.probing.symmetries import Symmetry
from femshell.field import Defect, positions
from femshell.frames import to_complex, to_vectors
from femshell.model.model import Model
from femshell.model.unknowns import ORDER
from femshell.rods import Rods
from femshell.sampling.planar import PLANAR
from femshell.state import State
from femshell.studies.report import unknowns_figures
from femshell.surfaces.surface import Surface

CORE_RADIUS = 2
"""In units of ξ. Nearer to a defect than this, a director does not count in the misfit."""


@dataclass(frozen=True)
class Motion:
    """A rigid motion, as a `matrix` on (x, y, z, 1), and `turns` of unknowns about the normal."""

    matrix: Floats = field(default_factory=lambda: np.eye(4))
    turns: dict[str, float] = field(default_factory=dict)

    def after(self, symmetries: Sequence[Symmetry], amounts: Floats, model: Model) -> "Motion":
        """This motion, preceded by so much of each of a `model`'s symmetries."""
        generator, turns = np.zeros((4, 4)), dict(self.turns)
        for symmetry, amount in zip(symmetries, amounts, strict=True):
            generator[:3, :3] += amount * np.cross(np.eye(3), symmetry.spin)
            generator[:3, 3] += amount * model.length * symmetry.at(model.scaled(np.zeros(3)))
            turns = {name: turns.get(name, 0) + amount * t for name, t in symmetry.turns.items()}
        return Motion(self.matrix @ expm(generator), turns)

    @property
    def inverse(self) -> "Motion":
        return Motion(np.linalg.inv(self.matrix), {name: -t for name, t in self.turns.items()})

    def points(self, points: Floats) -> Floats:
        return self.vectors(points) + self.matrix[:3, 3]

    def vectors(self, vectors: Floats) -> Floats:
        return vectors @ self.matrix[:3, :3].T

    def directors(self, directors: Floats, normals: Floats, name: str = ORDER) -> Floats:
        turn = np.exp(1j * self.turns.get(name, 0))
        return self.vectors(to_vectors(turn * to_complex(directors, normals), normals))

    def state(self, state: State) -> State:
        old = state.field
        new = replace(
            old,
            points=self.points(old.points),
            normals=self.vectors(old.normals),
            director=self.directors(old.director, old.normals),
            values={
                name: self.directors(each, old.normals, name) if each.ndim > 1 else each
                for name, each in old.values.items()
                if name != PLANAR
            },
        )
        defects = tuple(replace(d, position=self._place(d.position)) for d in state.defects)
        others = {
            name: [each | {"position": self._place(each["position"])} for each in found]
            for name, found in state.figures.get("other_defects", {}).items()
        }
        figures = state.figures | unknowns_figures({}, others)
        return replace(state, field=new, defects=defects, figures=figures)

    def _place(self, position: Sequence[float]) -> tuple[float, float, float]:
        x, y, z = self.points(np.array(position)).tolist()
        return x, y, z


@dataclass(frozen=True)
class Directors:
    """The rods' feet on the surface, with the `normals` and their tangential parts there."""

    points: Floats
    normals: Floats
    tangents: Floats

    @classmethod
    def of(cls, rods: Rods, surface: Surface) -> "Directors":
        points, normals = surface.project(rods.positions)
        return cls(points, normals, to_vectors(to_complex(rods.directors, normals), normals))

    def moved(self, motion: Motion) -> "Directors":
        tangents = motion.directors(self.tangents, self.normals)
        return Directors(motion.points(self.points), motion.vectors(self.normals), tangents)

    def angles_from(self, directors: Floats, symmetry: int) -> Floats:
        """The least angle from each of the `directors` to the measured one."""
        ratio = to_complex(self.tangents, self.normals) * to_complex(directors, self.normals).conj()
        return np.angle(ratio**symmetry) / symmetry

    def outside(self, defects: Sequence[Defect], core: float) -> np.ndarray:
        """Which directors are tangent enough to have an angle, and lie outside the cores."""
        gaps = KDTree(positions(defects)).query(self.points)[0]
        return (gaps > CORE_RADIUS * core) & (np.abs(self.tangents).max(axis=1) > 1e-6)
