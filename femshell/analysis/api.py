"""Director fields and defects from users' own rods."""

import contextlib
import dataclasses
import numbers
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femshell.analysis.averaging import Averaging
from femshell.analysis.measurement import Measurement
from femshell.analysis.placement import Known, Placement
from femshell.analysis.sampling import Sample
from femshell.analysis.tracking import FittedSurface, GivenSurface, OwnSurface, Tracker
from femshell.analysis.trajectory import measure, peek
from femshell.arrays import dot
from femshell.errors import InputError, brief, whole
from femshell.field import Defect
from femshell.io.particles.file import RodFile
from femshell.io.results.report import json_value
from femshell.io.surfaces import read_surface
from femshell.rods import Rods
from femshell.state import State
from femshell.surfaces.surface import Surface


def analyze(
    source: str | os.PathLike[str] | ArrayLike,
    directors: ArrayLike | None = None,
    *,
    surface: Surface | str | os.PathLike[str] | None = None,
    scale: float | None = None,
    centre: ArrayLike | None = None,
    average: str = "auto",
    radius: float | None = None,
    cap: float | None = None,
    skip: int | None = None,
    types: int | str | Sequence[int | str] = (),
    columns: Sequence[str] = (),
    axis: str | None = None,
    angle_unit: str | None = None,
    angle_sense: str | None = None,
) -> State:
    """The director field and the defects of rods that lie on a shell or in a plane.

    Args:
        source: A LAMMPS dump, an extended XYZ, GSD or MATLAB file, a table, or a VTK or PLY mesh.
            Or the positions: (rods, 3), (rods, 2) in a plane, or either for each frame.
        directors: With positions, an array like them.
        surface: The shell's shape. By default a mesh's own, or one reconstructed from the points.
        scale: The length of the `surface`'s unit in the positions' units. By default it is fitted.
        centre: Where the `surface`'s origin lies among the positions. By default it is fitted.
        average: "caps", "distance" or "auto".
        radius: The distance to average over, in the positions' units.
        cap: The angle of the paper's caps, in degrees.
        skip: How many frames to drop at the start. By default, those not yet in equilibrium.
        types: The types of particle to read from a file.
        columns: The name of an angle or a vector, those of a vector's components, or those of a
            quaternion's w, x, y and z.
        axis: The rod's long axis, "x", "y" or "z", in the frame that the quaternion turns.
        angle_unit: "degrees" or "radians", for a file of angles.
        angle_sense: "anticlockwise", from +x towards +y, or "clockwise".
    """
    averaging = Averaging.checked(average, radius, cap)
    skip = None if skip is None else whole("skip", skip, 0, 10**12)
    known = Known.checked(centre, scale)
    if surface is None and not known.free.all():
        raise InputError("a scale or a centre places a surface among the points: give --surface")
    shell = None if surface is None else read_surface(surface)
    reading: dict[str, Any] = {
        "types": _words("types", types),
        "columns": _words("columns", columns.split() if isinstance(columns, str) else columns),
        "axis": axis,
        "angle_unit": angle_unit,
        "angle_sense": angle_sense,
    }
    inputs = {"average": average, "radius": radius, "cap": cap, "skip": skip} | reading
    inputs |= {"scale": known.scale, "centre": known.centre}
    frames: Iterable[Rods]
    tracker: Tracker | None = None
    if isinstance(source, str | os.PathLike):
        if directors is not None:
            raise InputError("a file holds its own directors; give a surface as surface=...")
        frames = file = RodFile(source, **reading)
        last, notes, inputs["file"] = file.last, file.notes, file.path.name
        if file.is_mesh and known.free.all():
            with contextlib.suppress(InputError):  # a cloud of points, or a grid
                own = read_surface(file.path)
                if shell is None or _have_one_mesh(shell, own):
                    shell, tracker = shell or own, OwnSurface(shell or own, last, averaging)
    else:
        if any(value is not None and value != [] for value in map(json_value, reading.values())):
            raise InputError(f"{', '.join(reading)} are for files, not for arrays")
        frames, notes = _from_arrays(source, directors)
        last = frames[-1]
    if tracker is None and shell:
        tracker = GivenSurface(shell, last, averaging, known)
    tracker = tracker or FittedSurface(last, averaging)
    notes += _check_tangency(tracker(last), len(last))
    result = _followed(peek(frames, skip)[1], tracker, skip)
    figures = result.figures | {"notes": notes + tracker.notes() + result.figures["notes"]}
    inputs = json_value({"surface": shell and shell.name} | inputs)
    result = dataclasses.replace(
        result, surface=shell, inputs=inputs, figures=figures, known=tracker.known
    )
    return _in_file_coordinates(result, tracker.placement)


def _have_one_mesh(one: Surface, other: Surface) -> bool:
    return np.array_equal(one.record().get("points", ()), other.record().get("points", [0]))


def _words(name: str, given: object) -> list[str]:
    """One name or number, or several, as text."""
    if given is None:
        return []
    words = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(word, str | numbers.Integral) for word in words):
        raise InputError(f"the {name} must be names or whole numbers, not {brief(given)}")
    return list(map(str, words))


def _from_arrays(positions: Any, directors: Any) -> tuple[list[Rods], list[str]]:
    if directors is None:
        raise InputError("give a file, or both positions and directors")
    try:
        is_trajectory = np.ndim(np.asarray(positions, dtype=object)[0]) == 2
        if is_trajectory and len(positions) != len(directors):
            raise InputError(
                f"there are {len(positions)} frames of positions but {len(directors)} of directors"
            )
    except (LookupError, TypeError, ValueError):
        raise InputError("positions and directors must be arrays of shape (rods, 3)") from None
    pairs = (
        list(zip(positions, directors, strict=True)) if is_trajectory else [(positions, directors)]
    )
    frames = [Rods.checked(*pair) for pair in pairs]
    missing = len(pairs[-1][0]) - len(frames[-1])
    return frames, [f"Left out for lack of a direction or a position: {missing} rods."] * bool(
        missing
    )


def _followed(frames: Iterable[Rods], tracker: Tracker, skip: int | None) -> Measurement:
    number = skip or 0

    def sample(rods: Rods) -> Sample:
        nonlocal number
        number += 1
        try:
            return tracker(rods)
        except InputError as error:
            raise InputError(f"frame {number}: {error} (--skip {number} starts after it)") from None

    return measure(frames, sample, None, skip)


def _check_tangency(sample: Sample, count: int) -> list[str]:
    """Refuse rods that do not lie in the surface, and note how many of `count` are off it."""
    rods, grid = sample.rods, sample.sampler.average.grid
    normals = grid.normals[grid.tree.query(rods.positions)[1]]
    if np.mean(dot(rods.directors, normals) ** 2) > 0.6:
        raise InputError(
            "the directions stand on the surface instead of lying in it: if they are normals or "
            "a wall's, choose others with --columns, --axis or --types"
        )
    strays = count - len(rods)
    return [f"Left out as far from the shell: {strays} rods of the last frame."] * bool(strays)


@dataclasses.dataclass(frozen=True)
class CentredDefect(Defect):
    """A defect on a shell whose centre is not the origin."""

    centre: tuple[float, ...] = (0.0, 0.0, 0.0)

    @property
    def theta_deg(self) -> float:
        x, y, z = np.subtract(self.position, self.centre)
        return Defect(self.charge, (x, y, z)).theta_deg


def _in_file_coordinates(result: Measurement, placement: Placement) -> Measurement:
    centre, scale = placement.centre.tolist(), placement.scale
    figures: dict[str, Any] = result.figures | {"centre": centre, "scale": scale}
    if placement.is_identity:
        return dataclasses.replace(result, figures=figures)
    if "radius" in figures["averaging"]:
        figures["averaging"] = figures["averaging"] | {
            "radius": figures["averaging"]["radius"] * scale
        }
    field = dataclasses.replace(
        result.field,
        points=placement.to_file(result.field.points),
        values=result.field.values | {"area": result.field.values["area"] * scale**2},
    )
    defects = []
    for defect in result.defects:
        x, y, z = placement.to_file(np.array(defect.position)).tolist()
        defects.append(CentredDefect(defect.charge, (x, y, z), centre=tuple(centre)))
    rods = Rods(placement.to_file(result.rods.positions), result.rods.directors)
    # The surface as given no longer lies where the field does.
    return dataclasses.replace(
        result, field=field, defects=tuple(defects), surface=None, figures=figures, rods=rods
    )
