"""The paper's walls: fixed molecules whose axes lie along the normal.

As they never move, each mobile molecule lists those near it, in its own lane of its group's slots,
and renews the list only when it has itself moved on.
"""

import numpy as np
from numba import prange

from femshell.arrays import Floats, Ints
from femshell.md.cells import Indices, cells_in_reach, sort_into_cells
from femshell.md.compiling import inlined, kernel, threaded_kernel
from femshell.md.groups import FAR_AWAY, as_rows, group_count
from femshell.md.lanes import WIDTH, any_below, filled, gather_vectors, total
from femshell.md.parameters import Parameters
from femshell.md.potential import add_pair, force_and_pull, inverse_powers, pair_energy
from femshell.md.vectors import Rows, dot, load, minus, squared_distance, store, zero

LEEWAY = 0.3

# A site is a row of eight numbers. The last site is far away, and fills the unused slots.
_POSITION, _AXIS = 0, 4


class FrozenWalls:
    def __init__(self, positions: Floats, axes: Floats, parameters: Parameters, count: int) -> None:
        cells = sort_into_cells(as_rows(positions), len(positions))
        sites = np.zeros((len(positions) + 1, 8), dtype=np.float32)
        sites[:-1, _POSITION : _POSITION + 3] = positions[cells.members]
        sites[:-1, _AXIS : _AXIS + 3] = axes[cells.members]
        sites[-1, _POSITION] = -FAR_AWAY
        self._sites = cells.corner, cells.shape, cells.starts, sites
        self._potential = parameters.wall_anisotropy, parameters.cutoff
        self._listed_at = as_rows(np.zeros((count, 3)))
        self._lengths = np.zeros((group_count(count), WIDTH), dtype=np.int64)
        self._make_room(1)

    def forget(self) -> None:
        self._listed_at.fill(FAR_AWAY)

    def set_forces(self, positions: Rows, axes: Rows, forces: Rows, pulls: Rows) -> None:
        while True:
            lists = self._listed_at, self._slots, self._lengths
            if not _set_forces(
                positions, axes, *self._sites, *lists, *self._potential, forces, pulls
            ):
                return
            self._make_room(int(self._lengths.max()) + 4)

    def energy(self, positions: Rows, axes: Rows) -> float:
        """At the positions of the last `set_forces`."""
        return _energy(positions, axes, self._sites[-1], self._slots, *self._potential)

    def _make_room(self, slots: int) -> None:
        unused = len(self._sites[-1]) - 1
        self._slots = np.full((len(self._lengths) * slots, WIDTH), unused, dtype=np.uint32)
        self._lengths.fill(0)
        self.forget()


@inlined
def _list_nearby_sites(
    positions: Rows,
    molecule: int,
    corner: Floats,
    shape: Ints,
    starts: Indices,
    sites: Rows,
    reach: float,
    slots: Indices,
    room: int,
) -> int:
    """Returns the number of sites in reach, even if they had no room."""
    x, y, z = positions[0, molecule], positions[1, molecule], positions[2, molecule]
    i_first, i_stop = cells_in_reach(positions, molecule, molecule + 1, 0, reach, corner, shape)
    j_first, j_stop = cells_in_reach(positions, molecule, molecule + 1, 1, reach, corner, shape)
    k_first, k_stop = cells_in_reach(positions, molecule, molecule + 1, 2, reach, corner, shape)
    first_slot, lane, found = molecule // WIDTH * room, np.uint64(molecule % WIDTH), 0
    for i in range(i_first, i_stop):
        for j in range(j_first, j_stop):
            column = (i * shape[1] + j) * shape[2]
            for site in range(starts[column + k_first], starts[column + k_stop]):
                dx, dy, dz = x - sites[site, 0], y - sites[site, 1], z - sites[site, 2]
                # Noting every site's number and keeping some spares a branch.
                slots[np.uint64(first_slot + min(found, room - 1)), lane] = site
                found += dx * dx + dy * dy + dz * dz < np.float32(reach * reach)
    return found


@inlined
def _renew_strays(
    positions: Rows,
    group: int,
    corner: Floats,
    shape: Ints,
    starts: Indices,
    sites: Rows,
    listed_at: Rows,
    slots: Indices,
    lengths: Ints,
    reach: float,
    room: int,
) -> None:
    for lane in range(WIDTH):
        molecule, moved2 = group * WIDTH + lane, 0.0
        for axis in range(3):
            moved2 += (positions[axis, molecule] - listed_at[axis, molecule]) ** 2
        if moved2 > LEEWAY * LEEWAY:
            found = _list_nearby_sites(
                positions, molecule, corner, shape, starts, sites, reach, slots, room
            )
            for stale in range(found, min(max(found + 1, lengths[group, lane]), room)):
                slots[group * room + stale, lane] = len(sites) - 1
            lengths[group, lane] = found
            for axis in range(3):
                listed_at[axis, molecule] = positions[axis, molecule]


@threaded_kernel
def _set_forces(
    positions: Rows,
    axes: Rows,
    corner: Floats,
    shape: Ints,
    starts: Indices,
    sites: Rows,
    listed_at: Rows,
    slots: Indices,
    lengths: Ints,
    anisotropy: float,
    cutoff: float,
    forces: Rows,
    pulls: Rows,
) -> int:
    """Returns the number of groups that need more slots, and whose forces are therefore wrong."""
    room, reach, cramped = len(slots) // len(lengths), cutoff + LEEWAY, 0
    for index in prange(len(lengths)):
        group = np.int64(index)
        here, axis, sums = load(positions, group), load(axes, group), (zero(), zero())
        if any_below(LEEWAY * LEEWAY, squared_distance(here, load(listed_at, group))):
            _renew_strays(
                positions,
                group,
                corner,
                shape,
                starts,
                sites,
                listed_at,
                slots,
                lengths,
                reach,
                room,
            )
        longest = 0
        for lane in range(WIDTH):
            longest = max(longest, lengths[group, lane])
        cramped += longest >= room
        first = group * room
        apart = minus(here, gather_vectors(sites, _POSITION, slots, first))
        powers = inverse_powers(dot(apart, apart), cutoff)
        for slot in range(first, first + min(longest, room - 1)):
            normal = gather_vectors(sites, _AXIS, slots, slot)
            sums = add_pair(sums, powers, apart, axis, normal, anisotropy, cutoff)
            apart = minus(here, gather_vectors(sites, _POSITION, slots, slot + 1))
            powers = inverse_powers(dot(apart, apart), cutoff)
        force, pull = force_and_pull(sums, anisotropy)
        store(forces, group, force)
        store(pulls, group, pull)
    return cramped


@kernel
def _energy(
    positions: Rows, axes: Rows, sites: Rows, slots: Indices, anisotropy: float, cutoff: float
) -> float:
    groups = positions.shape[1] // WIDTH
    room, energy = len(slots) // groups, 0.0
    for group in range(groups):
        here, axis, energies = load(positions, group), load(axes, group), filled(0)
        for slot in range(group * room, (group + 1) * room):
            distance2 = squared_distance(here, gather_vectors(sites, _POSITION, slots, slot))
            cosine = dot(axis, gather_vectors(sites, _AXIS, slots, slot))
            energies += pair_energy(distance2, cosine, anisotropy, cutoff)
        energy += total(energies)
    return energy
