"""From a start to the minimum downhill of it, over as many coarse meshes as that takes."""

import contextlib
from dataclasses import dataclass

from mpi4py import MPI  # isort: skip

import numpy as np

from femshell.arrays import Complexes, Floats
from femshell.errors import ConvergenceError
from femshell.solvers.sharp.defects import Defects
from femshell.solvers.sharp.descent import Descent
from femshell.solvers.sharp.layout import Layout, Motion
from femshell.solvers.sharp.level import Level, Model
from femshell.solvers.sharp.minimum import Minimum
from femshell.solvers.sharp.sizing import Sizing

COARSE_NOISE = 0.02
"""What the energy of one state varies by from one coarse mesh to another."""

_REACH, _STRAIN = 0.7, 0.3
_HARMLESS_TWIST = 0.5  # radians
_CONTACT = 0.01  # in the chart


@dataclass(frozen=True)
class Twist:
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


@dataclass(frozen=True)
class Start:
    """Where the defects begin, and the mean angle where the rim does not fix it."""

    defects: Defects
    angle: float = 0.0
    twist: Twist | None = None


def descend(model: Model, start: Start, sizing: Sizing) -> Minimum:
    """On this rank alone. A step that would strain the mesh is a jump to a new one."""
    core = None if model.has_limit else model.core
    reach, ceiling = _REACH, np.inf
    shorter: list[Start] = []
    for _ in range(120):
        layout = Layout(model.surface.chart, start.defects, sizing(start.defects), core)
        with contextlib.closing(Level(model, layout, model.first_cuts, MPI.COMM_SELF)) as level:
            turned = _relax(level, start)
            descent = Descent(level)
            energy = descent.energy + level.core_energy()
            reach = reach / 2 if energy > ceiling else min(_REACH, 1.2 * reach)
            if energy > ceiling + COARSE_NOISE and shorter:
                # The jump has overshot, perhaps right out of a narrow well.
                start = shorter.pop(0)
                continue
            onward = descent.settle(reach, _STRAIN)
            if onward is None:
                return Minimum.reached_by(descent)
            ceiling = descent.energy + level.core_energy()
            here = descent.coordinates.motion(descent.position.z)
            start, *shorter = (
                _landing(level, here.towards(onward, share), turned)
                for share in (1, 1 / 3, 1 / 9, 1 / 27)
            )
            if len(start.defects) < len(layout.defects):
                ceiling = np.inf
    raise ConvergenceError("the defects do not come to rest")


def _relax(level: Level, start: Start) -> Floats:
    """Relax u with the defects held, and return how far it has turned from the smoothest field."""
    level.place(Motion(0 * start.defects.centres))
    level.smoothen(start.angle)
    smooth = level.u.x.array.copy()
    if start.twist is not None:
        start.twist.add_to(level)
    level.newton.minimise()
    return level.u.x.array - smooth


def _landing(level: Level, motion: Motion, turned: Floats) -> Start:
    defects = _survivors(level.model, level.layout.moved(motion))
    angle = float(level.u.x.array.mean()) + level.winding.offset
    if np.ptp(turned) < _HARMLESS_TWIST:
        return Start(defects, angle)
    level.place(motion)
    return Start(defects, angle - turned.mean(), Twist(level.dof_places(), turned))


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
