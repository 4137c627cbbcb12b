"""The angle field with which a descent begins on a new mesh."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from femshell.algorithms.minimise.newton import Newton
from femshell.arrays import Complexes, Floats, Ints
from femshell.discretisation.sharp.defects import ChartDefects
from femshell.discretisation.sharp.energy import SharpEnergy
from femshell.discretisation.sharp.layout import MeshMotion


@dataclass(frozen=True)
class AngleOffset:
    """How far u had `turned` from the smoothest field, at some `places` of an earlier mesh.

    Where the energy turns u far, it has several minima for the same defects. A new mesh must go
    on with the same one, or the descent would not keep going down.
    """

    places: Complexes
    turned: Floats

    def at(self, places: Complexes) -> Floats:
        distances, nearest = _nearest(self.places, places, 4)
        return np.average(self.turned[nearest], axis=1, weights=1 / (distances + 1e-14))


@dataclass(frozen=True)
class GivenField:
    """A given field's e^{ipψ} at some `places` of the chart."""

    places: Complexes
    phases: Complexes

    def offset(self, energy: SharpEnergy, u: Floats) -> AngleOffset:
        """How far it is turned from the field `u`, with the jumps of its angle taken out."""
        from scipy.sparse import coo_array, csgraph  # slow to import

        p, places = energy.settings.model.symmetry, self.places
        angles = energy.winding(places)[0] + AngleOffset(energy.level.dof_places(), u).at(places)
        relative = self.phases * np.exp(-1j * p * angles)
        # The path of the gentlest changes keeps away from the defects.
        tails, heads = np.arange(len(places)).repeat(9), _nearest(places, places, 9)[1].ravel()
        changes = np.abs(np.angle(relative[heads] * relative[tails].conj())) + 1e-9
        tree = csgraph.minimum_spanning_tree(coo_array((changes, (tails, heads))))
        order, parents = csgraph.breadth_first_order(tree, 0, directed=False)
        turned, steps = np.angle(relative), np.angle(relative * relative[parents.clip(0)].conj())
        for node in order[1:]:
            turned[node] = turned[parents[node]] + steps[node]
        on_rim = turned[np.abs(places) > 0.95].mean()
        return AngleOffset(places, (turned - 2 * np.pi * round(on_rim / (2 * np.pi))) / p)


@dataclass(frozen=True)
class SharpStart:
    """The first defects, the mean angle where the rim does not fix it, and more of the field."""

    defects: ChartDefects
    angle: float = 0.0
    detail: AngleOffset | GivenField | None = None

    def field(self, energy: SharpEnergy, smooth: Floats) -> Floats:
        """u, given the `smooth`est one."""
        if self.detail is None:
            return smooth
        given = self.detail
        offset = given if isinstance(given, AngleOffset) else given.offset(energy, smooth)
        return smooth + offset.at(energy.level.dof_places()) * energy.free


def smoothest(newton: Newton, angle: float) -> Floats:
    """The u of least isotropic elastic energy that suits the rim, or else has the mean `angle`."""
    energy = newton.objective
    assert isinstance(energy, SharpEnergy)
    rim, defects = energy.settings.rim, energy.level.layout.defects
    energy.place(MeshMotion(0 * defects.centres))
    energy.hold_rim(not rim.is_free and defects.suit_the_rim)
    energy.restrict(energy.settings.isotropic_terms)
    u = energy.imposed(np.full(energy.level.count, angle))
    newton.hessian.assemble(u, energy.least_shift)
    u -= newton.hessian.solve(energy.gradient(u))
    energy.hold_rim(rim.is_fixed)
    energy.restrict(None)
    return u


def _nearest(known: Complexes, places: Complexes, count: int) -> tuple[Floats, Ints]:
    old, new = (s.view(float).reshape(-1, 2) for s in (known, places))
    return KDTree(old).query(new, k=count)
