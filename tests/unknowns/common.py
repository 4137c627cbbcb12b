"""Terms and settings that the tests of unknowns share, so that few forms are compiled."""

import numpy as np
import pyvista
import ufl

import femshell

# So wide a core melts the order, which then has the energy π/16 and no part in the problem.
SPHERE = {"surface": "ellipsoid:1", "core": 2, "coupling": 0, "mesh_size": 0.35}
MELTED_ENERGY = np.pi / 16
# The order runs along the circles, at no cost.
TUBE = {"surface": "cylinder:2", "core": 0.3, "coupling": 0, "rim": "tangent", "mesh_size": 0.4}
AXIS = np.array([0.0, 0.0, 1.0])
MIDDLE = float(np.mean([rim.centre[2] for rim in femshell.Cylinder(2).rims]))
POLES = [(1, 0, 0, 1), (1, 0, 0, -1)]


def around(points):
    return np.cross(AXIS, points)


def squared(tensor):
    return ufl.inner(tensor, tensor)


def linear(kappa=1.0, mass=1.0, force=0.0, name="c"):
    """(κ/2)|∇c|² + (m/2)c² − f z c. On the unit sphere its minimum is c = f z/(2κ + m)."""

    def own(at, force=force):
        c = at[name]
        quadratic = at.parameter(kappa) * squared(at.grad(name)) + at.parameter(mass) * c**2
        return quadratic / 2 - at.parameter(force) * at.position[2] * c

    return own


def double_well(width, tilt=0.0):
    def own(at):
        c = at["c"]
        gradient = at.parameter(width**2 / 2) * squared(at.grad("c"))
        return gradient + (c**2 - 1) ** 2 / 4 - at.parameter(tilt) * c

    return own


def impurity(unit=1.0, length=1.0, energy=1.0):
    """A scalar that is drawn into the cores, with each quantity in a unit of its own."""

    def own(at):
        c = at["c"] * at.parameter(1 / unit)
        gradient = at.grad("c") * at.parameter(length / unit)
        density = 0.1 * squared(gradient) + c**2 / 2 + c**4 / 4 - c * (1 - at.order_squared)
        return at.parameter(energy / length**2) * density

    return own


def screened_vector(at):
    return (squared(at.grad("w")) + squared(at["w"])) / 2


def screened_order(at):
    return (squared(at["b"].Dz) + at["b"].order_squared) / 2


def tube_field(at, strength=3.0):
    """A scalar near 1 that draws the director to the axis, and that the director changes."""
    c = at["c"]
    return 2 * squared(at.grad("c")) + (c - 1) ** 2 / 2 - strength / 2 * c * at.Q[2, 2]


def frames(folder):
    """The times and the meshes of a run's frames."""
    reader = pyvista.get_reader(folder / "history/frames.pvd")
    meshes = []
    for time in reader.time_values:
        reader.set_active_time_value(time)
        meshes.append(reader.read()[0])
    return np.array(reader.time_values), meshes


def series(folder):
    return np.genfromtxt(folder / "history/series.csv", delimiter=",", names=True)
