"""From the way a user names a flat sheet to that sheet."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from femshell.errors import InputError
from femshell.io import outlines
from femshell.io.surfaces import SurfaceLike, read_samples, read_surface
from femshell.io.text.files import existing_file, naming, suffix_of
from femshell.surfaces.analytic.developable import Annulus
from femshell.surfaces.analytic.graph import Disc, Graph
from femshell.surfaces.flat.outline import Outline
from femshell.surfaces.surface import Surface, TriangleMesh


def read_sheet(given: SurfaceLike, **options: Any) -> Surface:
    """A disc, an annulus or an outline. The `options` are those of `read_surface`.

    A file may also hold an outline or a mask, and an array may be either.
    """
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.dtype == bool:
        return outlines.from_mask("mask", given[::-1], np.array([[0.0, 0.0], [1.0, 1.0]]), [])
    if (points := _planar_points(given)) is not None:
        return outlines.from_polygon("outline", points)
    is_path = isinstance(given, str | os.PathLike) and given != "disc"
    if is_path and os.path.isfile(os.path.expanduser(given)):  # type: ignore[arg-type]  # noqa: PTH111, PTH113
        return _from_file(existing_file(given), **options)  # type: ignore[arg-type]
    return _flat(read_surface(given, **options))


def _planar_points(given: Any) -> np.ndarray | None:
    try:
        points = np.asarray(given if isinstance(given, list | tuple | np.ndarray) else (), float)
    except (TypeError, ValueError):
        return None
    return points if points.shape[1:] == (2,) else None


def _from_file(path: Path, **options: Any) -> Outline:
    from femshell.io.heights.channels import channel_name
    from femshell.io.heights.reader import MapOptions
    from femshell.io.meshes.reader import MESH_SUFFIXES

    pixel_size, channel = options.pop("pixel_size", None), options.pop("channel", None)
    for name in (name for name, value in options.items() if value is not None):
        raise InputError(f"--{name.replace('_', '-')} is not for a flat sheet")
    suffix = suffix_of(path)
    if suffix in (".svg", ".dxf"):
        raise InputError(f"{path.name}: export the outline as a table of x and y, or as a mask")
    if suffix in (*MESH_SUFFIXES, ".mat"):
        return outlines.from_mesh(path.name, *read_samples(path, pixel_size, channel=channel))
    with naming(path):
        is_outline = suffix not in outlines.IMAGES and outlines.is_outline(path)
    if is_outline and (pixel_size, channel) != (None, None):
        raise InputError(f"--pixel-size and --channel are for masks, and {path.name} is an outline")
    if is_outline:
        return outlines.read_outline(path)
    pixel = MapOptions.checked(pixel_size, None, None).pixel
    return outlines.read_mask(path, pixel, channel_name(channel))


def _flat(surface: Surface) -> Surface:
    if isinstance(surface, Disc | Annulus | Outline):
        return surface
    if not surface.has_rim:
        raise outlines.not_flat(surface.name)
    record = surface.record()
    if record["kind"] == "sampled":
        mesh = TriangleMesh(record["points"], record["triangles"])
    else:
        mesh = surface.triangulate(surface.size / 4)
    outline = outlines.from_mesh(surface.name, mesh, list(record.get("notes", ())))
    return Disc() if isinstance(surface, Graph) else outline
