"""The rotations of a whole shell, and the turn of its director, that cost no energy."""

import numpy as np

from femshell.arrays import Complexes, Floats, unit
from femshell.discretisation import reference
from femshell.discretisation.geometry import normal_graph as kernels
from femshell.discretisation.probing.pointwise import Sites
from femshell.discretisation.probing.symmetries import symmetry_costs
from femshell.frames import frame
from femshell.model.model import Model
from femshell.surfaces.surface import TriangleMesh

_SITES, _COST = 100, 1e-6
# With fewer, a narrow spot that breaks a symmetry could lie between them.
_SITES_FOR_FEATURES = 20_000


def free_rotations(model: Model, mesh: TriangleMesh) -> Floats:
    """Rows of a spin about the origin and a turn, which are symmetries on any shape.

    The energy is tried with random normals and curvatures, since the shape is yet unknown, at
    points within a `mesh` of the first shape and on it.
    """
    random, corners = np.random.default_rng(0), mesh.points[mesh.triangles]
    points = model.length * random.uniform(-0.5, 0.5, (_SITES, 3))
    if not model.energy.is_uniform:
        chosen = random.integers(len(corners), size=_SITES_FOR_FEATURES)
        on_mesh = np.einsum("nc,nci->ni", random.dirichlet([1] * 3, len(chosen)), corners[chosen])
        points = np.vstack([points, on_mesh - mesh.points.mean(axis=0)])
    mean, real, imaginary = random.normal(size=(3, len(points))) / model.length
    first, second = frame(unit(random.normal(size=points.shape)))
    sites = Sites(points, first, second, mean, real + 1j * imaginary)
    costs = symmetry_costs(model, sites, np.zeros(3), model.length)[:, 3:] * model.length**2
    _, sizes, generators = np.linalg.svd(costs / len(sites) ** 0.5, full_matrices=False)
    return generators[sizes < _COST]


def rigid_changes(data: Floats, z: Complexes, symmetry: int) -> tuple[Floats, Complexes]:
    """How the three spins and the turn change h and z, each as (cells, points, 4).

    `z` holds its value and two derivatives at each point of the reference's `data`.
    """
    frames = reference.frames(data)
    velocities = frames @ np.cross(np.eye(3), data[..., None, kernels.POSITION]).mT
    rates = np.linalg.solve(reference.tangents(data)[..., :2].mT, velocities[..., :2, :])
    turned = 1j * symmetry * z[..., :1]
    covariant = z[..., 1:] + turned * data[..., kernels.CONNECTION]
    carried = turned * frames[..., 2, :] - np.einsum("cqk,cqks->cqs", covariant, rates)
    heights = np.concatenate([velocities[..., 2, :], 0 * turned.real], axis=-1)
    return heights, np.concatenate([carried, turned], axis=-1)
