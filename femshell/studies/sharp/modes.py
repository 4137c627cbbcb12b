"""The modes of a state with sharp cores: of its defects' positions, and of the field round them."""

import numpy as np

from femshell.algorithms.defect_motion.objective import motion_modes
from femshell.algorithms.modes import Mode, lowest_modes
from femshell.arrays import Floats
from femshell.discretisation.probing.symmetries import Symmetry, symmetries_of
from femshell.discretisation.sharp.fields import angle_slopes
from femshell.discretisation.sharp.settings import SharpSettings, sample_sites
from femshell.field import positions
from femshell.studies.report import Stability
from femshell.studies.sharp.motion import SharpMotion

# Of a difference of positions. A longer one has truncation errors, a shorter one rounding errors.
_STEP = 1e-6
# What a symmetry may be broken by. More excuses real soft modes; less misses symmetries.
_SLACK = 1e-3
# With fewer rings of sites, a narrow spot that breaks a symmetry could be missed. More take time.
_RINGS = 80


def symmetries(settings: SharpSettings) -> list[Symmetry]:
    s = np.exp(2j * np.pi * np.arange(64) / 64)
    rim = settings.chart(s)
    along = rim.push(1j * s)
    outward = rim.in_space(-1j * along / np.abs(along))
    sites = sample_sites(settings.chart, 16 if settings.model.energy.is_uniform else _RINGS)
    return symmetries_of(
        settings.model, sites, rim.position, outward, not settings.rim.is_free, _SLACK
    )


def defect_modes(motion: SharpMotion, z: Floats, rigid: list[Symmetry]) -> list[Mode]:
    """Per squared displacement, with the field relaxed."""
    places = positions(motion.defects(z))
    steps = _STEP * np.eye(len(z))
    velocities = np.array([positions(motion.defects(z + step)) - places for step in steps]) / _STEP
    generators = [each.at(places) for each in rigid]
    return motion_modes(motion.second_derivatives(z), velocities, generators)


def stability(motion: SharpMotion, z: Floats) -> Stability:
    """The whole Hessian is positive if it is so on both kinds of mode."""
    energy, u, rigid = motion.energy, motion.state(z).u, symmetries(motion.energy.settings)
    if len(z):
        motion.differentiate_twice(z, accurately=True)
    u = motion.place(z, u)
    s, slope = energy.level.dof_places(), angle_slopes(energy, u)[1]
    # A graph can only spin about the z axis, which moves defects unless they lie on it.
    generators = np.reshape([(each.spin[2], each.turn) for each in rigid], (-1, 2))
    if np.abs(energy.winding.defects.centres).max(initial=0) > 1e-3:
        generators = np.array([[0.0, 1.0]])[: int(np.sum(generators[:, 1] ** 2) > 0.99)]
    around = (slope.conj() * 1j * s).real
    changes = [(spin * (1 - around) + turn) * energy.free for spin, turn in generators]
    return Stability.of(
        energy.settings.model.energy_unit,
        defects=defect_modes(motion, z, rigid),
        field=lowest_modes(energy, u, changes),
    )
