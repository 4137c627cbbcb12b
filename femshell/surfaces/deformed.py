"""The shape that a flat sheet has taken."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from femshell.arrays import Floats, Ints, norm, unit
from femshell.surfaces.cubics import Cubics
from femshell.surfaces.curved import CurvedMesh
from femshell.surfaces.meshing.remeshing.draft import CORNER, INSIDE, RIM
from femshell.surfaces.triangles import topology

# Between the tangents of two sides on a rim. The cells of a smooth one differ by far less.
_CORNER_TURN = math.radians(15)
# So many cubics stand for each side on a rim.
_PIECES = 4


class DeformedSheet(CurvedMesh):
    """A `CurvedMesh` with rims, whose nodes lay at the `material` points (n, 3) of a flat sheet."""

    def __init__(
        self,
        name: str,
        points: Floats,
        normals: Floats,
        cells: Ints,
        reference: Floats,
        material: Floats,
    ) -> None:
        super().__init__(name, points, normals, cells, reference)
        self.material = material

    @property
    def has_rim(self) -> bool:
        return True

    @cached_property
    def flat(self) -> CurvedMesh:
        """The same cells as they were made."""
        upward = np.zeros_like(self.material) + [0, 0, 1]
        return CurvedMesh(self.name, self.material, upward, self.cells, self.reference)

    def carried(self, material: Floats) -> tuple[Floats, Floats]:
        """Where `material` points (n, 3) have gone, and the normals there."""
        return self.at(*self.flat.locate(material, np.zeros_like(material)))

    def project_to_rim(self, points: Floats) -> tuple[Floats, Floats]:
        feet, pieces = self._rim.project(points)
        return feet, self.project_facing(feet, self._rim_samples[1][pieces[:, 0], 0])[1]

    def record(self) -> dict[str, Any]:
        return super().record() | {"kind": "deformed", "material": self.material}

    @cached_property
    def greatest_curvature(self) -> Floats:
        """On a rim it is at least the rim's own."""
        curvatures, (_, b, c, starts) = super().greatest_curvature, self._rim.coefficients
        of_rim = 2 * norm(np.cross(b, c)) / norm(c) ** 3
        np.maximum.at(curvatures, self._nodes.query(starts)[1], of_rim)
        return curvatures

    def _places(self, vertices: Ints) -> Ints:
        (cells, sides), (a, b, c, _) = self._rim_sides, self._rim.coefficients
        ends = self.cells[cells[:, None], (sides[:, None] + [0, 1]) % 3]
        inwards = np.stack([c[::_PIECES], -(3 * a + 2 * b + c)[_PIECES - 1 :: _PIECES]], axis=1)
        sums, places = np.zeros_like(self.points), np.full(len(self.points), INSIDE)
        np.add.at(sums, ends, unit(inwards))
        places[ends] = np.where(norm(sums[ends]) > _CORNER_TURN, CORNER, RIM)
        return places[vertices]

    @cached_property
    def _rim_sides(self) -> tuple[Ints, Ints]:
        edges = topology.edges(self.cells[:, :3])
        cells, sides = np.nonzero(edges.counts[edges.of_triangle] == 1)
        return cells, sides

    @cached_property
    def _rim_samples(self) -> tuple[Floats, Floats]:
        """Four points and normals on each piece of the rims, as (pieces, 4, 3)."""
        (cells, sides), corners = self._rim_sides, self.reference[:3]
        along = (np.arange(_PIECES)[:, None] + np.linspace(0, 1, 4)).reshape(-1, 1, 1) / _PIECES
        places = ((1 - along) * corners[sides] + along * corners[(sides + 1) % 3]).swapaxes(0, 1)
        points, normals = self.at(np.repeat(cells, len(along)), places.reshape(-1, 2))
        return points.reshape(-1, 4, 3), normals.reshape(-1, 4, 3)

    @cached_property
    def _rim(self) -> Cubics:
        powers = np.vander(np.linspace(0, 1, 4))
        return Cubics(np.linalg.solve(powers, self._rim_samples[0]).swapaxes(0, 1))
