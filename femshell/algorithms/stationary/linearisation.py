"""The Hessian at a state that need not be a minimum: its index, modes and bordered solves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femshell.algorithms.minimise.linear import ShiftedHessian
from femshell.algorithms.modes import Mode
from femshell.algorithms.stationary.systems import Configuration, Systems, transferred
from femshell.arrays import Floats
from femshell.discretisation.petsc import PREFIX, use_mumps
from femshell.discretisation.values import Values
from femshell.errors import ConvergenceError

# Of the parameter's range, for its derivatives: between the errors of projection and curvature.
_DIFFERENCE = 1e-5
# The residuals of modes that only steer the steps, and of those that are wanted. An eigenvalue's
# relative error is about their square.
_ROUGHLY, _CLOSELY = 5e-2, 1e-4
_MOST_BLOCKS = 40
# It keeps a symmetry that the cells have exactly from making the factors singular.
_LEAST_SHIFT = 1e-6
# More would warn of more distant events, and take longer.
_WATCHED_MODES = 2
# A mode whose cosine with a branch's unit tangent is larger is that of the branch itself.
_ALONG, _MOST_NEUTRAL = 0.5, 16


class Linearisation(ShiftedHessian):
    """LDLᵀ of the Hessian of some `systems`, along their constraints and across their symmetries.

    It is at one `state` at a time, and serves for others nearby on the same cells. Close it.
    """

    state: Configuration
    index: int
    """The number of eigenvalues below −`shift`."""
    nudged: Configuration
    """The state with a slightly different parameter, once a derivative by that has been taken."""

    def __init__(self, systems: Systems) -> None:
        self.systems, self._is_open = systems, False

    def close(self) -> None:
        if self._is_open:
            super().close()
            self.matrix.destroy()
        self._is_open = False

    def serves(self, state: Configuration) -> bool:
        """Whether a `state` is on the same cells."""
        return self._is_open and self.state.grid.nodes is state.grid.nodes

    def at(self, state: Configuration, shift: float | None = None) -> None:
        """Factorise at a `state`. A `shift` is raised until no eigenvalue is left below."""
        system = state.system
        if not self.serves(state):
            self.close()
            super().__init__(system, use_mumps, f"{PREFIX}stationary_")
        self.state, self.objective, self._is_open = state, system, True
        self._rates: tuple[float, Floats, Floats] | None = None
        if system.constraints is not None:
            system.constraints.multipliers = state.multipliers
        self._gauge = self.systems.gauge(state)
        held = [system.mass * mode for mode in state.neutral_modes]
        self.systems.hessian(state, self.matrix)
        self.take_up(state.x, shift or _LEAST_SHIFT, [*self._gauge, *held])
        if shift is None:
            self._count()
        else:
            self.factorise()
            self.index = 0

    def find_neutral(self, apart_from: Values | None = None) -> dict[int, Mode]:
        """Hold the modes that are too soft to resolve, but for any that lie along a vector.

        The state must be stationary. Returns some other modes whose eigenvalues are nearest to 0.
        """
        state, noise, count = self.state, self.systems.noise(self.state), _WATCHED_MODES

        def is_neutral(mode: Mode) -> bool:
            if abs(mode.eigenvalue) > noise or apart_from is None:
                return abs(mode.eigenvalue) <= noise
            along = state.product(mode.shape, apart_from) ** 2
            return along < _ALONG**2 * state.product(mode.shape, mode.shape)

        if state.neutral:
            self._hold([])
        modes = self.modes(count)
        while all(abs(mode.eigenvalue) <= noise for mode in modes.values()):
            if count > _MOST_NEUTRAL:
                raise ConvergenceError("too many changes of the state cost no energy")
            modes = self.modes(count := 2 * count)
        if not (shapes := [mode.shape for mode in modes.values() if is_neutral(mode)]):
            return modes
        self._hold(shapes)
        return self.modes(_WATCHED_MODES)

    def _hold(self, shapes: Sequence[Values]) -> None:
        state = self.state
        self.state = replace(state, neutral=tuple((shape, state.grid) for shape in shapes))
        self._constrain(state.x, [*self._gauge, *(state.system.mass * each for each in shapes)])
        self._count()

    def _count(self) -> None:
        if (index := self._negative_eigenvalues()) is None:
            raise ConvergenceError("the Hessian is singular")
        self.index = index

    def solve(self, right: Values) -> Values:
        system = self.state.system
        return system.unpacked(self.solve_many(system.packed(right)[None])[0]) * system.free

    @property
    def slope(self) -> float:
        """The energy's derivative by u along a branch through the state."""
        return self._by_parameter()[0]

    def bordered(
        self,
        state: Configuration,
        normal: tuple[Values, float] | None = None,
        held: Sequence[Values] = (),
        advance: float | None = None,
    ) -> tuple[Values, float, Floats]:
        """The Newton step from a `state` nearby: that of the values, of u and of the multipliers.

        Args:
            state: On the same cells.
            normal: A row for the values, and an entry for u, to which the step is orthogonal.
                Without it u stays.
            held: More rows to which it is orthogonal. Their forces end the multipliers.
            advance: With it the residual is ignored, and the step has this product with `normal`.
        """
        here, system = self.state, self.state.system
        x = transferred(state.x, state.grid, here.grid)

        def packed(vector: Values) -> Floats:
            carried = transferred(vector, state.grid, here.grid) * system.free
            return system.packed(
                carried if state is here else system.turned_along(carried, x, here.x)
            )

        size = self.matrix.local_size[0]
        rights = np.reshape([packed(state.lagrangian[1]), *map(packed, held)], (-1, size))
        rights[0] *= advance is None
        responses, known = self._solve_freely(rights), len(self._jacobian)
        rows = np.vstack([self._jacobian.reshape(known, size), rights[1:]])
        columns = np.vstack([self._responses if known else rights[:0], responses[1:]])
        violations, count = state.lagrangian[2], len(rows)
        if normal is not None:
            _, response, rates = self._by_parameter()
            rows, columns = np.vstack([rows, packed(normal[0])]), np.vstack([columns, -response])
        matrix = system.comm.allreduce(rows @ columns.T)
        right = system.comm.allreduce(rows @ responses[0])
        right[: len(violations)] -= violations * (advance is None)
        if normal is not None:
            matrix[: len(rates), -1] += rates
            matrix[-1, -1] += normal[1]
            right[-1] += advance or 0
        try:
            mix = np.linalg.solve(matrix, right)
        except np.linalg.LinAlgError:
            raise ConvergenceError("the Hessian is singular") from None
        step = system.unpacked(mix @ columns - responses[0]) * system.free
        step = step if state is here else system.turned_along(step, here.x, x)
        forces = np.append(mix[: len(violations)], mix[known:count])
        return transferred(step, here.grid, state.grid), float(mix[count:].sum()), forces

    def modes(self, count: int, wanted: Sequence[int] = ()) -> dict[int, Mode]:
        """So many modes whose eigenvalues are nearest to −`shift`, and any more that are `wanted`.

        The keys count them from the lowest of all. They are orthonormal in the lumped mass.
        """
        while not set(wanted) <= (found := self._nearest_modes(count, wanted)).keys():
            count *= 2
        return found

    def _by_parameter(self) -> tuple[float, Floats, Floats]:
        """The rates of the energy, of the gradient with the inverse applied, and of violations."""
        if self._rates is None:
            here, system = self.state, self.state.system
            # Inwards, since the range may end where the parameter's values do.
            du = _DIFFERENCE if here.u < 0.5 else -_DIFFERENCE
            self.nudged = there = self.systems.at(here, here.u + du)
            gradient = transferred(there.lagrangian[1], there.grid, here.grid) - here.lagrangian[1]
            self._rates = (
                (there.energy - here.energy) / du,
                self._solve_freely(system.packed(gradient / du)[None])[0],
                (there.lagrangian[2] - here.lagrangian[2]) / du,
            )
        return self._rates

    def _nearest_modes(self, count: int, wanted: Sequence[int]) -> dict[int, Mode]:
        """By block Lanczos on √M H⁻¹ √M. A single vector would miss copies of a multiple mode."""
        system, comm = self.state.system, self.state.system.comm
        root, probe = np.sqrt(system.packed(system.mass * system.free)), system.probe()
        block = [root * system.packed(np.sin(7 * k * probe + k)) for k in range(1, count + 3)]
        basis = images = np.zeros((0, len(root)))
        for _ in range(_MOST_BLOCKS):
            for vector in block:
                for _again in range(2):
                    vector = vector - comm.allreduce(basis @ vector) @ basis
                    vector /= np.sqrt(comm.allreduce(vector @ vector))
                basis = np.vstack([basis, vector])
            block = [*root * self.solve_many(root * basis[len(images) :])]
            images = np.vstack([images, *block])
            products = comm.allreduce(basis @ images.T)
            inverses, mixes = np.linalg.eigh((products + products.T) / 2)
            nearest = np.argsort(-np.abs(inverses))[:count]
            nearest = nearest[np.argsort(1 / inverses[nearest])]
            inverses, mixes = inverses[nearest], mixes[:, nearest].T
            misses = mixes @ images / inverses[:, None] - mixes @ basis
            numbers = self.index - np.sum(inverses < 0) + np.arange(count)
            allowed = np.where(np.isin(numbers, wanted), _CLOSELY, _ROUGHLY)
            if np.all(comm.allreduce(np.sum(misses**2, axis=1)) < allowed**2):
                break
        else:
            raise ConvergenceError("the modes nearest to instability could not be found")
        # One more application takes out what the basis has across the constraints.
        shapes = mixes @ images / inverses[:, None] / np.where(root, root, np.inf)
        modes = zip(numbers.tolist(), 1 / inverses - self.shift, shapes, strict=True)
        return {n: Mode(float(value), False, system.unpacked(v)) for n, value, v in modes}
