"""What the mobile molecules do to each other."""

import numpy as np
from numba import prange

from femshell.arrays import Ints
from femshell.md.cells import Indices
from femshell.md.compiling import inlined, kernel, threaded_kernel
from femshell.md.lanes import WIDTH, Lanes, filled, if_below, total
from femshell.md.potential import add_pair, force_and_pull, inverse_powers, pair_energy
from femshell.md.vectors import (
    Rows,
    dot,
    load,
    minus,
    plus,
    repeated,
    squared_distance,
    store,
    zero,
)


@inlined
def _without_self(distance2: Lanes, cutoff: float) -> Lanes:
    """Within its own group a molecule meets itself. That pair is put out of range."""
    return distance2 + if_below(distance2, 1e-30, 2 * cutoff * cutoff)


@threaded_kernel
def add_mutual_forces(
    positions: Rows,
    axes: Rows,
    lists: Indices,
    counts: Ints,
    anisotropy: float,
    cutoff: float,
    forces: Rows,
    pulls: Rows,
) -> None:
    """Each group sums over its own list, so the result is the same on any number of threads."""
    for index in prange(len(counts)):
        group = np.int64(index)
        here, axis, sums = load(positions, group), load(axes, group), (zero(), zero())
        for own in range(group * WIDTH, (group + 1) * WIDTH):
            apart = minus(here, repeated(positions, own))
            powers = inverse_powers(_without_self(dot(apart, apart), cutoff), cutoff)
            sums = add_pair(sums, powers, apart, axis, repeated(axes, own), anisotropy, cutoff)
        # The processor would stall on each division, so distances are found two entries ahead.
        powers = inverse_powers(
            squared_distance(here, repeated(positions, lists[group, 0])), cutoff
        )
        next_distance2 = squared_distance(here, repeated(positions, lists[group, 1]))
        for entry in range(counts[group]):
            other, ahead = lists[group, entry], lists[group, np.uint64(entry + 2)]
            apart = minus(here, repeated(positions, other))
            sums = add_pair(sums, powers, apart, axis, repeated(axes, other), anisotropy, cutoff)
            powers = inverse_powers(next_distance2, cutoff)
            next_distance2 = squared_distance(here, repeated(positions, ahead))
        force, pull = force_and_pull(sums, anisotropy)
        store(forces, group, plus(load(forces, group), force))
        store(pulls, group, plus(load(pulls, group), pull))


@kernel
def mutual_energy(
    positions: Rows, axes: Rows, lists: Indices, counts: Ints, anisotropy: float, cutoff: float
) -> float:
    energy = 0.0
    for group in range(len(counts)):
        here, axis, energies = load(positions, group), load(axes, group), filled(0)
        for entry in range(-WIDTH, counts[group]):
            other = np.int64(lists[group, entry]) if entry >= 0 else (group + 1) * WIDTH + entry
            distance2 = _without_self(squared_distance(here, repeated(positions, other)), cutoff)
            energies += pair_energy(distance2, dot(axis, repeated(axes, other)), anisotropy, cutoff)
        energy += total(energies)
    return energy / 2
