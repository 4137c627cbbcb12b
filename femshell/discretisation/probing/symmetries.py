"""The continuous symmetries of a problem, found by trying its energy."""

import math
from dataclasses import dataclass, replace

import numpy as np

from femshell.arrays import Floats, norm
from femshell.discretisation.probing.pointwise import Pointwise, Sites
from femshell.model.model import Model

# A symmetry may leave the surface at this rate, and change the density at that, in the energy's
# unit per squared size. Measured surfaces and interpolated curvatures need the slack.
_LEAK, _COST = 1e-3, 2e-3
_STEP = 1e-5
_MOST_SITES = 600


@dataclass(frozen=True)
class Symmetry:
    """The rigid motion x ↦ `velocity` + `spin` × x, which carries the field along, and a `turn`
    of the director about the normal. Positions are in the model's scaled coordinates.
    """

    velocity: Floats
    spin: Floats
    turn: float

    def at(self, points: Floats) -> Floats:
        return self.velocity + np.cross(self.spin, points)


def symmetries_of(
    model: Model, sites: Sites, rim: Floats, outward: Floats, is_anchored: bool, slack: float = 1
) -> list[Symmetry]:
    """A basis of the symmetries of one piece of the surface.

    Args:
        model: The problem.
        sites: Points all over the piece.
        rim: Points of its rims, in the user's units.
        outward: The rims' outward normals there.
        is_anchored: Whether a rim prefers a direction.
        slack: A factor on the tolerances, for geometry that is known more exactly.
    """
    if model.energy.is_uniform:  # or else a narrow feature may be all that breaks a symmetry
        sites = sites[:: len(sites) // _MOST_SITES + 1]
    middle = sites.position.mean(axis=0)
    radius = math.sqrt(np.mean(np.sum((sites.position - middle) ** 2, axis=1)))

    def leaks(points: Floats, across: Floats) -> Floats:
        """The speed across a direction, for each of 3 velocities, 3 spins and the turn."""
        rows = [across, np.cross((points - middle) / radius, across), np.zeros((len(points), 1))]
        return np.hstack(rows) / (_LEAK * math.sqrt(max(len(points), 1)))

    pins = np.reshape([pin.position for pin in model.pins], (-1, 3))
    conditions = [
        leaks(sites.position, sites.normal),
        leaks(rim, outward),
        leaks(np.repeat(pins, 3, axis=0), np.tile(np.eye(3), (len(pins), 1))),
        np.eye(7)[-1:] * is_anchored / _LEAK,
        symmetry_costs(model, sites, middle, radius) * radius**2 / (_COST * math.sqrt(len(sites))),
    ]
    _, sizes, generators = np.linalg.svd(np.vstack(conditions), full_matrices=False)
    centre, scale = model.scaled(middle), radius / model.length
    return [
        Symmetry(each[:3] * scale - np.cross(each[3:6], centre), each[3:6], float(each[6]))
        for each in generators[sizes < slack]
    ]


def theta_range_deg(model: Model, symmetries: list[Symmetry]) -> float:
    """How far the `symmetries` can change Θ, which is 0 if they leave the z axis where it is."""
    size = model.surface.size
    axis = model.scaled(np.outer([-1, 1], [0, 0, size]))
    speed = max((norm(each.at(axis)).max() for each in symmetries), default=0)
    return math.degrees(2 * speed * model.length / size)


def symmetry_costs(model: Model, sites: Sites, middle: Floats, radius: float) -> Floats:
    """The rate at which each generator changes the density of a random state at each site."""
    random = np.random.default_rng(0)
    z = np.exp(2j * np.pi * random.random(len(sites)))
    dz = 1j * z[:, None] * random.normal(size=(len(sites), 2)) / radius

    def density(step: Floats) -> Floats:
        spin, turn = step[3:6], np.exp(1j * model.symmetry * step[6])
        moved = replace(
            sites,
            position=sites.position + radius * step[:3] + np.cross(spin, sites.position - middle),
            first=sites.first + np.cross(spin, sites.first),
            second=sites.second + np.cross(spin, sites.second),
        )
        there = Pointwise(model.energy, moved, radius, model.energy_unit)
        return there.values(turn * z, turn * dz, model.energy.physical)

    rates = [(density(step) - density(-step)) / (2 * _STEP) for step in _STEP * np.eye(7)]
    return np.nan_to_num(np.transpose(rates))
