"""Loosening the pins that would otherwise change the cores that they hold.

A firm pin keeps its core round, and so resists a force best. But a tip, a field or unequal
constants make a core uneven, and to round it off would cost energy even where no force acts.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from femshell.algorithms.continuation import follow
from femshell.algorithms.piece import Piece
from femshell.arrays import Floats, dot, norm
from femshell.discretisation.probing.symmetries import symmetry_costs
from femshell.discretisation.rigid import covariant_derivative
from femshell.discretisation.sites import Sites
from femshell.discretisation.snapshot import Snapshot, spread
from femshell.discretisation.system import System
from femshell.discretisation.values import order_of
from femshell.field import positions
from femshell.frames import to_vectors
from femshell.model.model import Model
from femshell.model.terms.pinning import Pins

# A force F on a round core makes a penalty of less than this × F²ξ²/κ.
_BY_FORCE = 0.15
# A loose pin's zero yields, which lowers the energy by up to this × F²ξ²/κ.
_YIELD = 1.0
# A core is round if, in so many cells round it, the density changes by less than this × κ/ξ² with
# the director's angle, the place or the Gaussian curvature.
_NEAR_CELLS, _ROUND = 12, 0.01


def looseness(model: Model, fields: Sequence[Snapshot]) -> tuple[Floats, float]:
    """For each firm pin, the share of its penalty in the `fields` that no force explains.

    Also returns by how much the energy may fall, in the model's unit, as loose pins yield.
    """
    assert model.pinning is not None
    grid, x = spread(model, fields, MPI.COMM_SELF)
    core, count = fields[0].core, len(model.pins)
    penalty = System(grid, core, model.energy.penalties)
    owners = KDTree(model.scaled(positions(model.pins))).query(grid.points)[1]
    penalties = np.bincount(owners, grid.total(penalty.moments(x)), count)
    # The penalty's rate of change as the whole core moves.
    gradient = order_of(penalty.energy_and_forces(x)[1]).conj() * ~grid.on_rim
    rates = covariant_derivative(grid, order_of(x), model.symmetry)
    first, second = ((gradient * rate).real for rate in rates)
    pushes = to_vectors(first + 1j * second, grid.normals)
    forces = np.column_stack([np.bincount(owners, axis, count) for axis in pushes.T])
    work = dot(forces, forces) * core**2 * model.energy_unit / model.pinning.stiffnesses
    shares = np.maximum(1 - _BY_FORCE * work / np.maximum(penalties, 1e-300), 0)
    return shares, _YIELD * float(work[shares > 0].sum())


def loose_where_uneven(model: Model, sites: Sites, core: float) -> Pins | None:
    """For a run in time, whose forces keep changing: only cores that must be round stay firm."""
    if model.pinning is None:
        return None
    width, is_uneven = core * model.length, []
    for place in positions(model.pins):
        near = sites[np.argsort(norm(sites.position - place))[:_NEAR_CELLS]]
        # Those of the three translations and the turn.
        rates = symmetry_costs(model, near, place, width)[:, [0, 1, 2, 6]]
        gaussian = near.mean_curvature**2 - np.abs(near.deviator) ** 2
        is_uneven.append(max(np.abs(rates).max(), np.ptp(gaussian)) * width**2 > _ROUND)
    return replace(model.pinning, looseness=np.array(is_uneven, dtype=float))


def relaxed(piece: Piece, field: Snapshot) -> Snapshot:
    """The minimum downhill of a `field`, once the `piece`'s pins have changed."""
    grid, x = spread(piece.model, [field], MPI.COMM_SELF)
    end = follow(piece, grid, x, field.core, [field.core], piece.plan.degree).field
    return replace(end, mobile_defects=field.mobile_defects)
