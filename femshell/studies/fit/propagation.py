"""The errors that a fit's unknowns give to the figures of its state, by their linear response."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from femshell.arrays import Floats
from femshell.discretisation.probing.symmetries import Symmetry
from femshell.field import Defect, mean_theta_deg, positions
from femshell.studies.fit.equilibria import Figures
from femshell.studies.fit.residuals import Match
from femshell.studies.report import Errors, Report


@dataclass(frozen=True)
class Response:
    """The derivatives of each term's energy, and of the `defects`' positions, by some unknowns."""

    terms: dict[str, Floats]
    defects: Sequence[Defect]
    velocities: Floats
    """(unknowns, defects, 3)"""

    @classmethod
    def of(
        cls, best: Match, ends: Sequence[tuple[Figures, Figures]], symmetries: Sequence[Symmetry]
    ) -> "Response":
        """By each parameter, whose difference quotient has two `ends`, and then each symmetry."""
        model, places = best.equilibrium.grid.model, positions(best.equilibrium.defects)
        count = len(ends) + len(symmetries)
        terms = {name: np.zeros(count) for pair in ends for end in pair for name in end.terms}
        velocities = np.zeros((count, *places.shape))
        for index, (low, high) in enumerate(ends):
            step = high.coordinates[index] - low.coordinates[index]
            for name, slopes in terms.items():
                slopes[index] = (high.terms.get(name, 0) - low.terms.get(name, 0)) / step
            if len(places) and low.defects and high.defects:
                velocities[index] = (_nearest(high, places) - _nearest(low, places)) / step
        for index, symmetry in enumerate(symmetries, len(ends)):
            velocities[index] = model.length * symmetry.at(model.scaled(places))
        return cls(terms, best.state.defects, best.motion.vectors(velocities))

    def added_to(self, report: Report, covariance: Floats) -> tuple[Errors, dict[str, float]]:
        """The errors of a solve's `report` and of its terms, with the unknowns' in quadrature."""
        count = len(self.velocities)
        variances, axes = np.linalg.eigh(covariance[:count, :count])
        deviations = (axes * np.sqrt(variances.clip(0))).T
        moves = np.tensordot(deviations, self.velocities, axes=1)
        terms = {name: deviations @ slopes for name, slopes in self.terms.items()}
        of_energy = float(np.linalg.norm(sum(terms.values(), np.zeros(count))))
        of_theta = min(math.hypot(*map(self._theta_change_deg, moves)), 90)
        of_positions = np.sqrt(np.sum(moves**2, axis=(0, 2))).max(initial=0)
        own = report.errors
        errors = Errors(
            energy_error=_combined(own.energy_error, of_energy),
            theta_error_deg=_combined(own.theta_error_deg, of_theta),
            position_error=_combined(own.position_error, of_positions),
        )
        of_mesh = own.energy_error or 0.0
        return errors, {name: math.hypot(of_mesh, *terms.get(name, ())) for name in report.terms}

    def _theta_change_deg(self, moves: Floats) -> float:
        """The larger of the changes forwards and back, as Θ has kinks at poles and the equator."""

        def theta(share: float) -> float:
            places = (positions(self.defects) + share * moves).tolist()
            pairs = zip(self.defects, places, strict=True)
            return mean_theta_deg([replace(d, position=tuple(p)) for d, p in pairs]) or 0.0

        # A short step along the tangent keeps to the surface, so that a turn about z changes no Θ.
        return max(abs(theta(share) - theta(0)) for share in (-1e-3, 1e-3)) / 1e-3


def _combined(error: float | None, other: float) -> float | None:
    return None if error is None else math.hypot(error, other)


def _nearest(figures: Figures, places: Floats) -> Floats:
    found = positions(figures.defects)
    return found[KDTree(found).query(places)[1]]
