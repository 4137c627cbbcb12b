"""Runs in time against exact answers, theorems and `solve`."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import simpson
from support import slope

import femshell
from femshell.algorithms.stepping import Stepper, StepState
from femshell.discretisation.equations import Equations
from femshell.discretisation.probing.symmetries import sliding_motions
from femshell.discretisation.system import System
from femshell.discretisation.values import joined, order_of
from femshell.frames import to_complex
from femshell.model.dissipation import Dissipation
from femshell.model.fluid import Fluid
from femshell.model.problem import Problem
from femshell.studies.evolve import meshing
from femshell.studies.models import finite_model

SWIRL = "1+y*z, x+0.5*z, 0.7-x*y"


def equations(surface, size, fluid, core=0.3):
    surface = femshell.read_surface(surface)
    mesh = surface.triangulate(size)
    model = replace(finite_model(Problem(surface), mesh), origin=np.zeros(3))
    grid = meshing.whole_grid(model, mesh, 3)
    dissipation = Dissipation(model, fluid, 0.0)
    sliding = [] if fluid.friction or surface.has_rim else [sliding_motions(model, grid.sites)]
    return Equations(System(grid, core), dissipation, sliding)


def response(motion, force):
    """The velocity under a force per area, in the user's units."""
    grid, scales = motion.grid, motion.dissipation
    unit = grid.model.length**3
    scaled = joined([force]) * unit / grid.model.energy_unit
    return order_of(motion.stokes.solve(motion.stokes.momentum(scaled))) * scales.velocity.amplitude


def places(motion):
    return motion.grid.model.unscaled(motion.grid.points)


def series(folder):
    return np.genfromtxt(folder / "history/series.csv", delimiter=",", names=True)


@pytest.mark.parametrize("friction", [0, 0.7])
def test_the_flows_of_a_sphere_meet_their_resistance(friction):
    motion = equations("ellipsoid:1", 0.35, Fluid(viscosity=1.5, friction=friction))
    x, y, z = places(motion).T
    gradients = {1: [0 * x, 0 * x, 1 + 0 * x], 2: [y, x, 0 * x], 3: [y * z, x * z, x * y]}
    for degree, gradient in gradients.items():
        potential = to_complex(np.transpose(gradient), motion.grid.normals)
        resistance = 1.5 * (degree - 1) * (degree + 2) + friction
        expected = 1j * potential / resistance if resistance else 0 * potential
        # The pressure takes up the gradient.
        assert response(motion, (1 + 1j) * potential) == approx(expected, abs=2e-3)


def test_a_torus_has_the_flow_that_no_stream_function_gives():
    motion = equations("torus:2", 0.7, Fluid(friction=0.5))
    turning = to_complex(np.cross([0, 0, 1], places(motion)), motion.grid.normals)
    assert response(motion, turning) == approx(2 * turning, abs=0.01)


def test_flow_between_two_rims_is_poiseuilles():
    motion = equations("cylinder:2", 0.5, Fluid(viscosity=2))
    points, height = places(motion), places(motion)[:, 2]
    around = to_complex(np.cross([0, 0, 1], points), motion.grid.normals)
    profile = (height - height.min()) * (height.max() - height) / 4
    assert response(motion, around) == approx(profile * around, abs=1e-4)


def test_the_step_is_of_third_order():
    motion = equations("ellipsoid:1", 0.8, Fluid(activity=5, alignment=0.5), core=0.4)
    start = joined([to_complex(np.array([1, 0.3, 0.5]), motion.grid.normals) ** 2])

    def after(z, steps, time):
        now = StepState(z, 0.0, time / steps, z)
        stepper = Stepper(motion, now, 1e6, seed=0, between_frames=time)
        while now.time < time:
            now.step = time / steps
            stepper.advance(time)
        assert now.steps == steps
        return now.x

    smooth = after(start, 10, 0.1)
    counts, exact = np.array([8, 16, 32]), after(smooth, 128, 0.05)
    errors = [np.abs(after(smooth, count, 0.05) - exact).max() for count in counts]
    assert slope(1 / counts, errors) > 2.5


@pytest.mark.slow
def test_the_mesh_does_not_bound_the_step():
    steps = [
        femshell.evolve(
            "disc", 0.5, core=0.3, rim="free", initial="1, x+y*y, 0", viscosity=0.1,
            mesh_size=size, interval=0.5, tolerance=0.01,
        ).figures["steps"]
        for size in (0.2, 0.067)
    ]  # fmt: skip
    assert steps[1] < 1.5 * steps[0]


def test_a_uniform_field_orders_as_the_logistic_law_says():
    state = femshell.evolve(
        "disc", 0.1, k=2, symmetry=3, core=0.4, rim="free", initial="0.5, 0, 0", mesh_size=0.5,
        tolerance=1e-6,
    )  # fmt: skip
    growth = math.exp(2 * 2 * 0.1 / 0.4**2) / (math.tanh(0.5**3) ** -2 - 1)
    assert state.field.order == approx(math.sqrt(growth / (1 + growth)), abs=1e-5)


@pytest.mark.parametrize(
    "surface, settings",
    [
        ("ellipsoid:2,2,2.6", {"k": (1, 2, 3), "core": 0.6, "activity": 8, "alignment": 0.7}),
        ("annulus:0.4", {"symmetry": 1, "core": 0.3, "viscosity": 0.3, "rim": 30, "anchoring": 2}),
    ],
)
def test_the_energy_changes_by_the_active_power_less_the_dissipation(surface, settings, tmp_path):
    size = 2 * settings["core"] * (1 if "activity" in settings else 0.5)
    settings |= {"mesh_size": size, "friction": 0.2, "tolerance": 1e-4, "interval": 0.1}
    femshell.evolve(surface, 0.1, initial="1+y*z/4, x/2, 0.7", out=tmp_path, **settings)
    rows = series(tmp_path)[8:]
    change = simpson(rows["active_power"] - rows["dissipation"], x=rows["time"])
    assert rows["energy"][-1] - rows["energy"][0] == approx(change, rel=2e-3)
    assert rows["rms_speed"].min() > 0.01


@pytest.mark.parametrize("alignment, excess", [(0, 0.9), (0.4, 1.1)])
def test_active_flow_between_two_rims_sets_in_at_its_threshold(alignment, excess, tmp_path):
    # In a channel of width 2, a tilt sin(πz) grows at the rate π²(1 + b²/4η) (ζ/ζc − 1).
    b = 1 - alignment
    relaxation = math.pi**2 * (1 + b**2 / 4)
    femshell.evolve(
        "cylinder:2", 0.2, coupling=0, rim="tangent", core=0.3, mesh_size=0.5, interval=0.2,
        activity=-2 * excess * relaxation / b, alignment=alignment, tolerance=1e-5, out=tmp_path,
        initial="-3*y, 3*x, 0.03*sin(pi*z)",
    )  # fmt: skip
    rows = series(tmp_path)
    rate = np.polyfit(rows["time"], np.log(rows["rms_speed"]), 1)[0]
    assert rate / relaxation == approx(excess - 1, abs=0.002)


def test_a_fixed_rim_keeps_the_threshold_of_the_mode_that_shears_it(tmp_path):
    femshell.evolve(
        "cylinder:2", 0.2, coupling=0, rim="tangent", core=0.3, mesh_size=0.5, interval=0.05,
        activity=-2.5 * math.pi**2, tolerance=1e-5, out=tmp_path,
        initial="-3*y, 3*x, 0.01*(1 + cos(pi*z))",
    )  # fmt: skip
    speeds = series(tmp_path)["rms_speed"]
    assert speeds[-1] == approx(speeds[-3], rel=5e-4)


@pytest.mark.slow
def test_a_long_run_ends_in_the_minimum_and_starts_a_solve():
    last = femshell.evolve("ellipsoid:0.75", 60, core=0.2, seed=1, viscosity=2, interval=60)
    minimum = femshell.solve("ellipsoid:0.75", core=0.2, start=last)
    assert last.energy == approx(minimum.energy, abs=2e-3)
    assert last.theta_deg == approx(minimum.theta_deg, abs=0.2)
    assert last.figures["rms_speed"] < 1e-3
    assert last.figures["steps"] < 300
    again = femshell.evolve("ellipsoid:0.75", 0.1, core=0.2, start=minimum, interval=0.1)
    assert again.energy == approx(minimum.energy, abs=2e-3)
