"""The energy of a flexible shell as a function of its shape and fields, near a reference shape."""

import functools
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from femshell.arrays import Complexes, Floats, dot, unit
from femshell.discretisation.geometry.normal_graph import NormalGraph
from femshell.discretisation.objective import Point
from femshell.discretisation.probing.symmetries import Symmetry
from femshell.discretisation.rigid import orthonormal, rigid_modes
from femshell.discretisation.shell import Shell
from femshell.discretisation.snapshot import distributed
from femshell.discretisation.system import System
from femshell.discretisation.values import Values, split
from femshell.frames import frame, to_vectors
from femshell.model.model import Model

# The tilt, or the height times the curvature, that one step and all steps together may reach.
# Beyond the second the graph may fold, and smaller ones take more references.
_MOST_STEP, _MOST_DEFORMATION = 0.35, 0.7
# A flat region still curves once it has risen by about the shell's size.
_LEAST_CURVATURE = 1.5


class ShellSystem(System):
    """A flexible `model` over a `shell`, whose cells are shared among the ranks of `comm`.

    Its last two unknowns are the height and the tilt, which are 0 at the `start`. Its `symmetries`
    are held by a gauge, or the cells' own small pull would keep the shell turning.
    """

    geometry = NormalGraph

    def __init__(
        self, shell: Shell, model: Model, symmetries: Sequence[Symmetry], comm: MPI.Comm
    ) -> None:
        grid = distributed(shell.grid, comm).with_model(shell.owning(model))
        super().__init__(grid, shell.core)
        self.shell, self.least_shift = shell, 0.005
        self.start = np.pad(shell.x[grid.source], ((0, 0), (0, 3)))
        self._curvatures = np.maximum(shell.curvatures[grid.source], _LEAST_CURVATURE)
        modes = rigid_modes(grid, self.start, [symmetries])
        for mode, symmetry in zip(modes, symmetries, strict=True):
            mode[:, -3] = dot(symmetry.at(grid.points), grid.normals)
        norm = self.norm(self.mode_weights)
        weighted = [grid.summed(norm.gradients(mode)[1][0]) for mode in modes]
        least = 4 * np.pi + 1e-3 * self.rigidity
        self.constraints.gauge = orthonormal(self, modes, weighted, least).reshape(
            -1, *self.free.shape
        )

    @property
    def rigidity(self) -> float:
        return self.unknowns[-2].weight

    @property
    def mode_weights(self) -> list[float]:
        """The tilt only follows the height."""
        return [*super().mode_weights[:-1], 0.0]

    def shell_at(self, x: Values) -> Shell:
        """The shell that `x` describes, which can be the next reference. Collective."""
        x, whole = self.grid.gathered(x), self.shell.grid
        height, tilt = split(x, self.unknowns)[-2:]
        tilted = unit(whole.normals + to_vectors(tilt, whole.normals))
        return self.shell.moved(whole.points + height[:, None] * whole.normals, tilted, x[:, :-3])

    def advanced(self, x: Values, step: Values) -> Values:
        """The step is taken in (1 + hS)·tilt, which like −∇h is linear in h."""
        x, (mean, deviator) = super().advanced(x, step), self._curvature
        (height, tilt), (rise, tilting) = (split(each, self.unknowns)[-2:] for each in (x, step))
        excess = rise * (mean * tilting + deviator * tilting.conj())
        along, across = 1 + height * mean, height * deviator
        tilt -= (along * excess - across * excess.conj()) / (along**2 - np.abs(across) ** 2)
        return x

    def deformation(self, x: Values) -> float:
        """The greatest tilt, or height in radii of curvature."""
        height, tilt = split(x, self.unknowns)[-2:]
        return self.largest(np.maximum(np.abs(height * self._curvatures), np.abs(tilt)))

    def longest(self, step: Values) -> float:
        return _MOST_STEP / (self.deformation(step) + 1e-300)

    def admits(self, x: Values, step: Values) -> bool:
        return self.deformation(x + step) <= _MOST_DEFORMATION

    def scale(self, point: Point) -> float:
        """That of the fields, whose energy may be far less than the bending energy."""
        of_shape = sum(min(each.weight, 1) for each in self.unknowns[-2:])
        return super().scale(point) - of_shape + 1e-3 * self.rigidity

    def regularisation(self, scale: float) -> float:
        return self.least_shift

    @functools.cached_property
    def _curvature(self) -> tuple[Floats, Complexes]:
        """The reference's mean curvature and deviator at the nodes, in their frames."""
        axes = np.stack(frame(self.grid.normals), axis=1)
        s = axes @ self.shell.surface.curvature[self.grid.source] @ axes.mT * self.grid.model.length
        return (s[:, 0, 0] + s[:, 1, 1]) / 2, (s[:, 0, 0] - s[:, 1, 1]) / 2 + 1j * s[:, 0, 1]
