"""Moving the defects downhill, with the angle field relaxed at every step.

Derivatives by the defects' positions are differences of the discrete energy itself, so they
agree with it exactly, whatever the surface, the constants or the rim.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from femshell.arrays import Floats
from femshell.errors import ConvergenceError
from femshell.solvers.sharp.coordinates import Coordinates
from femshell.solvers.sharp.layout import Motion
from femshell.solvers.sharp.level import Level

FLAT_CURVATURE = 1e-3
"""Below this, and with no slope to speak of, a mode is taken for a symmetry."""

_FLAT_SLOPE = 1e-6
_SETTLED = 2e-7  # the energy that a last step may still gain
_HESSIAN_STEP, _GRADIENT_STEP = 3e-4, 2e-5
_FAR = 0.2  # from the minimum
_HESSIAN_RANGE = 0.1  # how far from where it was computed a Hessian is trusted


@dataclass
class Position:
    """The point `z`, with the Hessian there and the `responses` ∂u/∂z of the relaxed field."""

    z: Floats
    hessian: Floats
    responses: Floats


class Descent:
    """A trust-region Newton method in z, on a level whose u is relaxed."""

    def __init__(self, level: Level, known: Position | None = None) -> None:
        """With a `known` position from a coarser level, its Hessian is only updated."""
        self.level = level
        self.coordinates = Coordinates(level.layout.defects)
        self._exact = known is None
        count = len(self.coordinates)
        self.position = known or Position(
            np.zeros(count), np.zeros((count, count)), np.zeros((count, len(level.u.x.array)))
        )
        self.energy = level.newton.energy()
        self._hessian_at = np.full(count, np.inf)

    def settle(self, reach: float, strain: float) -> Motion | None:
        """Reach a minimum, or return where to go on from when the mesh would `strain` more."""
        here, u = self.position, self.level.u.x.array
        if not len(here.z):
            return None
        if self._exact and (onward := self._slide(reach)) is not None:
            return onward
        gradient = self._differentiate()
        for _ in range(100):
            step = trust_step(gradient, here.hessian, reach * np.sqrt(len(here.z) / 2))
            step /= max(1, self.coordinates.extent(step) / reach)
            motion = self.coordinates.motion(here.z + step)
            if self.level.layout.strain(motion) > strain:
                return motion
            gain = -(gradient + here.hessian @ step / 2) @ step
            last = gain < _SETTLED and np.linalg.norm(step) < _HESSIAN_RANGE
            before = u.copy()
            self._go(here.z + step, before + step @ here.responses)
            if not last:
                self.level.newton.minimise()
            energy = self.level.newton.energy()
            if not last and not energy < self.energy:
                self._go(here.z, before)
                reach = float(np.linalg.norm(step)) / 4 / np.sqrt(len(step) / 2)
                continue
            here.z, self.energy = here.z + step, energy
            if last:
                if reach < 1e-3 and np.linalg.norm(gradient) > 1e-2:
                    break
                return None
            old_gradient, gradient = gradient, self._differentiate()
            if not self._exact:
                here.hessian = secant_update(here.hessian, step, gradient - old_gradient)
        raise ConvergenceError("the defects do not come to rest")

    def _slide(self, reach: float) -> Motion | None:
        """Where to go if the forces are so large that a Hessian would be wasted on them."""
        u, charges = self.level.u.x.array.copy(), self.level.layout.defects.charges
        # A charge at distance 1 from its like has a Hessian of this order.
        step = -self._gradient(u) / (3 * np.pi * np.min(charges**2))
        self.level.u.x.array[:] = u
        if (extent := self.coordinates.extent(step)) < _FAR or reach < 2 * _FAR:
            return None
        return self.coordinates.motion(step * min(1.5, reach / extent))

    def _go(self, z: Floats, u: Floats) -> None:
        self.level.u.x.array[:] = u
        self.level.place(self.coordinates.motion(z))

    def _differentiate(self) -> Floats:
        """The gradient. This leaves the level displaced, though with its u as it was."""
        here, u = self.position, self.level.u.x.array.copy()
        if self._exact and np.linalg.norm(here.z - self._hessian_at) > _HESSIAN_RANGE:
            gradient = self._gradient_and_hessian(u)
        else:
            gradient = self._gradient(u)
        self.level.u.x.array[:] = u
        return gradient

    def _gradient(self, u: Floats) -> Floats:
        """Forward differences along the valley, less their error from its known curvature."""
        here, rises = self.position, []
        for step in _GRADIENT_STEP * np.eye(len(here.z)):
            self._go(here.z + step, u + step @ here.responses)
            rises.append(self.level.newton.energy() - self.energy)
        return np.array(rises) / _GRADIENT_STEP - _GRADIENT_STEP / 2 * np.diag(here.hessian)

    def _gradient_and_hessian(self, u: Floats) -> Floats:
        """The Hessian at fixed u, less what the field gains by following: a Schur complement."""
        here, newton, h = self.position, self.level.newton, _HESSIAN_STEP
        steps = h * np.eye(len(here.z))

        def rise(step: Floats) -> float:
            self._go(here.z + step, u)
            return newton.energy() - self.energy

        ahead, behind, forces = np.empty(len(steps)), np.empty(len(steps)), []
        for k, step in enumerate(steps):
            ahead[k], residual = rise(step), newton.residual()
            on_rim = self.level.u.x.array.copy()
            behind[k] = rise(-step)
            here.responses[k] = (on_rim - self.level.u.x.array) / (2 * h)
            forces.append((residual - newton.residual()) / (2 * h))
        hessian = np.diag(ahead + behind)
        for j, k in itertools.combinations(range(len(steps)), 2):
            hessian[j, k] = hessian[k, j] = rise(steps[j] + steps[k]) - ahead[j] - ahead[k]
        inside = -np.array([newton.solve(force) for force in forces])
        here.responses += inside
        following = np.array(forces) @ inside[:, : len(forces[0])].T
        here.hessian = hessian / h**2 + self.level.comm.allreduce(following + following.T) / 2
        self._hessian_at = here.z
        return (ahead - behind) / (2 * h)


def trust_step(gradient: Floats, hessian: Floats, reach: float) -> Floats:
    """A step of length up to `reach` that goes down every slope and off every ridge."""
    curvatures, modes = np.linalg.eigh(hessian)
    slopes = gradient @ modes
    slopes[(np.abs(curvatures) < FLAT_CURVATURE) & (np.abs(slopes) < _FLAT_SLOPE)] = 0
    ridge = curvatures < -FLAT_CURVATURE
    slopes[ridge] += np.copysign(-curvatures * reach, slopes)[ridge]
    damping = 1e-6
    while np.linalg.norm(step := slopes / (np.abs(curvatures) + damping)) > reach:
        damping *= 1.3
    return -modes @ step


def secant_update(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """The symmetric rank-one update, skipped where it would be mostly noise."""
    miss = change - hessian @ step
    if abs(miss @ step) < 0.1 * np.linalg.norm(miss) * np.linalg.norm(step) + 1e-10:
        return hessian
    return hessian + np.outer(miss, miss) / (miss @ step)
