"""Shells that deform in time, against exact answers, theorems, fixed shells and `solve`."""

import math
from dataclasses import replace

import numpy as np
import pytest
import ufl
from dynamics.test_motion import SWIRL, series
from mpi4py import MPI
from pytest import approx
from scipy.integrate import simpson
from scipy.spatial.distance import cdist
from support import slope
from vesicles import bending_energy

import femshell
from femshell.algorithms.stepping import Stepper, StepState
from femshell.field import positions
from femshell.studies.evolve.api import checked_plan
from femshell.studies.evolve.run import resolved_inputs
from femshell.studies.evolve.vesicle import Vesicle

pytestmark = pytest.mark.slow

# So stiff that the order's forces do not count.
STIFF = 1e5


def ripple_rate(degree, friction, viscosity):
    size = degree * (degree + 1)
    drag = friction * (1 + 4 / size) + 4 * viscosity * (size - 2) / size
    return STIFF * size * (size - 2) / drag


def decay_rate(surface, expected, folder, **settings):
    """That of a ripple's amplitude, from the dissipation, which goes as its square."""
    time = 0.5 / expected
    settings = {"core": 0.5, "bending": STIFF, "interval": time / 8, "tolerance": 1e-6} | settings
    femshell.evolve(surface, time, out=folder, **settings)
    rows = series(folder)
    rows = rows[rows["time"] > time / 2]  # by then the cells' own roughness is gone
    return -np.polyfit(rows["time"], np.log(rows["dissipation"]), 1)[0] / 2


def gap(one, other):
    """The greatest distance from a defect of `one` state to the nearest of the `other`."""
    assert len(one.defects) == len(other.defects)
    return cdist(positions(one.defects), positions(other.defects)).min(axis=1).max()


@pytest.mark.parametrize("friction, viscosity", [(0, 1), (3, 0.2)])
def test_a_spheroid_rounds_off_at_the_rate_of_its_ripple(friction, viscosity, tmp_path):
    rate = ripple_rate(2, friction, viscosity)
    found = [
        decay_rate(f"ellipsoid:{c}", rate, tmp_path / c, friction=friction, viscosity=viscosity)
        for c in ("0.998", "1.002")
    ]
    # The mean is free of the first order in the amplitude.
    assert np.mean(found) == approx(rate, rel=0.002)


def test_a_ripple_that_a_term_has_raised_decays_at_its_own_rate(tmp_path):
    def pressure(at):
        x, y, z = at.position
        return STIFF * x * y * z * ufl.dot(at.position, at.normal) / 3

    rate = ripple_rate(3, 1, 1)
    raised = femshell.evolve(
        "ellipsoid:1", 1 / rate, core=0.5, bending=STIFF, friction=1, terms=[pressure], interval=1
    )
    assert decay_rate(raised.surface, rate, tmp_path, friction=1) == approx(rate, rel=0.002)


def test_a_heavy_sphere_sinks_at_its_weight_over_the_friction(tmp_path):
    state = femshell.evolve(
        "ellipsoid:1", 0.5, core=0.5, bending=10, friction=2, interval=0.25, out=tmp_path,
        terms=[lambda at: 6 * at.position[2]],
    )  # fmt: skip
    rows = series(tmp_path)
    assert rows["centroid_z"] == approx(-3 * rows["time"], abs=2e-3)
    assert state.figures["centroid"] == approx([0, 0, -1.5], abs=2e-3)
    assert np.linalg.norm(state.field.points, axis=1) == approx(1, abs=0.02)
    assert np.median(state.field.values["velocity"], axis=0) == approx([0, 0, -3], abs=0.05)


def protein(at):
    c, gradient = at["c"], at.grad("c")
    return c**2 + 0.05 * ufl.dot(gradient, gradient) - c * at.mean_curvature


@pytest.mark.parametrize(
    "surface, settings",
    [
        ("ellipsoid:1,1.2,1.5", {"k": (1, 2, 3), "activity": 8, "alignment": 0.7, "friction": 0.5}),
        ("ellipsoid:0.6", {"symmetry": 3, "keep_volume": True, "viscosity": 0.5}),
        (
            "ellipsoid:1.5",
            {
                "symmetry": 1,
                "spontaneous_curvature": 1,
                "field": (0, 1, 1),
                "friction": 1,
                "terms": [protein],
                "unknowns": [femshell.Scalar("c", initial="0.3 + x*z", conserved=True)],
            },
        ),
    ],
)
def test_the_energy_changes_by_the_active_power_less_the_dissipation(surface, settings, tmp_path):
    settings = {"core": 0.4, "bending": 1, "tolerance": 2e-4, "interval": 0.01} | settings
    state = femshell.evolve(surface, 0.1, initial="1+y*z/4, x/2, 0.7", out=tmp_path, **settings)
    rows = series(tmp_path)
    rows = rows[rows["time"] >= 0.01]
    change = simpson(rows["active_power"] - rows["dissipation"], x=rows["time"])
    passed = simpson(rows["dissipation"], x=rows["time"])
    assert rows["energy"][-1] - rows["energy"][0] == approx(change, abs=2e-3 * passed)
    assert np.ptp(rows["bending_energy"]) > 0.02
    assert sum(state.figures["terms"].values()) == approx(state.energy)


def test_the_step_is_of_third_order():
    settings = {"core": 0.5, "bending": 0.1, "friction": 2, "activity": 3, "mesh_size": 0.2}
    plan = checked_plan("ellipsoid:1.2", MPI.COMM_SELF, 1, initial=SWIRL, **settings)
    inputs = resolved_inputs(plan, MPI.COMM_SELF) | {"interval": 1}
    shell = Vesicle(replace(plan, tolerance=1e-6), inputs, None, MPI.COMM_SELF)

    def after(x, steps, time):
        now = StepState(x, 0.0, time / steps, x)
        stepper = Stepper(shell.equations, now, 1e6, seed=0, between_frames=time)
        while now.time < time:
            now.step = time / steps
            stepper.advance(time)
        assert now.steps == steps
        return now.x

    smooth = after(shell.now.x, 10, 0.02)
    # With shorter steps the error would be that of the ripples of the cells' own size.
    counts, exact = np.array([2, 4, 8]), after(smooth, 48, 0.06)
    ends, energy = [after(smooth, count, 0.06) for count in counts], shell.equations.system.value
    assert slope(1 / counts, [abs(energy(x) - energy(exact)) for x in ends]) > 2.7
    assert slope(1 / counts, [np.linalg.norm((x - exact)[:, :3]) for x in ends]) > 2.3


def test_the_cells_converge_at_fourth_order_and_do_not_bound_the_step():
    sizes = [0.3, 0.24, 0.19, 0.115]
    runs = [
        femshell.evolve(
            "ellipsoid:1.3", 0.03, core=0.5, bending=1, friction=1, activity=3, initial=SWIRL,
            mesh_size=size, interval=0.03, tolerance=1e-4,
        ).figures
        for size in sizes
    ]  # fmt: skip
    errors = [abs(run["energy"] - runs[-1]["energy"]) for run in runs[:-1]]
    assert slope(sizes[:-1], errors) > 3.5
    assert runs[-1]["steps"] < 1.5 * runs[0]["steps"]


def test_a_very_stiff_sphere_flows_as_a_fixed_one_in_as_few_steps():
    settings = {"core": 0.3, "activity": 10, "friction": 0.5, "initial": SWIRL, "interval": 0.1}
    fixed = femshell.evolve("ellipsoid:1", 0.2, **settings)
    stiff = femshell.evolve("ellipsoid:1", 0.2, bending=1e6, **settings)
    assert gap(fixed, stiff) < 0.003
    assert stiff.figures["rms_speed"] == approx(fixed.figures["rms_speed"], rel=0.003)
    assert stiff.energy - stiff.figures["bending_energy"] == approx(fixed.energy, rel=1e-3)
    assert stiff.figures["steps"] < 1.3 * fixed.figures["steps"]


def test_a_long_run_ends_in_the_minimum_of_solve():
    settings = {"core": 0.3, "bending": 0.5}
    last = femshell.evolve("ellipsoid:1", 40, initial=SWIRL, interval=40, **settings)
    minimum = femshell.solve("ellipsoid:1", start=last, **settings)
    assert last.energy == approx(minimum.energy, rel=2e-4)
    assert last.figures["reduced_volume"] == approx(minimum.figures["reduced_volume"], abs=1e-4)
    assert last.figures["rms_speed"] < 0.005
    assert last.figures["steps"] < 300


def test_a_vesicle_that_keeps_its_volume_ends_as_the_prolate_of_a_series():
    last = femshell.evolve(
        "ellipsoid:2.5", 20 / STIFF, core=0.6, bending=STIFF, keep_volume=True, friction=1,
        interval=1,
    )  # fmt: skip
    # The spheroid's own reduced volume.
    e = math.sqrt(1 - 1 / 2.5**2)
    volume = 2.5 / ((1 + 2.5 * math.asin(e) / e) / 2) ** 1.5
    assert last.figures["reduced_volume"] == approx(volume, rel=1e-4)
    expected = 8 * math.pi * STIFF * bending_energy(volume, prolate=True)
    assert last.figures["bending_energy"] == approx(expected, rel=5e-4)


def test_a_stiff_torus_ends_with_the_energy_of_cliffords():
    last = femshell.evolve(
        "torus:1.7", 60 / STIFF, core=1, bending=STIFF, friction=1, interval=1, symmetry=1
    )
    assert last.figures["bending_energy"] == approx(4 * math.pi**2 * STIFF, rel=1e-3)


def test_other_units_give_the_same_motion():
    def run(a, k):
        time = 0.05 * a**2 / k
        return femshell.evolve(
            f"ellipsoid:{a},{a},{1.3 * a}", time, k=k, core=0.4 * a, bending=0.7 * k,
            activity=6 * k / a**2, friction=0.5 / a**2, spontaneous_curvature=1 / a,
            keep_volume=True, initial=f"1+y*z/{a * a}, x/{a}, 0.7", interval=time,
        ).figures  # fmt: skip

    one, other = run(1, 1), run(32, 0.25)
    assert other["energy"] == approx(0.25 * one["energy"], rel=1e-4)
    assert other["rms_speed"] == approx(0.25 / 32 * one["rms_speed"], rel=2e-3)
