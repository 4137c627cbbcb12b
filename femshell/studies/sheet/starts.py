"""The shapes from which a sheet's descents start."""

import math

import numpy as np

from femshell.arrays import in_space, unit
from femshell.discretisation.sheet_system import SheetSystem
from femshell.discretisation.values import Values
from femshell.errors import InputError
from femshell.state import State
from femshell.surfaces.deformed import DeformedSheet
from femshell.surfaces.flat.outline import bounds

# In the sheet's length. The nodes on a curved rim fall so far short of its bounds.
_SAME_BOUNDS = 5e-3


def from_result(system: SheetSystem, start: State) -> Values:
    """An earlier sheet's shape, stretched to fit if its outline was another."""
    if not isinstance(earlier := start.surface, DeformedSheet):
        raise InputError("a sheet can start only from the result of a sheet")
    model, material = system.model, earlier.material[:, :2]
    flat, (low, high) = model.unscaled(system.grid.points), bounds(model.surface)
    corner, far = material.min(axis=0), material.max(axis=0)
    if np.abs([corner - low, far - high]).max() < _SAME_BOUNDS * model.length:
        return system.imposed(system.values_of(*earlier.carried(flat)))
    ratios = (far - corner) / (high - low)
    points, normals = earlier.carried(in_space(corner + (flat[:, :2] - low) * ratios))
    points = [*low, 0] + (points - [*corner, 0]) / ratios.prod() ** 0.5
    return system.imposed(system.values_of(points, normals))


def wavy(system: SheetSystem, random: np.random.Generator, slope: float) -> Values:
    """A random height of about a `slope`, in waves as long as the sheet or a few times shorter."""
    model, points = system.model, system.grid.points
    waves = random.normal(size=(12, 3)) * [1, 1, 0] * 2 ** random.uniform(-1, 2)
    phases = points @ waves.T + random.uniform(0, 2 * np.pi, len(waves))
    heights, slopes = np.sin(phases).sum(axis=1), np.cos(phases) @ waves
    # A tilt of the whole sheet changes nothing.
    heights, slopes = heights - points @ slopes.mean(axis=0), slopes - slopes.mean(axis=0)
    factor = 0.6 * slope / np.sqrt(np.mean(np.sum(slopes**2, axis=1)))
    lifted = model.unscaled(points + factor * np.outer(heights, [0, 0, 1]))
    return system.imposed(system.values_of(lifted, unit([0, 0, 1] - factor * slopes)))


def rolled(system: SheetSystem, random: np.random.Generator, share: float) -> Values:
    """A cylinder with a `share` of a random cell's natural curvature, or below 0 of its other."""
    model, sheet = system.model, system.model.sheet
    middle = random.choice(system.grid.sites.position)
    angle = sheet.pattern.angles(middle[None])[0] + math.copysign(math.pi / 4, share)
    curvature, along = (
        share * (1 - sheet.poisson) * sheet.natural_twist,
        [math.cos(angle), math.sin(angle), 0],
    )
    flat = model.unscaled(system.grid.points)
    turns = curvature * (flat - model.origin) @ along
    points = (
        flat
        + (np.outer(np.sin(turns) - turns, along) + np.outer(1 - np.cos(turns), [0, 0, 1]))
        / curvature
    )
    normals = np.outer(np.cos(turns), [0, 0, 1]) - np.outer(np.sin(turns), along)
    return system.imposed(system.values_of(points, normals))
