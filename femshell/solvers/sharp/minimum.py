"""One local minimum: reaching it from a start, and carrying it to finer levels."""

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
from femshell.surfaces.disc_mesh import SizeMap

_REACH = 0.7
_SEARCH_STRAIN, _MOST_STRAIN = 0.3, 0.6
_CONTACT = 0.01  # in the chart


class CoarseMeshMisled(ConvergenceError):
    """On a finer level the defects want to be far from where the search left them."""


@dataclass(frozen=True)
class Start:
    """Where the defects begin, and the mean angle where the rim does not fix it."""

    defects: Defects
    angle: float = 0.0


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
            *(level.layout, level.cuts, level.share),
            *(position.z, position.hessian, fields, energy, level.dofs),
        )

    @property
    def motion(self) -> Motion:
        return Coordinates(self.layout.defects).motion(self.z)

    @property
    def defects(self) -> Defects:
        return self.layout.moved(self.motion)


def descend(model: Model, start: Start, sizes: SizeMap) -> Minimum:
    """The minimum downhill of `start`, on this rank alone. The disc is meshed anew as needed."""
    defects, angle, reach = start.defects, start.angle, _REACH
    highest, core = np.inf, None if model.has_limit else model.core
    for _ in range(80):
        layout = Layout(model.surface.chart, defects, sizes, core)
        with contextlib.closing(Level(model, layout, model.first_cuts, MPI.COMM_SELF)) as level:
            level.place(Motion(0 * defects.centres))
            level.relax_from_scratch(angle)
            descent = Descent(level)
            # A jump to a new mesh cannot be taken back, but the next ones can be shorter.
            energy = descent.energy + level.core_energy()
            reach = reach / 2 if energy > highest else min(_REACH, 1.2 * reach)
            onward = descent.settle(reach, _SEARCH_STRAIN)
            if onward is None:
                return Minimum.reached_by(descent)
            highest = descent.energy + level.core_energy()
            angle = float(level.u.x.array.mean()) + level.winding.offset
        defects = _survivors(model, onward)
    raise ConvergenceError("the defects do not come to rest")


def _survivors(model: Model, defects: Defects) -> Defects:
    """Opposite charges that touch annihilate, and a defect that touches a loose rim leaves."""
    contact = _CONTACT
    if not model.has_limit:
        contact = max(
            contact, 6 * model.core / model.surface.chart(defects.centres).stretches[0].min()
        )
    if not model.rim.is_fixed:
        defects = defects.only(defects.pinned | (1 - np.abs(defects.centres) > contact / 2))
    while True:
        opposite = np.outer(defects.charges, defects.charges) < 0
        loose = ~np.outer(defects.pinned, defects.pinned)
        pairs = np.argwhere(opposite & loose & (defects.separations < contact))
        if not len(pairs):
            return defects
        if defects.pinned[pairs[0]].any():
            raise ConvergenceError("a free defect falls onto a pinned one of the opposite sign")
        defects = defects.only(~np.isin(np.arange(len(defects)), pairs[0]))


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
