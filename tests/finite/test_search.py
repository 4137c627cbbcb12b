"""The search's moves, the limit of small cores, and the error of the energy."""

import numpy as np
import pytest
import series
from mpi4py import MPI
from support import python

import femshell
from femshell.algorithms.defect_motion.held import Zeros, sharp_features
from femshell.algorithms.minima import spacings
from femshell.algorithms.piece import pieces_of
from femshell.algorithms.plan import Plan
from femshell.algorithms.relaxation import relax, rough_minimiser
from femshell.algorithms.search.guess import field_with
from femshell.algorithms.search.pairs import PairRemovals
from femshell.algorithms.search.variants import sparser, split
from femshell.discretisation.locating import locate_defects
from femshell.discretisation.system import System
from femshell.field import Defect
from femshell.studies.models import finite_model
from femshell.studies.solve import checked_problem

BUMPY = "x^2+y^2+z^2 = 1 + 0.17*(cos(7*x) + cos(7*y) + cos(7*z))"


def piece_of(surface, **settings):
    problem = checked_problem(surface, MPI.COMM_SELF, **settings)
    mesh = problem.surface.triangulate(0.5)
    (piece,) = pieces_of(finite_model(problem, mesh), mesh, Plan.of(problem, MPI.COMM_SELF))
    return piece


@pytest.mark.parametrize(
    ("surface", "settings"),
    [("ellipsoid:0.6", {"k": (1, 1, 2)}), ("annulus:0.3", {"rim": "normal,tangent"})],
)
def test_a_rough_descent_ends_where_newton_s_method_does(surface, settings):
    grid = piece_of(surface, **settings).base
    energy = System(grid, 0.2)
    start = energy.imposed(energy.probe())
    with rough_minimiser(energy) as minimiser:
        end, cut_short = (minimiser.minimise(start, 1e-8, steps) for steps in (3000, 3))
    assert end.converged and not cut_short.converged
    assert end.value == energy.value(end.x) < cut_short.value < energy.value(start)
    assert np.array_equal(end.x[grid.is_fixed], start[grid.is_fixed])
    assert relax(energy, end.x, 1e-9, 0).value == pytest.approx(end.value, rel=1e-5)


@pytest.mark.parametrize(("eta", "has_fold"), [(0.2, True), (0.75, False)])
def test_only_a_fold_stays_still_while_the_mesh_follows_the_defects(eta, has_fold):
    piece = piece_of(f"ellipsoid:{eta}", symmetry=1)
    grid, z, (core, *_) = field_with(piece, [Defect(1, (0, 0, s * eta)) for s in (1, -1)], 0.05)
    still = piece.model.unscaled(sharp_features(grid, Zeros.free_to_move(grid, z, core)))
    assert bool(len(still)) == has_fold
    assert np.all(np.hypot(still[:, 0], still[:, 1]) > 0.95)


@pytest.mark.parametrize("gap", [0, 0.03])
def test_a_whole_charge_is_split_though_its_zeros_lie_a_little_apart(gap):
    base = piece_of("ellipsoid:1").base
    halves = [Defect(0.5, (x, 0, z)) for x in (0, gap) for z in (1, -1)]
    assert min(spacings(split(base, halves, 0.05))) > 0.5
    assert split(base, [Defect(0.5, (0, 0, 1)), Defect(-0.5, (gap, 0, 1))], 0.05) is None


def test_sparser_arrangements_lose_their_closest_pair_first():
    places = [(3, 0, 0), (1, 0, 0), (-3, 0, 0), (0, -1, 0)]
    defects = [Defect(q, place) for q, place in zip([0.5, -0.5] * 2, places, strict=True)]
    assert sparser(piece_of("torus:2").base, defects) == [defects[2:], []]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_stiff_bend_keeps_four_defects_though_wide_cores_merge_them(seed):
    state = femshell.solve("ellipsoid:1", k=(1, 1, 4), mesh_size=0.3, seed=seed)
    assert [defect.charge for defect in state.defects] == [0.5] * 4


def test_a_pair_is_taken_out_of_a_torus_and_is_not_offered_again():
    piece = piece_of("torus:2")
    places = piece.model.unscaled(piece.base.points[[0, len(piece.base.points) // 2]])
    pair = [Defect(q, tuple(place)) for q, place in zip((0.5, -0.5), places, strict=True)]
    grid, z, (core, *_) = field_with(piece, pair, 0.1)
    assert len(locate_defects(grid, z, core)) == 2
    removals, tried = PairRemovals(grid), []
    (without,) = removals.without_pairs(z, 0, tried)
    assert locate_defects(grid, without, core) == ()
    assert not list(removals.without_pairs(z, 0, tried))


@pytest.mark.slow
def test_seeds_agree_on_a_shape_with_many_minima():
    one, other = (femshell.solve(BUMPY, core=0.05, mesh_size=0.3, seed=seed) for seed in (0, 1))
    assert len(one.figures["minima"]) > 1
    # The starts that ended too high to be followed count too.
    assert one.inputs["starts"] > sum(row["starts"] for row in one.figures["minima"])
    assert one.energy == pytest.approx(other.energy, rel=1e-3)


@pytest.mark.slow
def test_a_core_of_zero_gives_the_series_for_point_defects():
    state, known = femshell.solve("ellipsoid:0.6", core=0), series.spheroid(0.6, closed=True)
    assert abs(state.theta_deg - known.theta_deg) < state.theta_error_deg < 0.03
    miss = abs(state.renormalized_energy - known.renormalized_energy)
    assert miss < state.figures["energy_error"] < 0.005


def test_a_core_of_zero_is_the_sharp_model_on_a_graph_and_is_refused_in_time():
    assert femshell.solve("hemiellipsoid:1", core=0).theta_deg == pytest.approx(45, abs=1e-3)
    with pytest.raises(femshell.InputError, match="core"):
        femshell.evolve("ellipsoid:1", 1, core=0)


@pytest.mark.parametrize("mesh_size", [0.3, 0.15])
def test_the_error_of_the_energy_is_neither_too_small_nor_far_too_large(mesh_size):
    settings = {"core": 0.1, "defects": [(1, 0, 0, 0.6), (1, 0, 0, -0.6)], "symmetry": 1}
    state, fine = (
        femshell.solve("ellipsoid:0.6", mesh_size=size, **settings)
        for size in (mesh_size, mesh_size / 2)
    )
    miss = abs(state.energy - fine.energy)
    assert miss < state.figures["energy_error"] < 20 * miss


REBALANCE = """
import numpy as np
from mpi4py import MPI
from femshell.studies.solve import checked_problem
from femshell.discretisation.system import System
from femshell.discretisation.grid import flat_grid
from femshell.discretisation.transfer import Subdivision, subdivide
from femshell.discretisation.snapshot import Snapshot, rebalanced, spread
from femshell.studies.models import finite_model

comm = MPI.COMM_WORLD
problem = checked_problem("ellipsoid:1", comm)
mesh = problem.surface.triangulate(0.3)
model = finite_model(problem, mesh)
whole = flat_grid(model, model.scaled(mesh.points), mesh.triangles)
grid, z = spread(model, [Snapshot.of(whole, System(whole, 0.2).probe(), 0.2)], comm)
edges = np.unique(grid.cells.edges) if comm.rank == 0 else np.empty(0, dtype=int)
transfer = subdivide(grid, Subdivision.of(grid).split(edges), 2)
for grid, z in [(transfer.fine, transfer(z)), rebalanced(transfer.fine, transfer(z), 0.2)]:
    counts, energy = np.array(comm.allgather(len(grid.nodes))), System(grid, 0.2).value(z)
    if comm.rank == 0:
        print(np.abs(counts / counts.mean() - 1).max(), energy)
"""


def test_cells_are_shared_out_afresh_and_the_field_is_kept():
    done = python("-c", REBALANCE, ranks=3)
    assert done.returncode == 0, done.stderr
    before, energy, after, same = map(float, done.stdout.split())
    assert after < 0.1 < 0.5 < before
    assert same == pytest.approx(energy, rel=1e-12)
