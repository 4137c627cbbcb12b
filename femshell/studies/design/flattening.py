"""The flat sheet and the pattern whose natural metric is a target's: the limit of thin sheets.

The idea is that of Aharoni, Xia, Zhang, Kamien and Yang, PNAS 115, 7206 (2018).
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import igl
import numpy as np

from femshell.algorithms.minimise.cholmod import use_positive_cholesky
from femshell.algorithms.minimise.newton import Newton
from femshell.arrays import Complexes, Floats, dot, norm
from femshell.discretisation import charts
from femshell.discretisation.grid import Grid, flat_grid
from femshell.discretisation.locating import flat_triangles
from femshell.discretisation.objective import Point
from femshell.discretisation.system import System
from femshell.discretisation.transfer import to_degree
from femshell.material import Rim
from femshell.model.flattening import MISFIT, SMOOTHNESS, flattening_energy, flattening_unknowns
from femshell.model.model import Model
from femshell.sampling.nearest import Locator
from femshell.surfaces.deformed import DeformedSheet
from femshell.surfaces.surface import Surface, vector_areas
from femshell.surfaces.triangles.topology import rims

FITS = 0.002
"""A root mean square strain that the correction for bending can take up."""

# In the target's size.
_MESH_SIZE = 0.35
# The weights of smoothness, in the square of the actuation's strain. Less lets the pattern ripple
# from cell to cell.
_SMOOTHNESS = 3e-3, 3e-4, 3e-5
_TOLERANCE, _MOST_STEPS = 1e-3, 60
# The first directors: uniform ones, and then those along radii and along circles.
_STARTS = [[(0, turn * math.pi / 4) for turn in range(4)], [(1, 0), (1, math.pi / 2)]]


@dataclass(frozen=True)
class Flattening:
    """The `target` with the flat place of each node, and the pattern's `angles` there."""

    target: DeformedSheet
    angles: Floats
    misfit: float
    """The root mean square of the strain that is left."""

    @property
    def rim(self) -> Floats:
        return self.target.material[rims(self.target.flat_triangles)[0], :2]

    def angles_at(self, points: Floats) -> Floats:
        """At flat `points` (n, 3). Beyond the rim they are those of the rim."""
        feet = self._mesh.locate(points)
        doubled = np.exp(2j * self.angles[self._mesh.triangles[feet.triangle]])
        return np.angle(np.sum(feet.weights * doubled, axis=1)) / 2

    @functools.cached_property
    def _mesh(self) -> Locator:
        return Locator(self.target.material, self.target.flat_triangles)


class _System(System):
    def scale(self, point: Point) -> float:
        return abs(point.value) + 1e-6

    def regularisation(self, scale: float) -> float:
        return 0.01 * scale


class Flattener:
    """For one `target`, on this rank."""

    def __init__(self, target: Surface) -> None:
        mesh, size = target.triangulate(_MESH_SIZE * target.size), target.size
        unknowns = flattening_unknowns(size)
        energy = flattening_energy(unknowns, (1, 1), lambda _: np.zeros(()))
        model = Model(target, energy, None, (Rim(),), size**2, mesh.points.mean(axis=0), size)
        self._grid = to_degree(flat_grid(model, model.scaled(mesh.points), mesh.triangles), 3).fine
        self._conformal = _conformal(self._grid)

    def best(self, stretches: Sequence[float]) -> Flattening | None:
        """The one that fits best, without a defect if that will do. None if all fold over."""
        found: list[tuple[float, Flattening]] = []
        for starts in _STARTS:
            found += filter(None, (self._from(stretches, *start) for start in starts))
            if fitting := [each for each in found if each[1].misfit < FITS]:
                return min(fitting, key=lambda each: each[0])[1]
        return min((each for _, each in found), key=lambda each: each.misfit, default=None)

    def _from(
        self, stretches: Sequence[float], charge: int, angle: float
    ) -> tuple[float, Flattening] | None:
        """A minimum with its value, from a director at an `angle` that winds by a `charge`."""
        grid, flat = self._grid, self._conformal
        strain, mean = math.log(stretches[0] / stretches[1]) / 2, math.prod(stretches) ** 0.5

        def winding(_: Floats) -> Floats:
            return charge * np.angle(flat[grid.nodes] @ grid.element.at_quadrature[0].T).ravel()

        energy = flattening_energy(grid.model.unknowns, stretches, winding)
        grid = grid.with_model(Model(**vars(grid.model) | {"energy": energy}))
        stretched = math.cosh(strain) * flat - math.sinh(strain) * np.exp(2j * angle) * flat.conj()
        start = (flat if charge else stretched) / mean
        x = np.column_stack([start.real, start.imag, np.full(len(flat), angle)])
        with Newton(system := _System(grid, 1.0), use_positive_cholesky) as newton:
            for weight in _SMOOTHNESS:
                system.only = {MISFIT: 1 / strain**2, SMOOTHNESS: weight}
                x = (end := newton.minimise(x, _TOLERANCE, _MOST_STEPS)).x
        material = np.pad(grid.model.length * (x[:, :2] - _mean(grid, x[:, :2])), [(0, 0), (0, 1)])
        if (vector_areas(material, flat_triangles(grid))[:, 2] <= 0).any():
            return None
        nodes = grid.model.unscaled(grid.points), grid.normals, grid.nodes, grid.element.nodes
        target = DeformedSheet(grid.model.surface.name, *nodes, material)
        misfit = math.sqrt(system.total(x, [MISFIT]) / grid.areas.sum())
        return end.value, Flattening(target, x[:, 2] + charge * np.angle(flat), misfit)


def _mean(grid: Grid, values: Floats) -> Floats:
    return np.average(values, axis=0, weights=grid.lumped_areas)


def _conformal(grid: Grid) -> Complexes:
    """A map of the nodes that keeps angles and the whole area, about the middle of the curvature."""
    triangles, (rim,) = flat_triangles(grid), np.nonzero(grid.on_rim)
    first = rim[norm(grid.points[rim] - grid.points[rim[0]]).argmax()]
    ends = np.array([first, rim[norm(grid.points[rim] - grid.points[first]).argmax()]])
    flat = igl.lscm(grid.points, triangles, ends, np.array([[0.0, 0.0], [1.0, 0.0]]))[0]
    area = vector_areas(np.pad(flat, [(0, 0), (0, 1)]), triangles)[:, 2].sum()
    flat = flat @ [1, 1j * np.sign(area)] * math.sqrt(grid.areas.sum() / abs(area))
    # A pattern is easier to read if its axes are the target's.
    turn = np.vdot(flat - _mean(grid, flat), grid.points @ [1, 1j, 0])
    deviator = grid.charts[..., charts.DEVIATOR]
    gaussian = np.abs(grid.charts[..., charts.MEAN] ** 2 - dot(deviator, deviator)) + 1e-9
    at_points = flat[grid.nodes] @ grid.element.at_quadrature[0].T
    return (flat - np.average(at_points, weights=gaussian * grid.areas)) * np.exp(
        1j * np.angle(turn)
    )
