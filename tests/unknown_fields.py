"""States with unknowns of known values."""

import dataclasses

import numpy as np
from results_fields import any_arm

from femshell.arrays import dot, norm, unit


def tangential(normals):
    """The tangential part of the z axis. On the unit sphere its modulus is sin θ."""
    return [0, 0, 1.0] - dot(normals, np.array([0, 0, 1.0]))[:, None] * normals


def with_unknowns(state):
    """`state` with a scalar φ = xy + z, a vector w, and a 3-fold order B along w."""
    field = state.field
    x, y, z = field.points.T
    w = tangential(field.normals)
    along = np.where(norm(w)[:, None] > 0, w, field.director)
    arms = any_arm(unit(along), field.normals, 3)
    values = {"φ": x * y + z, "w": w, "B": norm(w)[:, None] ** 3 * arms}
    records = [
        {"name": "φ", "kind": "scalar", "symmetry": 0},
        {"name": "w", "kind": "vector", "symmetry": 1},
        {"name": "B", "kind": "order", "symmetry": 3},
    ]
    return dataclasses.replace(
        state,
        field=dataclasses.replace(field, values=field.values | values),
        inputs=state.inputs | {"unknowns": records},
        figures=state.figures | {"means": {"φ": 0.125}, "other_defects": {"B": state.defects}},
    )


def integral(integrand, function):
    """Over the mesh of `function`, on all ranks."""
    import ufl
    from dolfinx import fem

    mesh = function.function_space.mesh
    form = fem.form(integrand * ufl.dx(mesh, degree=8))
    return mesh.comm.allreduce(fem.assemble_scalar(form))
