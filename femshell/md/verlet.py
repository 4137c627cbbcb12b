"""Velocity Verlet for the centres, and its constrained form (RATTLE) for the unit axes ℓ.

A molecule's spin is dℓ/dt. The mass is 1.
"""

from femshell.md.compiling import inlined, kernel
from femshell.md.lanes import WIDTH, filled, if_below, sqrt, total
from femshell.md.vectors import Rows, Vector, dot, load, plus_scaled, scaled, store


@inlined
def _across(vector: Vector, axis: Vector) -> Vector:
    return plus_scaled(vector, 0 - dot(vector, axis), axis)


@kernel
def kick_and_move(
    positions: Rows,
    axes: Rows,
    velocities: Rows,
    spins: Rows,
    forces: Rows,
    pulls: Rows,
    step: float,
    inertia: float,
) -> None:
    """Half a kick and a whole move."""
    for group in range(positions.shape[1] // WIDTH):
        velocity = plus_scaled(load(velocities, group), step / 2, load(forces, group))
        store(velocities, group, velocity)
        store(positions, group, plus_scaled(load(positions, group), step, velocity))

        axis = load(axes, group)
        spin = _across(
            plus_scaled(load(spins, group), step / 2 / inertia, load(pulls, group)), axis
        )
        rate2 = dot(spin, spin)
        cosine = sqrt(1 - step * step * rate2)
        turned = plus_scaled(scaled(cosine, axis), step, spin)
        # One Newton step for 1/|ℓ| keeps rounding from adding up.
        store(axes, group, scaled(1.5 - 0.5 * dot(turned, turned), turned))
        store(spins, group, plus_scaled(scaled(cosine, spin), -step * rate2, axis))


@kernel
def kick(
    axes: Rows,
    velocities: Rows,
    spins: Rows,
    forces: Rows,
    pulls: Rows,
    step: float,
    inertia: float,
    limit: float,
) -> tuple[float, float, float]:
    """The second half kick.

    Returns the kinetic energies of moving and of turning, and the number of molecules whose own
    is not below `limit`.
    """
    moving, turning, wild = filled(0), filled(0), filled(0)
    for group in range(axes.shape[1] // WIDTH):
        velocity = plus_scaled(load(velocities, group), step / 2, load(forces, group))
        spin = plus_scaled(load(spins, group), step / 2 / inertia, load(pulls, group))
        spin = _across(spin, load(axes, group))
        store(velocities, group, velocity)
        store(spins, group, spin)
        own_moving, own_turning = 0.5 * dot(velocity, velocity), inertia / 2 * dot(spin, spin)
        moving, turning = moving + own_moving, turning + own_turning
        wild += 1 - if_below(own_moving + own_turning, limit, 1)
    return total(moving), total(turning), total(wild)
