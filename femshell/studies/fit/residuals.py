"""The angles between measured directors and an equilibrium, at the best rotation and placement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from femshell.arrays import Complexes, Floats, Ints, unit
from femshell.discretisation.grid import Grid
from femshell.discretisation.locating import locate
from femshell.discretisation.probing.symmetries import Symmetry
from femshell.discretisation.rigid import rigid_modes
from femshell.discretisation.values import Values, order_of
from femshell.field import mean_theta_deg
from femshell.frames import direction, to_complex, transport
from femshell.state import State
from femshell.studies.fit.directors import Directors, Motion
from femshell.studies.fit.equilibria import Equilibrium
from femshell.studies.fit.inequalities import Inequalities
from femshell.studies.fit.placing import Placing
from femshell.studies.fit.regression import Regression

# In radians, and in shares of the surface's size.
_MOST_STEPS, _LONGEST_STEP, _LEAST_STEP = 30, 0.3, 1e-4
# Of a reference cell, for the residual's gradient.
_DIFFERENCE = 1e-6


@dataclass(frozen=True)
class Match:
    """An `equilibrium` that a `motion` carries onto the `data`, which lie at a `place`.

    The `regression` has a column for each free parameter, then one for each symmetry, and then
    one for each unknown of the place.
    """

    equilibrium: Equilibrium
    motion: Motion
    place: Floats
    data: Directors
    regression: Regression

    @property
    def state(self) -> State:
        return self.motion.state(self.equilibrium.state)

    def aligned(self, finer: State, symmetries: Sequence[Symmetry]) -> State:
        """A `finer` solution for this match, turned back if it has drifted along a symmetry."""
        if not symmetries:
            return finer
        angles = self.data.angles_from(finer.sample(self.data.points), self.regression.symmetry)
        first = len(self.equilibrium.derivatives)
        slopes = self.regression.slopes[:, first : first + len(symmetries)]
        step = Regression(
            angles, self.regression.weights, slopes, self.regression.symmetry
        ).free_step
        step = step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        further = self.motion.after(symmetries, step, self.equilibrium.grid.model)
        state = further.state(self.motion.inverse.state(finer))
        return replace(state, figures=state.figures | {"theta_deg": mean_theta_deg(state.defects)})

    def turns_by(self, changes: Sequence[Values]) -> Floats:
        """How far each of some `changes` of the values turns the model, as (directors, changes)."""
        grid, data = self.equilibrium.grid, self.data.moved(self.motion.inverse)
        located = locate(grid, grid.model.scaled(data.points))[:2]
        return _regression(
            grid, order_of(np.array([self.equilibrium.x, *changes])), *located, data
        ).slopes


def match(
    equilibrium: Equilibrium,
    placing: Placing,
    symmetries: Sequence[Symmetry],
    motion: Motion,
    place: Floats,
) -> Match:
    """Improve a `motion` among the `symmetries`, and a `place`. Both move only the data."""
    grid, count, turns = equilibrium.grid, len(equilibrium.derivatives), len(symmetries)
    rigid = rigid_modes(grid, equilibrium.x, [symmetries])
    fields = order_of(np.array([equilibrium.x, *equilibrium.derivatives, *rigid]))

    def at(motion: Motion, place: Floats) -> Match:
        data = placing.directors(place)
        moved_back = data.moved(motion.inverse)
        cells, spots, _ = locate(grid, grid.model.scaled(moved_back.points))
        regression = _regression(grid, fields, cells, spots, moved_back)
        if placing.count:
            gradients = _gradients(grid, fields[0], cells, spots, moved_back)
            slopes = np.hstack([regression.slopes, -placing.rates(motion.vectors(gradients))])
            regression = replace(regression, slopes=slopes, prior=placing.prior(place))
        return Match(equilibrium, motion, place, data, regression)

    def step_from(found: Match, reach: float) -> Floats:
        reaches = np.full(turns + placing.count, reach)
        box, moving = Inequalities.box(-reaches, reaches), found.regression.only(slice(count, None))
        return placing.step(found.place, lambda bounds: moving.step(box & bounds))

    best, reach = at(motion, place), _LONGEST_STEP
    for _ in range(_MOST_STEPS if turns + placing.count else 0):
        step = step_from(best, reach)
        if np.abs(step).max() < _LEAST_STEP:
            break
        motion = best.motion.after(symmetries, step[:turns], grid.model)
        trial = at(motion, best.place + step[turns:])
        if trial.regression.improves_on(best.regression):
            best = trial
        else:
            reach = np.abs(step).max() / 4
    return best


def _regression(
    grid: Grid, fields: Complexes, cells: Ints, spots: Floats, data: Directors
) -> Regression:
    """From z and its derivatives, which are the rows of `fields`, evaluated in their cells."""
    shapes, symmetry = grid.element.values(spots) * grid.turns[cells], grid.model.symmetry
    z, *changes = (np.sum(shapes * each[grid.nodes[cells]], axis=1) for each in fields)
    measured = to_complex(data.tangents, data.normals)
    measured *= transport(data.normals, grid.centres[cells])
    square = np.abs(z) ** 2 + 1e-12
    slopes = (np.reshape(changes, (len(changes), len(z))) * z.conj()).imag / (symmetry * square)
    return Regression(
        angles=np.angle(direction(measured) ** symmetry * z.conj()) / symmetry,
        # A director means less where the order melts, and where the rod leaves the surface.
        weights=np.minimum(square, 1) * np.abs(measured) ** 2,
        slopes=slopes.T,
        symmetry=symmetry,
    )


def _gradients(grid: Grid, z: Complexes, cells: Ints, spots: Floats, data: Directors) -> Floats:
    """How each residual changes as its director is carried along the surface, per unit length."""
    nodes, symmetry = grid.nodes[cells], grid.model.symmetry
    points, normals, values = grid.points[nodes], grid.normals[nodes], z[nodes] * grid.turns[cells]

    def at(step: Floats) -> tuple[Floats, Complexes]:
        shapes = grid.element.values(spots + step)
        point, normal = (np.einsum("nc,nci->ni", shapes, each) for each in (points, normals))
        normal = unit(normal)
        measured = to_complex(data.tangents, normal) * transport(normal, grid.centres[cells])
        return point, measured**symmetry * np.sum(shapes * values, axis=1).conj()

    here, phase = at(np.zeros(2))
    ahead = [at(step) for step in _DIFFERENCE * np.eye(2)]
    moves = grid.model.length * np.stack([point - here for point, _ in ahead], axis=1)
    turns = np.stack([np.angle(each * phase.conj()) for _, each in ahead], axis=1) / symmetry
    return (moves.mT @ np.linalg.solve(moves @ moves.mT, turns[..., None]))[..., 0]
