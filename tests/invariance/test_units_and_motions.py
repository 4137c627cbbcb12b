"""Units of energy and length, and rigid motions, change each solver's results only as they must.

Each test draws its factors from its own seed.
"""

import numpy as np
import pytest
import ufl
from scipy.spatial.distance import cdist, pdist
from scipy.spatial.transform import Rotation

import femshell

pytestmark = pytest.mark.slow

AXES, FIELD = np.array([1.2, 1.0, 0.7]), np.array([0.5, 0.3, 0.8])
ROUTES = ["k", "stiffness", "terms"]


def factor(*seed):
    """From 10³ to 10¹², or its inverse for an odd seed."""
    return 10 ** (np.random.default_rng(seed).uniform(3, 12) * (-1) ** sum(seed))


def energy_times(scale, route, melts=True):
    """Keywords that multiply the elastic energy with no coupling by `scale`."""

    def copy(at):
        melting = (1 - at.order_squared) ** 2 / (2 * at.core**2) if melts else 0
        return at.parameter(scale * (1 - 1e-6) / 8) * (ufl.inner(at.Dz, at.Dz) + melting)

    routes = {"k": {"k": scale}, "stiffness": {"stiffness": scale}}
    return routes.get(route, {"k": 1e-6 * scale, "terms": [copy]}) | {"coupling": 0}


def swirl(points):
    x, y, z = points.T
    return np.column_stack([1 + y * z, x + 0.5 * z, 0.7 - x * y])


def places(state):
    return np.array([defect.position for defect in state.defects])


def assert_alike(state, known, energy=1.0, length=1.0, energy_within=1e-4, places_within=2e-3):
    """The same state, but for a symmetry that keeps distances."""
    assert state.energy / energy == pytest.approx(known.energy, rel=energy_within)
    assert [d.charge for d in state.defects] == [d.charge for d in known.defects]
    found, wanted = (np.sort(pdist(places(each))) for each in (state, known))
    assert found / length == pytest.approx(wanted, abs=places_within)


def sharp(scale=1.0, route="k"):
    loads = {"field": scale**0.5 * FIELD, "anchoring": 2000 * scale, "stability": True}
    return femshell.solve("z=0.4*x^2+0.1*y^2", **loads, **energy_times(scale, route, melts=False))


def finite(scale=1.0, route="k", length=1.0):
    shell = femshell.Ellipsoid(*length * AXES)
    sizes = {"core": 0.1 * length, "mesh_size": 0.3 * length, "stability": True}
    return femshell.solve(
        shell, field=scale**0.5 * FIELD / length, **sizes, **energy_times(scale, route)
    )


def pinned(scale=1.0, route="k"):
    pins = [(0.5, 0.3, 0), (0.5, -0.3, 0.1)]
    sizes = {"model": "finite", "core": 0.07, "mesh_size": 0.15}
    return femshell.solve("disc", pinned=pins, **sizes, **energy_times(scale, route))


def flexible(scale=1.0, route="k", length=1.0):
    shell, sizes = femshell.Ellipsoid(length, length, length), {"core": 0.25 * length, "starts": 1}
    return femshell.solve(shell, bending=scale / 2, **sizes, **energy_times(scale, route))


def active(scale=1.0, route="k", length=1.0):
    """The active length is shorter than the core, and sets the mesh size."""
    return femshell.evolve(
        femshell.Ellipsoid(*length * AXES),
        0.03 * length**2 / scale,
        activity=20 * scale / length**2,
        friction=0.5 / length**2,
        initial=lambda points: swirl(points / length),
        core=0.3 * length,
        interval=0.03 * length**2 / scale,
        check=True,
        **energy_times(scale, route),
    )


@pytest.fixture(scope="module")
def plain():
    known = {}
    return lambda solver: known.get(solver) or known.setdefault(solver, solver())


def lowest_mode(state):
    return min(mode["eigenvalue"] for mode in state.figures["modes"] if not mode["rigid"])


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("seed", "solver"), [*enumerate([sharp, finite, pinned, flexible, active])]
)
def test_the_unit_of_energy(seed, solver, route, plain):
    scale = factor(seed, ROUTES.index(route))
    state, known = solver(scale, route), plain(solver)
    assert_alike(state, known, energy=scale)
    if "energy_error" in known.figures:
        assert 0.3 < state.figures["energy_error"] / scale / known.figures["energy_error"] < 3
    if "modes" in known.figures:
        assert lowest_mode(state) / scale == pytest.approx(lowest_mode(known), rel=0.02)
    if "rms_speed" in known.figures:
        assert state.figures["rms_speed"] / scale == pytest.approx(known.figures["rms_speed"], 1e-3)


@pytest.mark.parametrize(("seed", "solver"), [*enumerate([finite, flexible, active])])
def test_the_unit_of_length(seed, solver, plain):
    length, scale = factor(seed, 4), factor(seed, 5)
    state = solver(scale, "stiffness", length)
    assert_alike(state, plain(solver), scale, length, energy_within=3e-4, places_within=5e-3)


def test_a_sweep_keeps_to_the_lowest_branch_in_any_unit():
    def sweep(scale):
        table = femshell.sweep("hemiellipsoid:eta", "eta", [0.6, 0.7, 0.8], stiffness=scale)
        return np.array([(row["theta_deg"], row["energy"] / scale) for row in table.points])

    assert sweep(factor(1)) == pytest.approx(sweep(1.0), abs=1e-3)


def test_a_fit_does_not_depend_on_the_stiffness():
    settings = {"surface": "ellipsoid:0.7", "core": 0.2, "mesh_size": 0.3}
    truth = femshell.solve(**settings, coupling=2)
    points = truth.field.points[::4]
    fits = (
        femshell.fit(points, truth.sample(points), free="coupling", stiffness=scale, **settings)
        for scale in (factor(1), factor(2))
    )
    assert [fit.fitted["coupling"]["value"] for fit in fits] == pytest.approx([2, 2], abs=0.03)


def moved_shell(seed):
    """The ellipsoid, turned and moved far off, with that rotation and shift."""
    random = np.random.default_rng(seed)
    turn, shift = Rotation.random(rng=random).as_matrix(), 30 * random.normal(size=3)
    mesh = femshell.Ellipsoid(*AXES).triangulate(0.08)
    return (mesh.points @ turn.T + shift, mesh.triangles), turn, shift


@pytest.mark.parametrize("seed", [0, 1])
def test_a_solve_moves_with_its_surface(seed):
    def solve(shell, turn, shift):
        def stiffness(points):
            return 1 - 0.6 * np.exp(-np.sum(((points - shift) @ turn - spot) ** 2, axis=1) / 0.01)

        sizes = {"core": 0.05, "mesh_size": 0.3}
        return femshell.solve(shell, field=turn @ FIELD, stiffness=stiffness, **sizes)

    spot, (shell, turn, shift) = AXES * [0.6, 0.64, 0.48], moved_shell(seed)
    state, known = solve(shell, turn, shift), solve(femshell.Ellipsoid(*AXES), np.eye(3), 0)
    assert abs(state.energy - known.energy) < state.figures["energy_error"] + 1e-3
    assert cdist((places(state) - shift) @ turn, places(known)).min(axis=1).max() < 0.01


def test_a_run_moves_with_its_surface():
    def evolve(shell, turn, shift):
        def initial(points):
            return swirl((points - shift) @ turn) @ turn.T

        flow = {"activity": 5, "friction": 0.5, "interval": 0.1}
        return femshell.evolve(shell, 0.1, initial=initial, field=turn @ FIELD, core=0.3, **flow)

    shell, turn, shift = moved_shell(2)
    state, known = evolve(shell, turn, shift), evolve(femshell.Ellipsoid(*AXES), np.eye(3), 0)
    assert state.energy == pytest.approx(known.energy, rel=2e-3)
    assert cdist((places(state) - shift) @ turn, places(known)).min(axis=1).max() < 0.01


def test_a_flexible_shell_forgets_where_it_started(plain):
    shell = moved_shell(3)[0]
    size = femshell.read_surface(shell).size
    state = femshell.solve(shell, bending=0.5, core=0.25 * size, starts=1, coupling=0)
    assert_alike(state, plain(flexible), length=size, energy_within=3e-4, places_within=5e-3)


def test_point_defects_turn_with_their_graph(plain):
    angle = np.random.default_rng(4).uniform(0, 2 * np.pi)
    turn, c, s = Rotation.from_rotvec([0, 0, angle]).as_matrix(), np.cos(angle), np.sin(angle)
    graph = f"z=0.4*(({c})*x+({s})*y)^2+0.1*(({c})*y-({s})*x)^2"
    state = femshell.solve(graph, field=turn @ FIELD, anchoring=2000, coupling=0)
    assert state.energy == pytest.approx(plain(sharp).energy, abs=1e-3)
    assert cdist(places(state) @ turn, places(plain(sharp))).min(axis=1).max() < 2e-3
