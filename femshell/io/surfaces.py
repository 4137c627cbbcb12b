"""From the way a user names a surface to the surface."""

import difflib
import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path

from femshell.errors import InputError, finite
from femshell.io.text import existing_file, plain, shown, suffix_of
from femshell.surfaces.surface import Surface

_log = logging.getLogger(__name__)

_SPELLINGS = {
    "hemiellipsoid": "hemiellipsoid:ETA",
    "ellipsoid": "ellipsoid:ETA or ellipsoid:A,B,C",
    "torus": "torus:RATIO",
    "disc": "disc",
    "revolution": "revolution:FILE",
}
_OTHER_NAMES = {
    "sphere": "ellipsoid:1",
    "hemisphere": "hemiellipsoid:1",
    "spheroid": "ellipsoid:ETA",
    "hemispheroid": "hemiellipsoid:ETA",
    "plane": "disc",
}


def read_surface(
    surface: str | os.PathLike[str] | Surface,
    *,
    smooth: float | None = None,
    pixel_size: float | Sequence[float] | None = None,
    height_scale: float | None = None,
) -> Surface:
    """The surface that the command line would make of `surface`: a shape, a formula or a file.

    The other arguments are for height maps. `pixel_size` (one number, or one each for x and y)
    and `height_scale` (the height that a value of 1 stands for) replace what the file says.
    `smooth` is the standard deviation of a Gaussian. All are in the unit of x and y.
    """
    if not isinstance(surface, str | os.PathLike | Surface):
        raise InputError(f"a surface is a name, a path or a Surface, not {type(surface).__name__}")
    named = _named_shape(surface) if isinstance(surface, str) else surface
    if named is None or isinstance(named, os.PathLike):
        path = existing_file(named or str(surface))
        return _from_file(path, smooth, pixel_size, height_scale)
    _refuse_map_options(named.name, smooth, pixel_size, height_scale)
    return named


def _refuse_map_options(name: str, *options: object) -> None:
    for flag, value in zip(("--smooth", "--pixel-size", "--height-scale"), options, strict=True):
        if value is not None:
            raise InputError(f"{flag} is for height maps, and {name} is not one")


def _named_shape(text: str) -> Surface | None:
    """The shape or formula that `text` spells, or None if it names a file."""
    head, colon, tail = text.strip().partition(":")
    kind = re.sub(r"[\s_-]", "", head.lower()).replace("disk", "disc")
    exists = os.path.isfile(Path(text))  # noqa: PTH113  (Path.is_file raises on long names)
    if exists and (kind not in _SPELLINGS or suffix_of(Path(text))):
        return None
    if formula := re.fullmatch(r"\s*z\s*=(.*)", text, re.IGNORECASE | re.DOTALL):
        from femshell.surfaces.graph import Graph

        return Graph(plain(formula[1]).strip().lower())
    if kind == "revolution" and tail.strip():
        from femshell.io.profiles import read_profile
        from femshell.surfaces.revolution import Revolution

        path = existing_file(tail.strip())
        return Revolution(read_profile(path), name=f"revolution:{path.name}")
    if kind in _SPELLINGS:
        return _shape(kind, tail.strip(), text)
    if colon or not suffix_of(Path(text)) or re.search(r"[*^=]", text):
        _refuse_misspelling(text)
    return None


def _shape(kind: str, parameters: str, text: str) -> Surface:
    words = re.split(r"\s*[,;]\s*|\s+", re.sub(r"\s*/\s*", "/", parameters)) if parameters else []
    allowed = {"disc": (0,), "ellipsoid": (1, 3), "revolution": ()}.get(kind, (1,))
    if len(words) not in allowed:
        hint = ", with a decimal point" if re.fullmatch(r"\d+,\d+", parameters) else ""
        raise InputError(f"cannot read {shown(text)}: write {_SPELLINGS[kind]}{hint}")
    numbers = [_fraction(f"the parameter of {kind}", word) for word in words]
    if kind == "torus":
        from femshell.surfaces.torus import Torus

        return Torus(*numbers)
    if kind == "ellipsoid":
        from femshell.surfaces.ellipsoid import Ellipsoid

        return Ellipsoid(*numbers)
    from femshell.surfaces.graph import Disc, Hemiellipsoid

    return Hemiellipsoid(*numbers) if numbers else Disc()


def _fraction(name: str, word: str) -> float:
    above, slash, below = plain(word).partition("/")
    denominator = finite(name, below) if slash else 1.0
    if denominator == 0:
        raise InputError(f"{name} must be a finite number, not {word}")
    return finite(name, above) / denominator


def _refuse_misspelling(text: str) -> None:
    """Say what was probably meant by `text`, which names no file. A plain path passes."""
    if not text.strip():
        raise InputError("the surface's name is empty")
    if os.path.exists(text):  # noqa: PTH110
        return
    word = re.match(r"\s*([a-z]*)", text.lower())[1]  # type: ignore[index]
    names = _SPELLINGS | _OTHER_NAMES
    if close := difflib.get_close_matches(word, names, n=1, cutoff=0.75):
        advice = f"did you mean {names[close[0]]}?"
    elif re.search(r"[*^=(]", text):
        advice = 'write a formula as "z=EXPRESSION"'
    elif "/" in text or "\\" in text:
        return
    else:
        advice = f'the shapes are {", ".join(_SPELLINGS.values())} and "z=EXPRESSION"'
    raise InputError(f"{shown(text)} is neither a file nor a known surface: {advice}")


def _from_file(
    path: Path,
    smooth: float | None,
    pixel_size: float | Sequence[float] | None,
    height_scale: float | None,
) -> Surface:
    from femshell.io.height_maps import read_height_map
    from femshell.io.meshes import MESH_SUFFIXES, read_mesh
    from femshell.surfaces.mending import mend
    from femshell.surfaces.sampled import SampledSurface

    if suffix_of(path) in MESH_SUFFIXES:
        _refuse_map_options(path.name, smooth, pixel_size, height_scale)
        points, faces, notes = read_mesh(path)
    else:
        points, faces, notes = read_height_map(path, smooth, pixel_size, height_scale)
    try:
        mesh, mended = mend(points, faces)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    for note in notes + mended:
        _log.info("%s: %s", path.name, note)
    return SampledSurface(mesh, path.name, tuple(notes + mended))
