"""Evenly spaced curves along a pattern, by the method of Jobard and Lefer."""

import cmath
import itertools
from collections import defaultdict, deque

import numpy as np

from femshell.arrays import Floats
from femshell.sampling.patterns import Raster
from femshell.surfaces.flat.outline import Outline

# In the spacing: the step, how near two lines may come, and the shortest line.
_STEP, _NEAREST, _SHORTEST = 0.2, 0.55, 1.5
# The cosine of the largest turn in a step. A line ends where it turns more, as at a defect.
_STRAIGHT = 0.9


def director_lines(pattern: Raster, domain: Outline, spacing: float) -> list[Floats]:
    """Each is points (n, 2), and ends on the outline or where it comes near another."""
    tracer, lines = _Tracer(pattern, domain, spacing), []
    centres = pattern.centres.reshape(-1, 2)
    inside = centres[domain.contains(centres)] @ [1, 1j]
    # Each line seeds its neighbours. The pixels fill what those cannot reach.
    seeds, rest = deque[complex](), iter(inside[np.argsort(np.abs(inside - inside.mean()))])
    while (seed := seeds.popleft() if seeds else next(rest, None)) is not None:
        if line := tracer.through(complex(seed)):
            z = np.array(line)
            lines.append(np.column_stack([z.real, z.imag]))
            across = 1j * spacing * np.exp(1j * np.angle(np.gradient(z)))
            seeds.extend(np.column_stack([z + across, z - across])[::3].ravel())
    return lines


class _Tracer:
    """Points are complex numbers. Those of the lines so far are sorted into square bins."""

    def __init__(self, pattern: Raster, domain: Outline, spacing: float) -> None:
        self._pattern, self._domain, self._spacing = pattern, domain, spacing
        self._bins = defaultdict[tuple[int, int], list[complex]](list)

    def through(self, seed: complex) -> list[complex]:
        """A new line, or none if there is no room for one."""
        if self._is_near(seed, 0.98) or not self._is_inside(seed):
            return []
        heading = self._director(seed, 1)
        ahead = self._half(seed, heading)
        is_closed = len(ahead) > 1 and ahead[-1] == seed
        # The other half must keep clear of this one, but for where they join.
        self._keep(ahead[round(1 / _STEP) :])
        line = ahead if is_closed else self._half(seed, -heading)[:0:-1] + ahead
        self._keep(line)
        return line if len(line) * _STEP >= _SHORTEST else []

    def _half(self, seed: complex, heading: complex) -> list[complex]:
        line, step, recent = [seed], _STEP * self._spacing, round(2 / _STEP)
        while True:
            here = line[-1]
            turned = self._director(here + step / 2 * self._director(here, heading), heading)
            there = here + step * turned
            if not (turned / heading).real > _STRAIGHT or self._is_near(there, _NEAREST):
                return line
            if not self._is_inside(there):
                foot = self._domain.project_to_rim(np.array([[there.real, there.imag, 0]]))[0]
                return [*line, complex(*foot[0, :2])]
            if len(line) > recent:
                gaps = np.abs(np.array(line[:-recent]) - there)
                if gaps[0] < step:
                    return [*line, seed]
                if (gaps[recent:] < _NEAREST * self._spacing).any():
                    return line
            line.append(there)
            heading = turned

    def _director(self, z: complex, heading: complex) -> complex:
        m = cmath.exp(1j * self._pattern.angles([[z.real, z.imag]])[0])
        return -m if (m / heading).real < 0 else m

    def _is_inside(self, z: complex) -> bool:
        return bool(self._domain.contains(np.array([[z.real, z.imag]]))[0])

    def _bin(self, z: complex) -> tuple[int, int]:
        return int(z.real // self._spacing), int(z.imag // self._spacing)

    def _keep(self, points: list[complex]) -> None:
        for z in points:
            self._bins[self._bin(z)].append(z)

    def _is_near(self, z: complex, share: float) -> bool:
        (i, j), reach = self._bin(z), share * self._spacing
        bins = itertools.product((i, i - 1, i + 1), (j, j - 1, j + 1))
        return any(abs(z - other) < reach for key in bins for other in self._bins.get(key, ()))
