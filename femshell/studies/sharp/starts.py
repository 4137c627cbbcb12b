"""Where a search begins: the user's defects, checked, or seeded guesses."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from femshell.arrays import Complexes
from femshell.discretisation.sharp.defects import NO_DEFECTS, ChartDefects
from femshell.discretisation.sharp.settings import SharpSettings
from femshell.errors import InputError
from femshell.field import Defect
from femshell.frames import direction
from femshell.model.problem import Problem
from femshell.state import State
from femshell.studies.sharp.first_field import GivenField, SharpStart
from femshell.surfaces.analytic.chart import disc_grid, polar
from femshell.surfaces.analytic.graph import Graph
from femshell.surfaces.meshing.disc_mesh import SizeMap

log = logging.getLogger(__name__)

# The cost grows as the cube of their number, so more would seem to hang.
_MOST_DEFECTS = 24
# Between given defects, and to the rim. More refuses sound input; less needs very small cells.
_LEAST_GAP = 1e-3


def pins_of(problem: Problem, surface: Graph) -> tuple[Defect, ...]:
    """The pinned defects, on the surface. Those off the disc are refused later."""
    pins = [defect for defect in problem.defects or () if defect.pinned]
    places = np.array([complex(*pin.position[:2]) for pin in pins], dtype=complex)
    places /= np.maximum(np.abs(places), 1)
    points = surface.chart.positions(surface.chart.below(places))
    return tuple(replace(pin, position=tuple(at)) for pin, at in zip(pins, points, strict=True))


def origin_of(problem: Problem, settings: SharpSettings) -> ChartDefects | SharpStart:
    """The defects that every start has, or the one start."""
    if problem.start is not None:
        return _continued(problem.start, settings)
    return given_defects(settings, problem.defects) if problem.defects else NO_DEFECTS


def _continued(start: State, settings: SharpSettings) -> ChartDefects | SharpStart:
    """A start's field, with its defects set free, if they suit this problem."""
    free = tuple(replace(defect, pinned=False) for defect in start.defects)
    total, is_own = sum(defect.charge for defect in free), start.inputs.get("model") == "directors"
    suits = start.field.symmetry == settings.model.symmetry
    suits &= all(np.hypot(*defect.position[:2]) < 1 - _LEAST_GAP for defect in free)
    suits &= abs(total - 1) < 1e-9 or not settings.rim.is_fixed
    if not suits and is_own:
        raise InputError(
            f"the start's defects sum to {total:g} or lie on the rim, and a fixed rim needs 1 "
            "inside it: the finite model can begin from any field"
        )
    if not suits:
        log.info("the start's defects do not suit this problem: searching afresh")
        return NO_DEFECTS
    defects = given_defects(settings, free) if free else NO_DEFECTS
    if settings.rim.is_fixed and not is_own:
        return defects
    s = disc_grid(SizeMap.LINES // 2)[0].ravel()
    patch = settings.chart(s := s[np.abs(s) < 1])
    phases = direction(patch.in_frame(start.sample(patch.position))) ** settings.model.symmetry
    return SharpStart(defects, detail=GivenField(s, phases))


def given_defects(settings: SharpSettings, given: tuple[Defect, ...]) -> ChartDefects:
    """The user's defects in the chart, with each free one split into single charges."""
    p = settings.model.symmetry
    places = np.array([complex(*defect.position[:2]) for defect in given], dtype=complex)
    turns = np.array([defect.charge * p for defect in given])
    for defect, place, count in zip(given, places, turns, strict=True):
        if round(count) == 0 or abs(count - round(count)) > 0.01:
            raise InputError(
                f"with {p}-fold symmetry a defect's charge is a multiple of 1/{p} other than 0, "
                f"not {defect.charge:g}"
            )
        if abs(place) > 1 - _LEAST_GAP:
            raise InputError(
                f"the defect at ({place.real:g}, {place.imag:g}) is not inside the disc"
            )
    total = np.abs(turns).sum() + abs(p - turns.sum()) * (not settings.rim.is_free)
    if total > _MOST_DEFECTS + 0.5:
        raise InputError(
            f"these charges make {total:.0f} single defects; the limit is {_MOST_DEFECTS}"
        )
    pinned = np.array([defect.pinned for defect in given], dtype=bool)
    defects = ChartDefects(settings.chart.below(places), np.round(turns) / p, pinned)
    if defects.separations.min(initial=1) < _LEAST_GAP:
        raise InputError(
            "two defects are in the same place: give one with the sum of their charges"
        )
    if settings.rim.is_fixed and not pinned.all() and round(turns.sum()) != p:
        raise InputError(
            f"the rim's anchoring needs charges that sum to 1, but these sum to {turns.sum() / p:g}"
        )
    return _split(defects, p)


def _split(defects: ChartDefects, p: int) -> ChartDefects:
    """A free multiple charge is a saddle: it lowers its energy by falling apart."""
    multiple = ~defects.pinned & (np.abs(defects.charges) * p > 1.5)
    result = defects.only(~multiple)
    for j in np.flatnonzero(multiple):
        count = round(abs(defects.charges[j]) * p)
        log.info("the free charge %g splits into %d", defects.charges[j], count)
        ring = defects.clearances[j] / 2 * np.exp(2j * np.pi * np.arange(count) / count)
        result = result.with_free(defects.centres[j] + ring, np.sign(defects.charges[j]) / p)
    return result


@dataclass(frozen=True)
class SharpGuesses:
    """Seeded starts that add `count` single charges, negative if it is, to the `known` defects."""

    settings: SharpSettings
    seed: int
    count: int
    known: ChartDefects = NO_DEFECTS

    def __getitem__(self, number: int) -> SharpStart:
        random = np.random.default_rng([self.seed, abs(self.count), number])
        p = self.settings.model.symmetry
        # The golden ratio spreads any number of angles evenly.
        angle = 2 * np.pi / p * (0.1 + number * 0.618) + 0.01 * random.random()
        ring = number == 0 and not len(self.known)
        centres = self._ring(random) if ring else self._scattered(random)
        return SharpStart(self.known.with_free(centres, np.sign(self.count) / p), angle)

    def _ring(self, random: np.random.Generator) -> Complexes:
        count = abs(self.count)
        turns = random.random() + (np.arange(count) + 0.1 * random.random(count)) / max(count, 1)
        radii = 1 - (0.9 + 0.2 * random.random(count)) / (count + 1)
        return self.settings.chart.below(polar(radii, 2 * np.pi * turns))

    def _scattered(self, random: np.random.Generator) -> Complexes:
        """Anywhere, but more often where Gaussian curvature of their sign draws the defects."""
        survey, grid = self.settings.surface.survey, disc_grid(SizeMap.LINES)[0].ravel()
        mean, deviator = survey.curvature
        pull = np.sign(self.count) * (mean**2 - np.abs(deviator) ** 2) * survey.area
        weights = (np.maximum(pull, 0) + 1) * (np.abs(grid) < 0.85)
        centres = self.known.centres
        for _ in range(abs(self.count)):
            gaps = np.abs(grid[:, None] - centres).min(axis=1, initial=1)
            chances = weights * np.minimum(gaps - 0.04, 0.3).clip(0) ** 2
            centres = np.append(centres, random.choice(grid, p=chances / chances.sum()))
        return centres[len(self.known) :]
