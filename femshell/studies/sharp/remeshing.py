"""From a start to the minimum downhill of it, over as many coarse meshes as that takes."""

from mpi4py import MPI  # isort: skip

import numpy as np

from femshell.algorithms.minima import Minimum
from femshell.algorithms.minimise.newton import Newton
from femshell.arrays import Floats
from femshell.discretisation.sharp.coordinates import Coordinates
from femshell.discretisation.sharp.defects import Defects
from femshell.discretisation.sharp.energy import SharpEnergy
from femshell.discretisation.sharp.layout import Layout, Motion
from femshell.discretisation.sharp.settings import Settings
from femshell.discretisation.sharp.sizing import Sizing
from femshell.errors import ConvergenceError
from femshell.studies.sharp.first_field import Start, Twist, smoothest
from femshell.studies.sharp.motion import SharpMotion
from femshell.studies.sharp.solution import Solution, minimum_of, settle

COARSE_NOISE = 0.02
"""What the energy of one state varies by from one coarse mesh to another."""

# A step uses at most _REACH of a defect's room, and strains its mesh by at most _STRAIN.
_REACH, _STRAIN = 0.7, 0.3
_FAR = 0.2
_HARMLESS_TWIST = 0.5  # radians
_CONTACT = 0.01  # in the chart


def descend_with_remeshing(settings: Settings, start: Start, sizing: Sizing) -> Minimum[Solution]:
    """On this rank alone. A step that would strain the mesh is made onto a new one."""
    core = None if settings.has_limit else settings.core
    reach, ceiling = _REACH, np.inf
    shorter: list[Start] = []
    for _ in range(120):
        layout = Layout(settings.chart, start.defects, sizing(start.defects), core)
        energy = SharpEnergy(settings, layout, settings.first_cuts, MPI.COMM_SELF)
        with Newton(energy) as newton:
            z, smooth = np.zeros(len(Coordinates(layout.defects))), smoothest(newton, start.angle)
            motion = SharpMotion(newton, z, start.field(energy, smooth))
            first = motion.state(z)
            reach = reach / 2 if first.value > ceiling else min(_REACH, 1.2 * reach)
            if first.value > ceiling + COARSE_NOISE and shorter:
                # The step has overshot, perhaps right out of a narrow well.
                start = shorter.pop(0)
                continue
            motion.reach, motion.most_strain = reach, _STRAIN
            if (step := _steepest_step(motion, z)) is None:
                descent = settle(motion, z)
                z, step = descent.x, descent.refused_step
                if step is None:
                    return minimum_of(motion, descent)
            last, (here, onward) = motion.state(z), map(motion.coordinates.motion, (z, z + step))
            start, *shorter = (
                _start_at(energy, here.towards(onward, share), last.u, first.u - smooth)
                for share in (1, 1 / 3, 1 / 9, 1 / 27)
            )
            ceiling = last.value if len(start.defects) == len(layout.defects) else np.inf
    raise ConvergenceError("the defects do not come to rest")


def _steepest_step(motion: SharpMotion, z: Floats) -> Floats | None:
    """A step down the gradient, if the forces are so large that a Hessian would be wasted."""
    if not len(z) or motion.reach < 2 * _FAR:
        return None
    # A charge at distance 1 from its like has a Hessian of this order.
    stiffness = motion.energy.settings.stiffnesses.mean()
    step = -motion.slopes(z) / (3 * np.pi * stiffness * np.min(motion.layout.defects.charges**2))
    extent = motion.coordinates.extent(step)
    return step * min(1.5, motion.reach / extent) if extent >= _FAR else None


def _start_at(energy: SharpEnergy, motion: Motion, u: Floats, turned: Floats) -> Start:
    moved = energy.level.layout.moved(motion)
    defects = _survivors(energy.settings, moved)
    angle = float(u.mean()) + (1 - moved.charges.sum()) * motion.rotation
    if np.ptp(turned) < _HARMLESS_TWIST:
        return Start(defects, angle)
    energy.place(motion)
    return Start(defects, angle - turned.mean(), Twist(energy.level.dof_places(), turned))


def _survivors(settings: Settings, defects: Defects) -> Defects:
    """Opposite charges that touch annihilate, and a defect that touches a loose rim leaves."""
    contact = _CONTACT
    if not settings.has_limit:
        contact = max(
            contact, 6 * settings.core / settings.chart(defects.centres).stretches[0].min()
        )
    if not settings.rim.is_fixed:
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
