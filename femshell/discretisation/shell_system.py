"""The energy of a shell as a function of its shape and order, near a reference shape."""

import functools
import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from femshell.algorithms.minimise.constraints import Constrained
from femshell.arrays import Complexes, Floats, dot, unit
from femshell.discretisation import profiles, reference
from femshell.discretisation.geometry import normal_graph as kernels
from femshell.discretisation.geometry.normal_graph import FIELDS, MEASURES
from femshell.discretisation.objective import Point
from femshell.discretisation.shell import Shell
from femshell.discretisation.shell_rigid import rigid_changes
from femshell.frames import frame, to_vectors, transport
from femshell.model.energy import Energy

SPHERE = np.array([4 * math.pi, 4 * math.pi / 3, 4 * math.pi, 4 * math.pi, 4 * math.pi])
"""The units of the measures: the scaled area is 4π, and the volume is then the reduced one."""

# The shear modulus is this times the rigidity over the cell's squared size. Too little makes the
# shell soft, and too much makes cells of a low degree lock.
_SHEAR = {3: 250.0, 4: 4000.0, 5: 30000.0}
# The tilt, or the height times the curvature, that one step and all steps together may reach.
_STRIDE, _REACH = 0.35, 0.7
_LEAST_CURVATURE = 1.5
# A rigid motion that changes the state less than this, in the mean square, is left to the shift.
_LEAST_RIGID_CHANGE = 1e-3
# The Hessians of so many cells fit in the processor's cache.
_BATCH = 128


@dataclass(frozen=True)
class Elasticity:
    """What a flexible shell adds to a model.

    Args:
        bending: The membrane's own energy.
        rigidity: The scale of all resistance to bending, the order's included, in the model's unit.
        volume: The reduced volume, if that is fixed.
        rotations: The symmetries, as `free_rotations` gives them.
    """

    bending: Energy
    rigidity: float
    volume: float | None
    rotations: Floats


class ShellEnergy(Constrained):
    """Each node has a height, two components of the normal's tilt, and z's two parts.

    The area, the centroid and perhaps the volume are held at `targets`. Rigid motions are held
    too, or the cells' own small pull would keep the shell turning.
    """

    least_shift = 0.005

    def __init__(self, shell: Shell, elasticity: Elasticity) -> None:
        self.shell, self.elasticity, grid = shell, elasticity, shell.grid
        self.grid, self.comm, self.owned = grid, grid.comm, FIELDS * grid.count
        self.free, self._table = np.ones(self.owned, dtype=bool), grid.element.at_quadrature
        self._kernel = kernels.energy_kernel(shell.model.energy.density, elasticity.bending.density)
        penalties = _SHEAR[grid.element.degree] * elasticity.rigidity / (shell.edges**2).mean(1)
        self._data = data = reference.reference_data(shell, penalties)
        self._count, self.areas = data[..., 0].size, reference.areas(data)
        self._rows = np.zeros((self._count, 3 * FIELDS + data.shape[-1]))
        self._rows[:, 3 * FIELDS :] = data.reshape(self._count, -1)
        self._shape_rows = np.delete(
            self._rows[:, : 3 * FIELDS + kernels.SHAPE_WIDTH], np.s_[3 : 3 * FIELDS], axis=1
        ).copy()
        self._turns = transport(grid.normals[grid.nodes], grid.centres[:, None]), grid.turns
        self._curvatures = np.maximum(shell.curvatures, _LEAST_CURVATURE)

        shares = np.diag(grid.element.mass) / np.trace(grid.element.mass)
        weights = [elasticity.rigidity, *[0.1 * elasticity.rigidity] * 2, 1, 1]
        self.mass = np.outer(grid.total(np.outer(self.areas.sum(axis=1), shares)), weights).ravel()
        self.start = _joined(np.zeros(grid.count), np.zeros(grid.count), shell.z).ravel()
        self._held = np.flatnonzero([1, elasticity.volume is not None, 1, 1, 1])
        self.targets = np.array([1, elasticity.volume or 0, 0, 0, 0])[self._held]
        self._gauge = self._rigid_rows()
        self.multipliers = np.zeros(len(self._held) + len(self._gauge))
        self._jacobian: tuple[Floats, Floats] | None = None

    def shell_at(self, x: Floats) -> Shell:
        """The shell that `x` describes, which can be the next reference."""
        (height, tilt, z), points, normals = _parts(x), self.grid.points, self.grid.normals
        tilted = unit(normals + to_vectors(tilt, normals))
        return self.shell.with_nodes(points + height[:, None] * normals, tilted, z)

    def energy(self, x: Floats, only: Collection[str] | None = None) -> float:
        """That of all terms or of `only` some. The penalty on shear counts as bending."""
        return float(self.densities(x, only).sum())

    def densities(self, x: Floats, only: Collection[str] | None = None) -> Floats:
        """The energy that each quadrature point of each cell stands for."""
        values = self._kernel.moments(self._filled(x), self._constants(only))
        return values.reshape(self.areas.shape)

    def nodal_density(self, x: Floats) -> Floats:
        """In the user's units: its projection on each cell's polynomials, averaged at the nodes."""
        grid, model = self.grid, self.shell.model
        projection = self._table[0] @ np.linalg.inv(grid.element.mass)
        ratio = grid.total(self.densities(x) @ projection) / grid.total(self.areas @ projection)
        return ratio * model.energy_unit / model.length**2

    def energy_gradient(self, x: Floats) -> Floats:
        forces = self._kernel.gradients(self._filled(x), self._constants())
        return self._summed(forces.reshape(*self.areas.shape, FIELDS, 3))

    def measures(self, x: Floats) -> Floats:
        """The area, volume and centroid, in the units SPHERE."""
        jets, (tangents, turning, position, normal) = self._heights(x), self._geometry
        height, weights = jets[0], self._data[..., kernels.WEIGHT]
        (a, b), (c, d) = tangents[:, :2] + height * turning
        e, f = tangents[:, 2] + jets[1:]
        facing = np.array([b * f - e * d, e * c - a * f, a * d - b * c]) * weights
        areas = np.sqrt(np.sum(facing**2, axis=0))
        volume = (np.vdot(position, facing) + np.vdot(height, facing[2])) / 3
        moments = np.tensordot(areas, self._data[..., kernels.POSITION], 2)
        moments += np.tensordot(areas * height, normal, 2)
        return np.array([areas.sum(), volume, *moments]) / SPHERE

    def violations(self, x: Floats) -> Floats:
        return np.append(self.measures(x)[self._held] - self.targets, np.zeros(len(self._gauge)))

    def jacobian(self, x: Floats) -> Floats:
        if self._jacobian is None or not np.array_equal(self._jacobian[0], x):
            rows = np.zeros((len(self._held), self.grid.count, FIELDS))
            table, filled = self._table.transpose(1, 0, 2), self._filled_shape(x)
            for row, weights in zip(rows, np.diag(1 / SPHERE)[self._held], strict=True):
                forces = kernels.measure_kernel().gradients(filled, weights)
                row[:, 0] = self.grid.total(np.tensordot(forces.reshape(-1, len(table), 3), table))
            self._jacobian = x, np.vstack([rows.reshape(len(rows), -1), self._gauge])
        return self._jacobian[1]

    def hessian(self, x: Floats, matrix: PETSc.Mat) -> None:
        """That of the Lagrangian."""
        weights, points = np.zeros(MEASURES), self.areas.shape[1]
        weights[self._held] = -self.multipliers[: len(self._held)] / SPHERE[self._held]
        rows, shape_rows, constants = self._filled(x), self._filled_shape(x), self._constants()
        products = np.einsum("kqi,lqj->qklij", self._table, self._table).reshape(9 * points, -1)
        matrix.zeroEntries()
        for first in range(0, len(self.areas), _BATCH):
            cells = slice(first, first + _BATCH)
            part = slice(cells.start * points, cells.stop * points)
            nodes = self.grid.nodes[cells].astype(PETSc.IntType)
            local = self._kernel.hessians(rows[part], constants)[:, :, 0, :, 0]
            of_measures = kernels.measure_kernel().hessians(shape_rows[part], weights)
            local[:, :3, :3] += of_measures[:, :, 0, :, 0]
            local = local.reshape(-1, points, FIELDS, 3, FIELDS, 3)
            blocks = local.transpose(2, 4, 0, 1, 3, 5).reshape(-1, 9 * points) @ products
            blocks = blocks.reshape(FIELDS, FIELDS, *nodes.shape, -1)
            for real, turns in zip((1, 3), self._turns, strict=True):
                _turn_back(blocks[real], blocks[real + 1], turns[cells, :, None])
                _turn_back(blocks[:, real], blocks[:, real + 1], turns[cells, None])
            values = blocks.transpose(2, 3, 0, 4, 1).reshape(len(nodes), -1)
            matrix.setValuesBlockedRCV(nodes, nodes, values, PETSc.InsertMode.ADD_VALUES)
        matrix.assemble()

    def create_matrix(self) -> PETSc.Mat:
        """Only the upper triangle is kept."""
        counts = np.diff(sparse.triu(self.grid.couplings, format="csr").indptr)
        matrix = PETSc.Mat().createSBAIJ(
            self.owned, FIELDS, nnz=counts.astype(PETSc.IntType), comm=self.comm
        )
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        return matrix

    def advanced(self, x: Floats, step: Floats) -> Floats:
        """The step is taken in (1 + hS)·tilt, which like −∇h is linear in h."""
        (height, tilt, z), (rise, tilting, change) = _parts(x), _parts(step)
        mean, deviator = self._curvature
        tilt, height = tilt + tilting, height + rise
        excess = rise * (mean * tilting + deviator * tilting.conj())
        along, across = 1 + height * mean, height * deviator
        tilt -= (along * excess - across * excess.conj()) / (along**2 - np.abs(across) ** 2)
        return _joined(height, tilt, profiles.moved(z, change)).ravel()

    def deformation(self, x: Floats) -> float:
        """The greatest tilt, or height in radii of curvature."""
        height, tilt, _ = _parts(x)
        return float(max(np.abs(height * self._curvatures).max(), np.abs(tilt).max()))

    def longest(self, step: Floats) -> float:
        return _STRIDE / (self.deformation(step) + 1e-300)

    def admits(self, x: Floats, step: Floats) -> bool:
        return self.deformation(x + step) <= _REACH

    def scale(self, point: Point) -> float:
        """The order's elastic energy, which may be far less than the bending energy."""
        model = self.shell.model
        elastic = self.energy(point.x, model.energy.elastic) / model.elastic_share
        return elastic + 1e-3 * self.elasticity.rigidity

    def generic(self) -> Floats:
        waves = self.grid.scrambled()
        return _joined(waves.real, 0 * waves, waves**2).ravel()

    def weighted_values(self, x: Floats) -> Floats:
        """h and z at the quadrature points, weighted so that their squares sum to the mass."""
        values = self._jets(x)[..., [0, 3, 4], 0] * np.sqrt([self.elasticity.rigidity, 1, 1])
        return values * np.sqrt(self.areas)[..., None]

    def _rigid_rows(self) -> Floats:
        """The mass times each rigid motion that changes the state."""
        jets, rotations = self._jets(self.start), self.elasticity.rotations
        z = jets[..., 3, :] + 1j * jets[..., 4, :]
        heights, orders = rigid_changes(self._data, z, self.shell.model.symmetry)
        changes = np.moveaxis(_joined(heights @ rotations.T, 0.0, orders @ rotations.T), 2, 0)
        weighted = changes * self.areas[..., None] * [self.elasticity.rigidity, 0, 0, 1, 1]
        squares, mixes = np.linalg.eigh(np.einsum("acqf,bcqf->ab", changes, weighted))
        kept = squares > _LEAST_RIGID_CHANGE * (4 * math.pi + self.elasticity.rigidity * 1e-3)
        rows = np.tensordot((mixes[:, kept] / np.sqrt(squares[kept])).T, weighted, 1)
        return np.reshape([self._summed(r[..., None] * [1, 0, 0]) for r in rows], (-1, self.owned))

    @functools.cached_property
    def _curvature(self) -> tuple[Floats, Complexes]:
        """The reference's mean curvature and deviator at the nodes, in their frames."""
        axes = np.stack(frame(self.grid.normals), axis=1)
        s = axes @ self.shell.surface.curvature @ axes.mT * self.shell.model.length
        return (s[:, 0, 0] + s[:, 1, 1]) / 2, (s[:, 0, 0] - s[:, 1, 1]) / 2 + 1j * s[:, 0, 1]

    @functools.cached_property
    def _geometry(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The tangents, turning and position in the frame, components first, and the normal."""
        data, frames = self._data, reference.frames(self._data)
        local = (
            reference.tangents(data),
            reference.turning(data),
            dot(frames, data[..., None, kernels.POSITION]),
        )
        tangents, turning, position = (np.moveaxis(a, (0, 1), (-2, -1)).copy() for a in local)
        return tangents, turning, position, frames[..., 2, :].copy()

    def _constants(self, only: Collection[str] | None = None) -> Floats:
        model, bends = self.shell.model, only is None or "bending" in only
        arguments = self.shell.core * model.length, model.energy_unit, only
        numbers = model.energy.constants(*arguments), self.elasticity.bending.constants(*arguments)
        return np.concatenate([*numbers, [model.symmetry, model.length, bends]])

    def _jets(self, x: Floats) -> Floats:
        """The fields' values and derivatives, as (cells, points, FIELDS, 3)."""
        (height, tilt, z), nodes = _parts(x), self.grid.nodes
        local = _joined(height[nodes], tilt[nodes] * self._turns[0], z[nodes] * self._turns[1])
        return np.tensordot(local, self._table, (1, 2)).transpose(0, 3, 1, 2)

    def _heights(self, x: Floats) -> Floats:
        return x[::FIELDS][self.grid.nodes] @ self._table.mT

    def _filled(self, x: Floats) -> Floats:
        self._rows[:, : 3 * FIELDS] = self._jets(x).reshape(self._count, -1)
        return self._rows

    def _filled_shape(self, x: Floats) -> Floats:
        self._shape_rows[:, :3] = self._heights(x).reshape(3, -1).T
        return self._shape_rows

    def _summed(self, forces: Floats) -> Floats:
        """The transpose of `_jets`."""
        local = np.tensordot(forces, self._table, ((3, 1), (0, 1)))
        for real, turns in zip((1, 3), self._turns, strict=True):
            _turn_back(local[:, real], local[:, real + 1], turns)
        return np.column_stack([self.grid.total(local[:, k]) for k in range(FIELDS)]).ravel()


def _parts(x: Floats) -> tuple[Floats, Complexes, Complexes]:
    height, a, b, real, imaginary = x.reshape(-1, FIELDS).T
    return height, a + 1j * b, real + 1j * imaginary


def _joined(height: Floats, tilt: np.ndarray | float, z: Complexes) -> Floats:
    parts = np.broadcast_arrays(height, np.real(tilt), np.imag(tilt), z.real, z.imag)
    return np.stack(parts, axis=-1)


def _turn_back(real: Floats, imaginary: Floats, turns: Complexes) -> None:
    """Divide by the `turns`, in place."""
    cosine, sine = turns.real, turns.imag
    real[:], imaginary[:] = cosine * real + sine * imaginary, cosine * imaginary - sine * real
