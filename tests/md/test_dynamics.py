"""The motion of a small film."""

import dataclasses

import numba
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support import slope

from femshell.arrays import dot, norm
from femshell.errors import ConvergenceError
from femshell.md.film import REGROUP_EVERY, Film
from femshell.md.groups import FAR_AWAY, as_rows, compact_order
from femshell.md.lanes import WIDTH
from femshell.md.neighbours import NeighbourList
from femshell.md.parameters import WALLS, Parameters
from femshell.md.shell import ScaledShell
from femshell.md.threads import Pacer, thread_counts
from femshell.surfaces.analytic.ellipsoid import Ellipsoid

pytestmark = pytest.mark.usefixtures("one_thread")

SIZE, TEMPERATURE, INERTIA = 3.5, 0.8, 0.15


@pytest.fixture(scope="module")
def shell():
    return ScaledShell(Ellipsoid(0.8), SIZE, 3.5)


@pytest.fixture(scope="module", params=WALLS)
def film_from(request, shell, one_thread):
    """Makes films that go on from one warm snapshot, with some parameters changed."""
    parameters = Parameters.checked(
        walls=request.param, size=SIZE, temperature=TEMPERATURE, inertia=INERTIA
    )
    film = Film.started(shell, parameters, seed=1)
    film.advance(4000)  # the layers take this long to reach one temperature
    start = film.snapshot()
    return lambda **changes: Film(shell, dataclasses.replace(parameters, **changes), start)


def kinetic_energies(film):
    now = film.snapshot()
    return dot(now.velocities, now.velocities) / 2, INERTIA * dot(now.spins, now.spins) / 2


def energy(film):
    return np.sum(kinetic_energies(film)) + film.potential_energy()


def test_the_error_of_the_energy_falls_as_the_step_squared(film_from):
    steps, errors = (0.008, 0.004, 0.002), []
    for step in steps:
        film = film_from(time_step=step, rescale_every=0)
        start, drifts = energy(film), []
        for _ in range(60):
            film.advance(round(0.016 / step))
            drifts.append(energy(film) - start)
        errors.append(np.std(drifts) / film.count)
        assert np.abs(drifts).max() / film.count < 150 * step**2
    assert slope(steps, errors) == pytest.approx(2, abs=0.2)


def test_smooth_walls_conserve_angular_momentum_about_the_axis(shell):
    parameters = Parameters.checked(walls="smooth", size=SIZE, inertia=INERTIA, rescale_every=0)
    film = Film.started(shell, parameters, seed=2)

    def momenta():
        now = film.snapshot()
        orbit, spin = np.cross(now.positions, now.velocities), np.cross(now.axes, now.spins)
        return (orbit + INERTIA * spin).sum(axis=0)

    before = momenta()
    film.advance(300)
    change = np.abs(momenta() - before)
    assert change[2] < 0.02
    assert change[:2].max() > 5


def test_the_thermostat_holds_both_temperatures_with_maxwell_statistics(film_from):
    film, samples = film_from(), []
    for _ in range(50):
        film.advance(20)
        samples.append(kinetic_energies(film))
    moving, turning = np.swapaxes(samples, 0, 1) / TEMPERATURE
    assert moving.mean(axis=1) == pytest.approx(3 / 2, rel=1e-5)
    assert turning.mean(axis=1) == pytest.approx(1, rel=1e-5)
    assert (moving.var(), turning.var()) == pytest.approx((3 / 2, 1), rel=0.1)
    now = film.snapshot()
    assert norm(now.axes) == pytest.approx(1, abs=1e-6)
    assert dot(now.axes, now.spins) == pytest.approx(0, abs=1e-5)


def test_the_walls_lay_the_molecules_flat(film_from, shell):
    now = film_from().snapshot()
    depths, normals = shell.locate(now.positions)
    assert np.mean(dot(now.axes, normals)[np.abs(depths) > 0.5] ** 2) < 0.05


@pytest.mark.parametrize("count", [5, 8 * WIDTH, 403])
def test_lists_miss_no_pair_while_molecules_wander(count):
    rng, cutoff = np.random.default_rng(count), 2.1
    points = rng.uniform(-1, 1, (count, 3)) * [7, 4, 2]
    points, velocities = points[compact_order(points)], rng.normal(0, 0.02, (count, 3))
    lists, group_of = NeighbourList(count, cutoff), np.arange(count) // WIDTH
    for _ in range(60):
        points += velocities
        lists.update(as_rows(points, FAR_AWAY))
        distances = cdist(points, points)
        for group, (members, length) in enumerate(zip(lists.members, lists.counts, strict=True)):
            nearest = np.where(group_of == group, np.inf, distances[group_of == group].min(axis=0))
            listed = members[:length]
            assert len(set(listed)) == length
            assert set(np.flatnonzero(nearest < cutoff)) <= set(listed)
            assert (nearest[listed] < cutoff + 1).all()


def test_kept_lists_give_the_forces_of_fresh_ones(film_from, shell):
    film = film_from()
    for _ in range(12):
        film.advance(19)
        fresh = Film(shell, film.parameters, film.snapshot())
        for kept, renewed in zip(
            film.forces_and_torques(), fresh.forces_and_torques(), strict=True
        ):
            assert kept == pytest.approx(renewed, abs=1e-3)


def test_the_number_of_threads_changes_no_digit(film_from):
    ends = []
    for threads in (1, 2):
        film, pacer = film_from(), Pacer(thread_counts(threads, ranks=1))
        with pacer.in_charge():
            pacer.run(film.advance, 40)
        ends.append(film.snapshot())
    assert np.array_equal(ends[0].positions, ends[1].positions)
    assert np.array_equal(ends[0].spins, ends[1].spins)


@pytest.mark.parametrize("seconds", [{1: 4, 2: 2, 4: 1}, {1: 4, 2: 2, 4: 50}, {1: 4, 2: 50, 4: 90}])
def test_the_pacer_settles_on_the_fastest_number_of_threads(seconds, monkeypatch):
    used, clock = [], [0.0]

    def advance(steps):
        clock[0] += steps * seconds[used[-1]]

    monkeypatch.setattr(numba, "set_num_threads", used.append)
    monkeypatch.setattr("femshell.md.threads.monotonic", lambda: clock[0])
    Pacer([1, 2, 4]).run(advance, 50_000)
    assert clock[0] < 1.1 * 50_000 * min(seconds.values())


def test_too_long_a_step_is_reported_though_the_thermostat_hides_its_heat(film_from):
    with pytest.raises(ConvergenceError, match="blew up at step"):
        film_from(time_step=0.06).advance(REGROUP_EVERY)


def test_steady_heating_by_the_integrator_is_reported(shell):
    parameters = Parameters.checked(walls="smooth", size=SIZE, time_step=0.024)
    with pytest.raises(ConvergenceError, match="heated the film"):
        Film.started(shell, parameters, seed=1).advance(2000)


def test_purely_random_walls_leak(shell):
    with pytest.raises(ConvergenceError, match=r"\d+ of 416 molecules leaked"):
        Film.started(shell, Parameters.checked(size=SIZE, wall_sweeps=0), seed=1).advance(1000)
