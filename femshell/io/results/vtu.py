"""field.vtu: a VTK XML grid with raw appended arrays, which every rank fills at its own offset."""

import mmap
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from femshell.arrays import Ints
from femshell.field import DirectorField
from femshell.parallel import Communicator, on_root, together
from femshell.sampling.planar import PLANAR

_TYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}
_VTK_TRIANGLE = 5
_LENGTH = struct.Struct("<Q")  # the number of bytes, in front of each array
_DATA_START = b'<AppendedData encoding="raw">\n_'
_END = b"\n</AppendedData>\n</VTKFile>\n"


@dataclass(frozen=True)
class _Block:
    """This rank's `rows` of an array of `total` rows, starting at row `first`."""

    section: str
    name: str
    kind: str
    rows: np.ndarray
    first: int
    total: int

    @property
    def components(self) -> int:
        return int(np.prod(self.rows.shape[1:]))

    @property
    def row_bytes(self) -> int:
        return self.components * np.dtype(_TYPES[self.kind]).itemsize


def write_field(path: Path, field: DirectorField, comm: Communicator) -> None:
    """Write `field` to one file, with no rank holding more than its share. Collective."""
    blocks = list(_blocks(field, comm))
    sizes = [_LENGTH.size + block.total * block.row_bytes for block in blocks]
    offsets = np.r_[0, np.cumsum(sizes)].tolist()
    header = _header(blocks, offsets, field.symmetry)

    def write_layout() -> None:
        with path.open("wb") as file:
            file.write(header)
            for offset, size in zip(offsets, sizes, strict=False):
                file.seek(len(header) + offset)
                file.write(_LENGTH.pack(size - _LENGTH.size))
            file.seek(len(header) + offsets[-1])
            file.write(_END)

    def write_rows() -> None:
        with path.open("r+b") as file:
            for offset, block in zip(offsets, blocks, strict=False):
                file.seek(len(header) + offset + _LENGTH.size + block.first * block.row_bytes)
                file.write(np.ascontiguousarray(block.rows, _TYPES[block.kind]).ravel().data)

    on_root(comm, write_layout)
    together(comm, write_rows)


def _blocks(field: DirectorField, comm: Communicator) -> Iterator[_Block]:
    arrays = {"points": field.points, "n": field.director, "normals": field.normals}
    arrays["order"] = field.order
    for name, values in sorted(field.values.items()):
        if name == PLANAR:
            # ParaView takes only three components for a vector.
            arrays["m"] = np.column_stack([values[:, :2], np.zeros(len(values))])
        else:
            arrays[name] = values
    triangles = field.triangles
    if field.point_ids is not None:
        ids = field.point_ids.astype(np.int64)
        arrays, triangles = in_order_of_ids(arrays, ids, comm), ids[triangles]

    span = _span(len(arrays["points"]), comm)
    for name, rows in arrays.items():
        yield _Block("Points" if name == "points" else "PointData", name, "Float64", rows, *span)
    first, total = _span(len(triangles), comm)
    ends = 3 * np.arange(first + 1, first + 1 + len(triangles))
    yield _Block("Cells", "connectivity", "Int64", triangles.ravel(), 3 * first, 3 * total)
    yield _Block("Cells", "offsets", "Int64", ends, first, total)
    yield _Block("Cells", "types", "UInt8", np.full(len(ends), _VTK_TRIANGLE, "u1"), first, total)


def _span(count: int, comm: Communicator) -> tuple[int, int]:
    """Where this rank's `count` rows start, and how many all ranks have."""
    counts = comm.allgather(count)
    return sum(counts[: comm.rank]), sum(counts)


def in_order_of_ids(
    arrays: dict[str, np.ndarray], ids: Ints, comm: Communicator
) -> dict[str, np.ndarray]:
    """Redistribute the points, so that each rank has one copy of a consecutive run of them."""
    total = max(comm.allgather(int(ids.max(initial=-1)))) + 1
    owner = ids * comm.size // total
    shares = [np.flatnonzero(owner == rank) for rank in range(comm.size)]

    def exchanged(array: np.ndarray) -> np.ndarray:
        if comm.size == 1:
            return array
        return np.concatenate(comm.alltoall([array[share] for share in shares]))

    _, copy = np.unique(exchanged(ids), return_index=True)
    if sum(comm.allgather(len(copy))) != total:
        raise ValueError("the field's point_ids have gaps")
    return {name: exchanged(array)[copy] for name, array in arrays.items()}


def _header(blocks: list[_Block], offsets: list[int], symmetry: int) -> bytes:
    add = ElementTree.SubElement
    grid = ElementTree.Element("UnstructuredGrid")
    constant = {"type": "Int64", "Name": "symmetry", "NumberOfTuples": "1", "format": "ascii"}
    add(add(grid, "FieldData"), "DataArray", constant).text = str(symmetry)
    counts = {"NumberOfPoints": str(blocks[0].total), "NumberOfCells": str(blocks[-1].total)}
    piece = add(grid, "Piece", counts)
    sections = {
        "PointData": add(piece, "PointData", Scalars="order", Vectors="n", Normals="normals"),
        "Points": add(piece, "Points"),
        "Cells": add(piece, "Cells"),
    }
    for block, offset in zip(blocks, offsets, strict=False):
        array = add(sections[block.section], "DataArray", type=block.kind, Name=block.name)
        array.attrib |= {"format": "appended", "offset": str(offset)}
        if block.rows.ndim > 1:
            array.set("NumberOfComponents", str(block.components))
    ElementTree.indent(grid)
    return (
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0"'
        ' byte_order="LittleEndian" header_type="UInt64">\n'
        f"{ElementTree.tostring(grid, encoding='unicode')}\n"
    ).encode() + _DATA_START


def read_field(path: Path, comm: Communicator, degree: int = 1) -> DirectorField:
    """This rank's share of a file from `write_field`. It needs no communication.

    The triangles of one cell of that `degree` stay on one rank.
    """
    with path.open("rb") as file:
        data = mmap.mmap(file.fileno(), os.fstat(file.fileno()).st_size, access=mmap.ACCESS_READ)
    end = data.find(_DATA_START)
    root = ElementTree.fromstring(data[:end] + b"</VTKFile>")

    def arrays_of(section: str) -> dict[str, np.ndarray]:
        return {
            element.attrib["Name"]: _view(data, end + len(_DATA_START), element.attrib)
            for element in root.iterfind(f".//{section}/DataArray")
        }

    triangles = arrays_of("Cells")["connectivity"].reshape(-1, 3)
    ids = None
    if comm.size > 1:
        per_cell = 1 if len(triangles) % degree**2 else degree**2
        share = np.array_split(triangles.reshape(-1, 3 * per_cell), comm.size)[comm.rank]
        ids, corners = np.unique(share, return_inverse=True)
        triangles = corners.reshape(-1, 3)
    values = {
        name: array.copy() if ids is None else array[ids]
        for name, array in (arrays_of("Points") | arrays_of("PointData")).items()
    }
    if "m" in values:
        values[PLANAR] = values.pop("m")[:, :2]
    return DirectorField(
        points=values.pop("points"),
        triangles=triangles.copy(),
        normals=values.pop("normals"),
        director=values.pop("n"),
        order=values.pop("order"),
        symmetry=int(root.findtext(".//FieldData/DataArray[@Name='symmetry']", "")),
        values=values,
        point_ids=ids,
    )


def _view(data: mmap.mmap, origin: int, attributes: dict[str, str]) -> np.ndarray:
    start, kind = origin + int(attributes["offset"]), np.dtype(_TYPES[attributes["type"]])
    (size,) = _LENGTH.unpack_from(data, start)
    flat = np.frombuffer(data, kind, size // kind.itemsize, start + _LENGTH.size)
    components = attributes.get("NumberOfComponents")
    return flat if components is None else flat.reshape(-1, int(components))
