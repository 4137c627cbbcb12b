"""Stored results. docs/results.md specifies the format, which every later release must read."""

import struct
import zipfile
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from femshell.errors import InputError
from femshell.field import Defect, DirectorField
from femshell.io.results.inputs import cell_degree, unknown_symmetries
from femshell.io.results.publishing import our_files
from femshell.io.results.records import read_record, write_record
from femshell.io.results.report import (
    FIELD,
    FORMAT_VERSION,
    REPORT,
    SHAPE,
    SURFACE,
    read_defect,
    read_report,
    write_report,
)
from femshell.io.results.vtu import read_field, write_field
from femshell.io.results.writing import PathLike, expanded
from femshell.parallel import Communicator, on_root, together
from femshell.surfaces.surface import Surface

if TYPE_CHECKING:
    from femshell.surfaces.curved import CurvedMesh

type Report = dict[str, Any]

_NUMBERS = ("energy", "renormalized_energy", "core", "dofs", "theta_deg", "theta_error_deg")
_KINDS: dict[str, Any] = {"inputs": dict, "notes": list, "stable": bool | None} | dict.fromkeys(
    _NUMBERS, int | float | None
)
_MALFORMED = (
    *(ValueError, LookupError, TypeError, AttributeError, SyntaxError, EOFError),
    *(struct.error, zipfile.BadZipFile),
)


def write_result(
    directory: Path,
    report: Report,
    field: DirectorField,
    surface: Surface | None,
    comm: Communicator,
) -> Report:
    """Write a result's files, and return its report with their checksums. Collective."""
    write_field(directory / FIELD, field, comm)

    def finish() -> Report:
        if surface is not None:
            write_record(directory / SURFACE, surface.record())
        from femshell.surfaces.curved import CurvedMesh

        if isinstance(surface, CurvedMesh):
            _write_shape(directory / SHAPE, surface)
        names = [FIELD] if surface is None else [FIELD, SURFACE]
        checksums = {name: _checksum(directory / name) for name in names}
        return write_report(directory / REPORT, report | {"checksums": checksums})

    return on_root(comm, finish)


def read_result(
    path: PathLike, comm: Communicator
) -> tuple[Report, DirectorField, tuple[Defect, ...], Surface | None]:
    """Read and check a stored result. Each rank gets its share of the field. Collective."""
    directory, report = on_root(comm, lambda: _verified(expanded(path)))

    def read() -> tuple[Report, DirectorField, tuple[Defect, ...], Surface | None]:
        try:
            defects = tuple(map(read_defect, report["defects"]))
            surface = _surface(directory / SURFACE) if SURFACE in report["checksums"] else None
            _check_types(report)
            field = read_field(directory / FIELD, comm, cell_degree(report["inputs"]))
            _check_unknowns(report, field)
            return report, field, defects, surface
        except InputError:
            raise
        except _MALFORMED as error:
            raise InputError(f"the result in {directory} is damaged: {error}") from None

    return together(comm, read)


def read_stored_surface(path: Path) -> Surface:
    """The surface of a stored result, without its field."""
    directory, _ = _verified(path)
    try:
        return _surface(directory / SURFACE)
    except InputError:
        raise
    except _MALFORMED as error:
        raise InputError(f"the result in {directory} is damaged: {error}") from None


def _write_shape(path: Path, surface: "CurvedMesh") -> None:
    """A shape that the solver has found, as an OBJ mesh for other programs."""
    with path.open("w") as file:
        for line, rows in (
            ("v %.9g %.9g %.9g\n", surface.points),
            ("f %d %d %d\n", surface.flat_triangles + 1),
        ):
            # One format for many rows is several times as fast as NumPy's savetxt.
            for part in np.array_split(rows, len(rows) // 100_000 + 1):
                file.write(line * len(part) % tuple(part.ravel().tolist()))


def _verified(path: Path) -> tuple[Path, Report]:
    """The folder and the report of a result whose version and checksums are sound."""
    try:
        directory = _result_folder(path)
        report = read_report(directory / REPORT)
        _check_version(directory, report)
        if path != directory and path.name not in our_files(directory):
            raise InputError(f"{path} is not part of the result in its folder")
        checksums = report.get("checksums")
        if not isinstance(checksums, dict) or FIELD not in checksums:
            raise InputError(
                f"{directory} holds a report but no director field: solve, md and analyze store one"
            )
        for name in (FIELD, SURFACE):
            if name in checksums and checksums[name] != _checksum(directory / name):
                raise InputError(
                    f"{directory / name} is not the file that {REPORT} describes:"
                    " it is damaged, cut short, or from another result"
                )
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
    return directory, report


def _result_folder(path: Path) -> Path:
    if not path.exists():
        raise InputError(f"there is no result at {path}: no such file or folder")
    directory = path if path.is_dir() else path.parent
    if not (directory / REPORT).is_file():
        inner = sorted(directory.glob(f"*/{REPORT}")) if path.is_dir() else []
        hint = f"; try one inside it, such as {inner[0].parent}" if inner else ""
        raise InputError(f"{path} is not a femshell result: {directory} has no {REPORT}{hint}")
    return directory


def _check_version(directory: Path, report: Report) -> None:
    version = report["format_version"]
    if type(version) is not int or version < 1:
        raise InputError(f"{directory / REPORT} is damaged: its format_version is {version!r}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{directory} is in format {version}, from femshell {report['versions']['femshell']},"
            f" and this release reads up to format {FORMAT_VERSION}: upgrade femshell"
        )


def _check_types(report: Report) -> None:
    for key, kind in _KINDS.items():
        if not isinstance(report.get(key), kind):
            raise TypeError(f"{key} is {report.get(key)!r}")


def _check_unknowns(report: Report, field: DirectorField) -> None:
    for name, symmetry in unknown_symmetries(report["inputs"]).items():
        if type(symmetry) is not int or not 0 <= symmetry <= 6:
            raise TypeError(f"the symmetry of {name} is {symmetry!r}")
        if name in field.values and field.values[name].shape[1:] != ((3,) if symmetry else ()):
            raise TypeError(f"the array {name} does not have the symmetry {symmetry}")
    for name, mean in (report.get("means") or {}).items():
        if not isinstance(mean, int | float | None):
            raise TypeError(f"the mean of {name} is {mean!r}")
    for entries in (report.get("other_defects") or {}).values():
        for entry in entries:
            read_defect(entry)


def _checksum(path: Path) -> str:
    crc = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            crc = zlib.crc32(block, crc)
    return f"crc32:{crc:08x}"


def _surface(path: Path) -> Surface:
    from femshell.surfaces.records import from_record

    return from_record(read_record(path))
