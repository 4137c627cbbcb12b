"""From a start to the minimum downhill of it, over as many coarse meshes as that takes."""

from mpi4py import MPI  # isort: skip

import numpy as np

from femshell.algorithms.minima import Minimum
from femshell.algorithms.minimise.newton import Newton
from femshell.arrays import Floats
from femshell.discretisation.sharp.coordinates import DefectCoordinates
from femshell.discretisation.sharp.defects import ChartDefects
from femshell.discretisation.sharp.energy import SharpEnergy
from femshell.discretisation.sharp.layout import Layout, MeshMotion
from femshell.discretisation.sharp.settings import SharpSettings
from femshell.discretisation.sharp.sizing import LayoutSizing
from femshell.errors import ConvergenceError
from femshell.studies.sharp.first_field import AngleOffset, SharpStart, smoothest
from femshell.studies.sharp.motion import SharpMotion
from femshell.studies.sharp.solution import SharpSolution, minimum_of, settle

COARSE_NOISE = 0.02
"""What one state's energy varies by between coarse meshes. More merges minima; less splits one."""

# The share of a defect's room that a step may use, and the strain that a mesh may take.
# More overshoots and distorts the energy; less needs more meshes.
_STEP_LIMIT, _STRAIN = 0.7, 0.3
# Longer steps go down the gradient. More spends Hessians far from rest; less zigzags near it.
_FAR = 0.2
# In radians. A smaller offset is not carried to the next mesh. That saves time, but dropping a
# large one could change the field's minimum.
_NEGLIGIBLE_OFFSET = 0.5
# In the chart. More removes defects that would have stayed; less takes more meshes to get there.
_CONTACT = 0.01
# Fewer give up on defects that travel along a rim; more only delay a failure.
_MOST_MESHES = 120


def descend_with_remeshing(start: SharpStart, sizing: LayoutSizing) -> Minimum[SharpSolution]:
    """On this rank alone. A step that would strain the mesh is made onto a new one."""
    settings = sizing.settings
    core = None if settings.has_limit else settings.core
    step_limit, ceiling = _STEP_LIMIT, np.inf
    shorter: list[SharpStart] = []
    for _ in range(_MOST_MESHES):
        layout = Layout(settings.chart, start.defects, sizing(start.defects), core)
        energy = SharpEnergy(settings, layout, settings.first_cuts, MPI.COMM_SELF)
        with Newton(energy) as newton:
            z = np.zeros(len(DefectCoordinates(layout.defects)))
            smooth = smoothest(newton, start.angle)
            motion = SharpMotion(newton, z, start.field(energy, smooth))
            first = motion.state(z)
            step_limit = min(_STEP_LIMIT, step_limit * (0.5 if first.value > ceiling else 1.2))
            if first.value > ceiling + COARSE_NOISE and shorter:
                # The step has overshot, perhaps right out of a narrow well.
                start = shorter.pop(0)
                continue
            motion.step_limit, motion.most_strain = step_limit, _STRAIN
            if (step := _steepest_step(motion, z)) is None:
                descent = settle(motion, z)
                z, step = descent.x, descent.refused_step
                if step is None:
                    return minimum_of(motion, descent)
            last, turned = motion.state(z), first.u - smooth
            start, *shorter = (
                _start_at(energy, motion.coordinates.motion(z + share * step), last.u, turned)
                for share in (1, 1 / 3, 1 / 9, 1 / 27)
            )
            ceiling = last.value if len(start.defects) == len(layout.defects) else np.inf
    raise ConvergenceError("the defects do not come to rest")


def _steepest_step(motion: SharpMotion, z: Floats) -> Floats | None:
    """A step down the gradient, if the forces are so large that a Hessian would be wasted."""
    if not len(z) or motion.step_limit < 2 * _FAR:
        return None
    # A charge at distance 1 from its like has a Hessian of this order.
    stiffness = motion.energy.settings.stiffnesses.mean()
    step = -motion.slopes(z) / (3 * np.pi * stiffness * np.min(motion.layout.defects.charges**2))
    extent = motion.coordinates.extent(step)
    return step * min(1.5, motion.step_limit / extent) if extent >= _FAR else None


def _start_at(energy: SharpEnergy, motion: MeshMotion, u: Floats, turned: Floats) -> SharpStart:
    moved = energy.level.layout.moved(motion)
    defects = _survivors(energy.settings, moved)
    angle = float(u.mean()) + (1 - moved.charges.sum()) * motion.rotation
    if np.ptp(turned) < _NEGLIGIBLE_OFFSET:
        return SharpStart(defects, angle)
    energy.place(motion)
    offset = AngleOffset(energy.level.dof_places(), turned)
    return SharpStart(defects, angle - turned.mean(), offset)


def _survivors(settings: SharpSettings, defects: ChartDefects) -> ChartDefects:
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
