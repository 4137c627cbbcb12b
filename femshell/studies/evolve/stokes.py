"""Incompressible Stokes flow in the surface, on Taylor–Hood elements.

The velocity is a complex number in each node's tangent frame. So it is tangential with no
penalty, and the flows round handles and between rims need no care.
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from femshell.arrays import Complexes, Floats, Ints
from femshell.discretisation.grid import Grid
from femshell.frames import to_complex
from femshell.model.fluid import Fluid
from femshell.studies.evolve.factors import Factors
from femshell.studies.evolve.quadrature import Basis, Jet, Quadrature, products, real_columns

# A trace of compressibility and friction makes the matrix quasi-definite: it needs no pivoting.
_TRACE = 1e-8
# A rigid motion that leaves the surface at less than this share of its speed slides along it.
_LEAK = 1e-3


class Stokes:
    """Solves ∫[2ηE(u):E(v) + Γu·v] da = force(v) with div u = 0, and u = 0 on the rims.

    Args:
        quadrature: The cells, whose nodes carry the velocity.
        fluid: The constants, in the cells' units.
        more_drag: For some cells and the jets of their basis functions, a matrix to add.
    """

    def __init__(
        self,
        quadrature: Quadrature,
        fluid: Fluid,
        more_drag: Callable[[slice, Jet], Floats] | None = None,
    ) -> None:
        self._more_drag = more_drag
        self.grid = grid = quadrature.grid
        self.basis, self._fluid = Basis(quadrature, 1), fluid
        self._pressure = Grid(grid.model, grid.cells, grid.element.degree - 1)
        self.dofs = grid.dofs + self._pressure.dofs // 2
        self._factors = Factors(self._matrix())
        self._factors.factorise()
        # Lagrange multipliers take out the rigid rotations, which nothing but friction resists.
        rotations = [] if fluid.friction else rigid_rotations(grid)
        self._momenta = [self.basis.projected(rotation) for rotation in rotations]
        self._responses = [self._unconstrained(momentum) for momentum in self._momenta]
        self._coupling = [[grid.inner(m, r) for r in self._responses] for m in self._momenta]

    def solve(self, force: Complexes) -> Complexes:
        """The velocity at the nodes, from the `force` on each."""
        u = self._unconstrained(force)
        if self._momenta:
            drift = [self.grid.inner(momentum, u) for momentum in self._momenta]
            u = u - np.linalg.solve(self._coupling, drift) @ self._responses
        return u

    def close(self) -> None:
        self._factors.close()

    def _unconstrained(self, force: Complexes) -> Complexes:
        grid = self.grid
        right = (force * ~grid.on_rim)[: grid.owned].view(float) / self._fluid.viscosity
        solution = self._factors.solve(np.concatenate([right, np.zeros(self._pressure.owned)]))
        return grid.shared(solution[: len(right)].view(complex))

    def _blocks(self, part: slice) -> Floats:
        """Each cell's matrix over η: the velocity's two parts node by node, then the pressure."""
        quadrature, fluid = self.basis.quadrature, self._fluid
        areas, moves = quadrature.areas[part], ~self.grid.on_rim[self.grid.nodes[part]]
        u, d, shear = (real_columns(each * moves[:, None]) for each in self.basis.functions(part))
        divergence, pressure = 2 * d.real, self._pressure.element.values(quadrature.points)
        drag = 4 * products(areas, shear) + products(areas, divergence)
        drag += (fluid.friction / fluid.viscosity + _TRACE) * products(areas, u)
        if self._more_drag is not None:
            drag += self._more_drag(part, Jet(u, d, shear)) / fluid.viscosity
        drag += np.repeat(~moves, 2, axis=1)[:, None] * np.eye(drag.shape[1])
        constraint = pressure.T @ (areas[..., None] * divergence)
        return np.block([[drag, constraint.mT], [constraint, -_TRACE * products(areas, pressure)]])

    def _matrix(self) -> PETSc.Mat:
        grid, pressure, comm = self.grid, self._pressure, self.grid.comm
        owned = 2 * grid.owned + pressure.owned
        first = sum(comm.allgather(owned)[: comm.rank])

        def numbers(of: Grid, start: int, step: int) -> Ints:
            return of.shared(start + step * np.arange(of.owned, dtype=float))[of.nodes].astype(int)

        velocities = (numbers(grid, first, 2)[..., None] + [0, 1]).reshape(len(grid.nodes), -1)
        rows = np.hstack([velocities, numbers(pressure, first + 2 * grid.owned, 1)])
        rows = rows.astype(PETSc.IntType)

        def room(of_cells: np.ndarray, limit: int) -> Ints:
            """Enough for each row, from what each cell may bring to it."""
            u, p = (
                each.total(np.repeat(of_cells.astype(float), each.nodes.shape[1]))[: each.owned]
                for each in (grid, pressure)
            )
            return np.minimum(np.r_[np.repeat(u, 2), p], limit).astype(PETSc.IntType)

        is_border = ((rows < first) | (rows >= first + owned)).any(axis=1)
        counts = (
            room(np.full(len(rows), rows.shape[1]), owned),
            room(is_border * rows.shape[1], self.dofs - owned),
        )
        matrix = PETSc.Mat().createAIJ(((owned, self.dofs),) * 2, nnz=counts, comm=comm)
        for part in grid.chunks():
            blocks = self._blocks(part).reshape(len(rows[part]), -1)
            matrix.setValuesRCV(rows[part], rows[part], blocks, PETSc.InsertMode.ADD_VALUES)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix


def rigid_rotations(grid: Grid) -> list[Complexes]:
    """The velocities with which a closed piece of the surface can slide along itself."""
    comm, piece, found = grid.comm, grid.cells.piece[grid.home[0]], []
    for label in range(max(comm.allgather(piece.max(initial=0))) + 1):
        within = piece == label
        if comm.allreduce(int((within & grid.on_rim).sum())):
            continue
        points, normals = (
            each[: grid.owned][within[: grid.owned]] for each in (grid.points, grid.normals)
        )
        count = comm.allreduce(len(points))
        middle = comm.allreduce(points.sum(axis=0)) / count
        radius = np.sqrt(comm.allreduce(np.sum((points - middle) ** 2)) / count)
        leaks = np.hstack([normals, np.cross((points - middle) / radius, normals)])
        squares, motions = comm.bcast(np.linalg.eigh(comm.allreduce(leaks.T @ leaks) / count))
        for motion in motions.T[squares < _LEAK**2]:
            velocity = motion[:3] + np.cross(motion[3:], (grid.points - middle) / radius)
            found.append(within * to_complex(velocity, grid.normals))
    return found
