"""Patterns from tables and images of angles."""

from pathlib import Path

import numpy as np

from femshell.arrays import Floats
from femshell.errors import InputError
from femshell.io.outlines import IMAGES, oriented, read_image
from femshell.io.particles.angles import Convention
from femshell.io.particles.file import RodFile
from femshell.io.text.files import naming, suffix_of
from femshell.io.text.tables import read_table
from femshell.rods import Rods
from femshell.sampling.patterns import Image, Pattern, Scattered

_TABLES = (".csv", ".tsv", ".txt", ".dat", "")
# A table without a header that has more columns is a matrix of angles.
_MOST_COLUMNS = 6


def read_pattern(path: Path, convention: Convention) -> Pattern:
    suffix = suffix_of(path)
    with naming(path):
        if suffix in IMAGES or suffix in _TABLES and _is_matrix(path):
            image = read_image(path)
            if "--pattern" in image.doubts:
                raise InputError("it is in colour, and a pattern's pixels must hold the angles")
            return from_image(path.name, *oriented(image), convention)
    file = RodFile(path, angle_unit=convention.unit, angle_sense=convention.sense)
    return from_rods(path.name, file.last, tuple(file.notes))


def from_rods(name: str, rods: Rods, notes: tuple[str, ...] = ()) -> Pattern:
    x, y, z = rods.directors.T
    *sides, depth = np.ptp(rods.positions, axis=0)
    if depth > 1e-5 * max(sides) or np.abs(z).max() > 0.02:
        raise InputError(f"the pattern {name} is not flat: it must lie in the xy plane")
    return Scattered(name, rods.positions[:, :2], np.arctan2(y, x), notes)


def from_image(name: str, values: Floats, placing: Floats | None, given: Convention) -> Pattern:
    """From `values` whose first row is the lowest. Beyond 2π they are taken for degrees."""
    known = values[np.isfinite(values)]
    if not len(known):
        raise InputError("the image holds no angle")
    largest = np.abs(known).max()
    if not given.unit and (largest > 360 or largest > 180 and (known % 1 == 0).all()):
        raise InputError(
            f"its values reach {largest:g}, and may be grey levels: save the angles themselves, or "
            "say that they are with --angle-unit"
        )
    unit = given.unit or ("degrees" if largest > 6.3 else "radians")
    angles = np.radians(values) if unit == "degrees" else values
    sense = given.sense or "anticlockwise"
    note = f"{name} is read in {unit}, {sense} from x, with its first row at the top"
    return Image(name, angles * (-1 if sense == "clockwise" else 1), placing, (note,))


def _is_matrix(path: Path) -> bool:
    table = read_table(path)
    return not table.names and table.values.shape[1] > _MOST_COLUMNS
