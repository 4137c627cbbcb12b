"""One local minimum: reaching it from a start, and carrying it to finer levels."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from mpi4py import MPI  # isort: skip

import numpy as np

from femshell.arrays import Complexes, Floats
from femshell.errors import ConvergenceError
from femshell.solvers.sharp import lattice
from femshell.solvers.sharp.coordinates import Coordinates
from femshell.solvers.sharp.defects import Defects
from femshell.solvers.sharp.descent import Descent, Position
from femshell.solvers.sharp.layout import Layout, Motion
from femshell.solvers.sharp.level import Level, Model
from femshell.solvers.sharp.sizing import Sizing

_REACH = 0.7
_SEARCH_STRAIN, _MOST_STRAIN = 0.3, 0.6
_HARMLESS_TWIST = 0.5  # radians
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


@dataclass(frozen=True)
class _Twist:
    """How far u had `turned` from the smoothest field, at some `places` of an earlier mesh.

    Where curvature or unequal constants turn u far, it has several minima for the same defects.
    A new mesh must go on with the same one, or the descent would not keep going down.
    """

    places: Complexes
    turned: Floats

    def add_to(self, level: Level) -> None:
        from scipy.spatial import KDTree

        old, new = (s.view(float).reshape(-1, 2) for s in (self.places, level.dof_places()))
        distances, nearest = KDTree(old).query(new, k=4)
        turned = np.average(self.turned[nearest], axis=1, weights=1 / (distances + 1e-14))
        turned[level.fixed_dofs] = 0
        level.u.x.array[:] += turned


def descend(model: Model, start: Start, sizing: Sizing) -> Minimum:
    """The minimum downhill of `start`, on this rank alone. The disc is meshed anew as needed."""
    defects, angle, reach = start.defects, start.angle, _REACH
    highest, core = np.inf, None if model.has_limit else model.core
    twist: _Twist | None = None
    for _ in range(80):
        layout = Layout(model.surface.chart, defects, sizing(defects), core)
        with contextlib.closing(Level(model, layout, model.first_cuts, MPI.COMM_SELF)) as level:
            level.place(Motion(0 * defects.centres))
            level.smoothen(angle)
            smooth = level.u.x.array.copy()
            if twist is not None:
                twist.add_to(level)
            level.newton.minimise()
            turned = level.u.x.array - smooth
            descent = Descent(level)
            # A jump to a new mesh cannot be taken back, but the next ones can be shorter.
            energy = descent.energy + level.core_energy()
            reach = reach / 2 if energy > highest else min(_REACH, 1.2 * reach)
            onward = descent.settle(reach, _SEARCH_STRAIN)
            if onward is None:
                return Minimum.reached_by(descent)
            highest = descent.energy + level.core_energy()
            angle, twist = float(level.u.x.array.mean()) + level.winding.offset, None
            if np.ptp(turned) > _HARMLESS_TWIST:
                level.place(onward)
                angle, twist = angle - turned.mean(), _Twist(level.dof_places(), turned)
        defects = _survivors(model, layout.moved(onward))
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
