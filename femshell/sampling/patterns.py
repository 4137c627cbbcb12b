"""The director m that is imprinted in a flat sheet, as a function of points."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femshell.arrays import Complexes, Floats, in_space
from femshell.errors import InputError
from femshell.field import DirectorField, place_text
from femshell.surfaces.analytic.expression import Expression
from femshell.surfaces.surface import Surface

# In the spacing of a table's points or an image's pixels: how far from them a sheet may reach.
_REACH = 1.5


class Pattern(ABC):
    """A planar director. The `notes` say what was assumed in reading it."""

    name: str
    notes: tuple[str, ...] = ()

    @abstractmethod
    def _angles(self, points: Floats) -> Floats: ...

    def angles(self, points: ArrayLike) -> Floats:
        """Those of m from x, in radians, at `points` (n, 2) or (n, 3) of the flat sheet."""
        points = np.asarray(points, dtype=float)
        return self._angles(in_space(points[:, :2]))

    def __call__(self, points: Floats) -> Floats:
        """m, which has no sign, as (n, 2)."""
        angles = self.angles(points) if len(points) else np.zeros(0)
        if not (is_known := np.isfinite(angles)).all():
            raise InputError(
                f"the pattern {self.name} does not cover the sheet: it gives no angle at "
                f"{place_text(points[is_known.argmin(), :2])}"
            )
        return np.column_stack([np.cos(angles), np.sin(angles)])

    @property
    def definition(self) -> list[Any]:
        """The texts, arrays and functions that make it what it is."""
        return [getattr(self, each.name) for each in fields(self)]  # type: ignore[arg-type]

    def on(self, sheet: Surface) -> "Pattern":
        """As it lies on a flat `sheet`."""
        return self

    def __repr__(self) -> str:
        return f"<pattern {self.name}>"


@dataclass(repr=False, eq=False)
class Formula(Pattern):
    """An angle in x, y, r and phi, which is its name too."""

    name: str

    def __post_init__(self) -> None:
        self.name = Expression(self.name, ("x", "y", "r", "phi")).text

    def _angles(self, points: Floats) -> Floats:
        x, y, _ = points.T
        formula = Expression(self.name, ("x", "y", "r", "phi"))
        angles = formula.evaluate(x=x, y=y, r=np.hypot(x, y), phi=np.arctan2(y, x))
        return np.broadcast_to(angles, len(x))


@dataclass(repr=False, eq=False)
class Function(Pattern):
    """A user's function from points (n, 3) to angles, or to directors (n, 2) or (n, 3)."""

    name: str
    function: Callable[[Floats], Any]

    def _angles(self, points: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(points), dtype=float)
        except Exception as error:
            raise InputError(
                f"the pattern {self.name} failed on an array of points (n, 3), with "
                f"{type(error).__name__}: {error}"
            ) from error
        if values.shape in ((len(points), 2), (len(points), 3)):
            x, y = values.T[:2]
            return np.where(np.hypot(x, y) > 0, np.arctan2(y, x), np.nan)
        if values.shape not in ((), (len(points),)):
            raise InputError(
                f"the pattern {self.name} must give an angle or a director for each of "
                f"{len(points)} points, not an array of shape {values.shape}"
            )
        return np.broadcast_to(values, len(points))


@dataclass(repr=False, eq=False)
class Scattered(Pattern):
    """Angles at some `points` (n, 2). Between them, e^(2iθ) is linear on triangles."""

    name: str
    points: Floats
    values: Floats
    notes: tuple[str, ...] = ()

    def _angles(self, points: Floats) -> Floats:
        tree, reach, linear = self._interpolation
        scaled = self._scaled(points[:, :2])
        distances, nearest = tree.query(scaled)
        doubled = linear(scaled)
        angles = np.where(np.isnan(doubled), self.values[nearest], np.angle(doubled) / 2)
        return np.where(distances <= reach[nearest], angles, np.nan)

    def _scaled(self, points: Floats) -> Floats:
        return (points - self.points[0]) / (np.ptp(self.points, axis=0).max() or 1)

    @cached_property
    def _interpolation(self) -> tuple[Any, Floats, Callable[[Floats], Complexes]]:
        from scipy.interpolate import LinearNDInterpolator
        from scipy.spatial import KDTree, QhullError

        tree = KDTree(points := self._scaled(self.points))
        try:
            linear = LinearNDInterpolator(points, np.exp(2j * self.values))
        except (QhullError, ValueError):
            raise InputError(
                f"the pattern {self.name} does not cover the sheet: its points span no area"
            ) from None
        # The typical longest side of the triangles at a point, which suits points along lines too.
        corners = points[simplices := linear.tri.simplices]
        sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        shortest = np.full(len(points), sides.max())
        np.minimum.at(shortest, simplices, sides[:, None])
        usual = np.median(sides)
        return tree, _REACH * np.clip(shortest, usual, 4 * usual), linear


@dataclass(repr=False, eq=False)
class Raster(Pattern):
    """An image of angles, with NaN where it has none. Between its pixels e^(2iθ) is bilinear.

    The first row of the `values` is the lowest, and its first pixel is centred at the `corner`.
    """

    name: str
    values: Floats
    corner: Floats
    pixel: Floats
    notes: tuple[str, ...] = ()

    @property
    def centres(self) -> Floats:
        """Those of the pixels, as (rows, columns, 2)."""
        rows, columns = np.indices(self.values.shape)
        return self.corner + self.pixel * np.stack([columns, rows], axis=-1)

    def _angles(self, points: Floats) -> Floats:
        from scipy.ndimage import map_coordinates

        doubled, gaps = self._filled
        places = ((points[:, :2] - self.corner) / self.pixel).T[::-1]
        inside = np.clip(places, 0, np.array(gaps.shape)[:, None] - 1)
        misses = map_coordinates(gaps, inside, order=1) + np.hypot(*(places - inside))
        angles = np.angle(map_coordinates(doubled, inside, order=1)) / 2
        return np.where(misses <= _REACH, angles, np.nan)

    @cached_property
    def _filled(self) -> tuple[Complexes, Floats]:
        """e^(2iθ) of the nearest pixel that has an angle, and how far that is."""
        from scipy.ndimage import distance_transform_edt

        gaps, nearest = distance_transform_edt(~np.isfinite(self.values), return_indices=True)
        return np.exp(2j * self.values[tuple(nearest)]), gaps


@dataclass(repr=False, eq=False)
class Image(Pattern):
    """The `values` of a `Raster` that is yet to be placed, with a file's own corner and pixel."""

    name: str
    values: Floats
    placing: Floats | None
    notes: tuple[str, ...] = ()

    def on(self, sheet: Surface) -> Pattern:
        """On the pixels of the sheet's mask, or where the file says, or else just covering it."""
        from femshell.surfaces.flat.outline import bounds

        counts, (low, high) = np.array(self.values.shape[::-1]), bounds(sheet)
        mask = getattr(sheet, "pixels", None)
        if mask is not None and all(mask[2] == counts):
            return self._placed(mask[0], mask[1], "it lies on the pixels of the mask")
        if self.placing is not None:
            corner, pixel = self.placing
            if all(corner - pixel <= low) and all(high <= corner + counts * pixel):
                return self._placed(corner, pixel, "it lies at the file's own coordinates")
        aspect = np.ones(2) if self.placing is None else self.placing[1]
        corner, pixel = covering(sheet, counts, aspect)
        how = f"it is centred on the sheet and just covers it, with pixels of {pixel[0]:.4g}"
        return self._placed(corner, pixel, how)

    def _placed(self, corner: Floats, pixel: Floats, how: str) -> Pattern:
        return Raster(self.name, self.values, corner, pixel, (": ".join([*self.notes, how]),))

    def _angles(self, points: Floats) -> Floats:
        raise InputError(f"the image {self.name} has no place until it lies on a sheet")


def covering(sheet: Surface, counts: np.ndarray, aspect: Floats) -> tuple[Floats, Floats]:
    """The corner and the pixel of an image that is centred on a `sheet` and just covers it."""
    from femshell.surfaces.flat.outline import bounds

    low, high = bounds(sheet)
    pixel = aspect * np.max((high - low) / (counts * aspect))
    return (low + high - (counts - 1) * pixel) / 2, pixel


@dataclass(repr=False, eq=False)
class OfField(Pattern):
    """The director of a whole flat `field`."""

    name: str
    field: DirectorField

    @property
    def definition(self) -> list[Any]:
        return [self.field.points, self.field.director]

    def _angles(self, points: Floats) -> Floats:
        from femshell.sampling.interpolation import interpolate

        field = self.field
        feet = self._mesh.locate(points + [0, 0, field.points[0, 2]])
        corners = field.points[field.triangles[feet.triangle]]
        reach = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1) / 2
        x, y, _ = interpolate(field, feet)[0].T
        return np.where(feet.distance <= reach, np.arctan2(y, x), np.nan)

    @cached_property
    def _mesh(self) -> Any:
        from femshell.sampling.nearest import Locator

        return Locator(self.field.points, self.field.triangles)
