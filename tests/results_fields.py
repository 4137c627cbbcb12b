"""Fields with known values, for the tests of storing, sampling and drawing."""

import dataclasses

import numpy as np
from scipy.spatial import ConvexHull, Delaunay

from femshell.arrays import unit
from femshell.field import Defect, DirectorField
from femshell.sampling.interpolation import turned
from femshell.state import State


def spiral(count):
    index = np.arange(count) + 0.5
    return index / count, np.pi * (3 - np.sqrt(5)) * index


def sphere_points(count):
    share, phi = spiral(count)
    z = 1 - 2 * share
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(phi), np.sqrt(1 - z**2) * np.sin(phi), z])


def loxodrome(points):
    """A unit tangent field on the unit sphere, with a +1 defect at each pole."""
    normal = unit(points)
    east = unit(np.cross([0, 0, 1.0], normal))
    angle = 0.3 + normal[:, :1] * 1.5
    return np.cos(angle) * east + np.sin(angle) * np.cross(normal, east)


def any_arm(director, normals, symmetry):
    arms = turned(director, normals, 2 * np.pi * np.arange(symmetry) / symmetry)
    choice = np.random.default_rng(0).integers(symmetry, size=len(director))
    return arms[np.arange(len(director)), choice]


def sphere_state(count=2000, symmetry=2, axes=(1, 1, 1), centre=(0, 0, 0)):
    """The loxodrome field, on a sphere stretched along `axes`."""
    points = sphere_points(count)
    triangles = ConvexHull(points).simplices.astype(np.int64)
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    normals = unit(points / axes)
    director = any_arm(unit(loxodrome(points) * axes), normals, symmetry)
    values = {"energy_density": 1 / (1.01 - points[:, 2] ** 2)}
    order = 0.8 + 0.1 * points[:, 0]
    field = DirectorField(
        points * axes + centre, triangles, normals, director, order, symmetry, values
    )
    poles = [np.add(centre, [0, 0, side * axes[2]]).tolist() for side in (1, -1)]
    defects = tuple(Defect(1.0, tuple(pole)) for pole in poles)
    return State(field, defects, None, {"surface": "ball"}, {"energy": 12.5, "core": 0.05})


def dome_state(count=1500, symmetry=2, height=0.6, charges=((0.5, 0.55), (0.5, -0.55))):
    """Defects of the given charges and complex positions on z = height·(1 − r²)."""
    share, phi = spiral(count)
    rim = np.exp(2j * np.pi * np.linspace(0, 1, int(3.5 * count**0.5), endpoint=False))
    w = np.r_[np.sqrt(share) * np.exp(1j * phi) * (1 - count**-0.5), rim]
    xy = np.column_stack([w.real, w.imag])
    angle = np.pi / 2 + sum(charge * np.angle(w - place) for charge, place in charges) + 0 * w.real
    m = np.column_stack([np.cos(angle), np.sin(angle)])
    slope = -2 * height * xy
    field = DirectorField(
        points=np.column_stack([xy, height * (1 - abs(w) ** 2)]),
        triangles=Delaunay(xy).simplices.astype(np.int64),
        normals=unit(np.column_stack([-slope, np.ones(len(w))])),
        director=unit(np.column_stack([m, (m * slope).sum(axis=1)])),
        order=np.ones(len(w)),
        symmetry=symmetry,
    )
    defects = tuple(
        Defect(charge, (place.real, place.imag, height * (1 - abs(place) ** 2)))
        for charge, place in charges
    )
    return State(field, defects, None, {"surface": "dome"}, {"energy": 3.25})


def share_of(state, comm, owners):
    """`state` as a rank of `comm` holds it, when triangle i belongs to rank `owners[i]`."""
    whole = state.field
    ids, corners = np.unique(whole.triangles[owners == comm.rank], return_inverse=True)
    field = DirectorField(
        *(whole.points[ids], corners.reshape(-1, 3), whole.normals[ids]),
        *(whole.director[ids], whole.order[ids], whole.symmetry),
        {name: values[ids] for name, values in whole.values.items()},
        ids,
    )
    return dataclasses.replace(state, field=field, comm=comm)
