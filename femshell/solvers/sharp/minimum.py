"""One local minimum, and carrying it to finer levels."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from mpi4py import MPI  # isort: skip

import numpy as np

from femshell.arrays import Floats
from femshell.errors import ConvergenceError
from femshell.solvers.sharp import lattice
from femshell.solvers.sharp.coordinates import Coordinates
from femshell.solvers.sharp.defects import Defects
from femshell.solvers.sharp.descent import Descent, Position
from femshell.solvers.sharp.layout import Layout, Motion
from femshell.solvers.sharp.level import Level, Model

_MOST_STRAIN = 0.6


class CoarseMeshMisled(ConvergenceError):
    """On a finer level the defects want to be far from where the search left them."""


@dataclass(frozen=True)
class Minimum:
    """`fields` are u and its responses, on the lattice of a `share` of the layout's triangles."""

    layout: Layout
    cuts: int
    share: slice
    z: Floats
    hessian: Floats
    fields: Floats
    energy: float
    dofs: int

    @classmethod
    def reached_by(cls, descent: Descent) -> "Minimum":
        level, position = descent.level, descent.position
        fields = np.vstack([level.u.x.array, position.responses])[:, level.lattice_dofs]
        energy = descent.energy + level.core_energy()
        return cls(
            layout=level.layout,
            cuts=level.cuts,
            share=level.share,
            z=position.z,
            hessian=position.hessian,
            fields=fields,
            energy=energy,
            dofs=level.dofs,
        )

    @property
    def motion(self) -> Motion:
        return Coordinates(self.layout.defects).motion(self.z)

    @property
    def defects(self) -> Defects:
        return self.layout.moved(self.motion)


@contextlib.contextmanager
def refined(
    model: Model, coarse: Minimum, cuts: int, comm: MPI.Comm
) -> Iterator[tuple[Level, Minimum]]:
    """The same minimum on a finer level, which stays open for the caller to read."""
    with contextlib.closing(Level(model, coarse.layout, cuts, comm)) as level:
        mine = slice(level.share.start - coarse.share.start, level.share.stop - coarse.share.start)
        fields = np.empty((len(coarse.fields), len(level.u.x.array)))
        for field, values in zip(fields, coarse.fields[:, mine], strict=True):
            field[level.lattice_dofs] = lattice.interpolate(
                values, level.element, coarse.cuts, cuts
            )
        level.u.x.array[:] = fields[0]
        level.place(coarse.motion)
        level.newton.minimise()
        descent = Descent(level, Position(coarse.z, coarse.hessian, fields[1:]))
        if descent.settle(reach=0.2, strain=_MOST_STRAIN) is not None:
            raise CoarseMeshMisled("the defects' positions change too much under refinement")
        yield level, Minimum.reached_by(descent)
