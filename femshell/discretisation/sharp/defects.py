"""Point defects in the chart, and the angle field that winds round them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from femshell.arrays import Complexes, Floats
from femshell.field import Defect
from femshell.surfaces.analytic.chart import Chart


@dataclass(frozen=True)
class ChartDefects:
    """Charges at `centres` in the chart."""

    centres: Complexes
    charges: Floats
    pinned: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.centres)

    def moved_to(self, centres: Complexes) -> "ChartDefects":
        return replace(self, centres=centres)

    def only(self, kept: NDArray[np.bool_]) -> "ChartDefects":
        return ChartDefects(self.centres[kept], self.charges[kept], self.pinned[kept])

    def with_free(self, centres: Complexes, charge: float) -> "ChartDefects":
        return ChartDefects(
            np.append(self.centres, centres),
            np.append(self.charges, np.full(len(centres), charge)),
            np.append(self.pinned, np.zeros(len(centres), dtype=bool)),
        )

    @property
    def suit_the_rim(self) -> bool:
        """Whether the charges sum to 1, as an anchored rim wants."""
        return bool(abs(self.charges.sum() - 1) < 1e-9)

    @property
    def separations(self) -> Floats:
        """Distances in the chart between all pairs, with infinity on the diagonal."""
        distances = np.abs(self.centres[:, None] - self.centres)
        np.fill_diagonal(distances, np.inf)
        return distances

    @property
    def clearances(self) -> Floats:
        """How far each can go before it meets the rim, or a neighbour coming the other way."""
        nearest = self.separations.min(axis=1, initial=np.inf)
        return np.minimum(1 - np.abs(self.centres), nearest / 2)

    def on_surface(self, chart: Chart) -> tuple[Defect, ...]:
        each = zip(self.charges, chart.positions(self.centres).tolist(), self.pinned, strict=True)
        return tuple(Defect(float(q), (x, y, z), bool(pinned)) for q, (x, y, z), pinned in each)


NO_DEFECTS = ChartDefects(np.zeros(0, dtype=complex), np.zeros(0), np.zeros(0, dtype=bool))


class Winding:
    """ψ_s = Σ q arg(d + μd̄) + offset, with d = s − a the step from a defect.

    The shear μ makes d + μd̄ proportional to the step on the surface, so that ψ_s grows evenly
    round a small circle there, and u has little left to correct.
    """

    def __init__(self, defects: ChartDefects, chart: Chart, rotation: float = 0.0) -> None:
        self.defects = defects
        first, second = chart(defects.centres).basis
        self.scales = np.abs(first - 1j * second) / 2
        self.shears = (first + 1j * second) / (first - 1j * second)
        # With this offset, turning the whole field about the axis leaves u as it is.
        self.offset = (1 - defects.charges.sum()) * rotation

    def __call__(self, s: Complexes) -> tuple[Floats, Complexes]:
        """ψ_s, which jumps by multiples of 2π/p on its cuts, and its gradient in the chart."""
        angle = np.full(len(s), self.offset)
        by_first, by_second = np.zeros((2, len(s)))
        for charge, centre, shear in self._each():
            step = s - centre
            step += shear * step.conj()
            angle += charge * np.angle(step)
            inverse = step.conj() * (charge / (step.real**2 + step.imag**2))
            by_first += ((1 + shear) * inverse).imag
            by_second += ((1 - shear) * inverse).real
        return angle, by_first + 1j * by_second

    def on_rim(self, s: Complexes) -> Floats:
        """ψ_s − φΣq, which has no jumps on the rim."""
        angle = np.full(len(s), self.offset)
        for charge, centre, shear in self._each():
            step = s - centre
            angle += charge * (np.angle(step / s) + np.angle(1 + shear * step.conj() / step))
        return angle

    def _each(self) -> "zip[tuple[float, complex, complex]]":
        return zip(self.defects.charges, self.defects.centres, self.shears, strict=True)
