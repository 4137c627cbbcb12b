"""The numeric arrays in a MATLAB file of any version.

pymatreader does not serve: it drops axes of length one, gives `s(2).z` and `s.z{2}` alike, and
loses elements of a struct array with two axes.
"""

import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from femshell.errors import InputError
from femshell.io.text.files import decode, is_text, read_bytes
from femshell.io.text.tables import MOST_VALUES, parse_table

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSET = 512  # MATLAB's own header comes first
_NUMERIC_CLASS = re.compile(r"double|single|logical|u?int\d+")

type _Entries = Iterator[tuple[str, np.ndarray | str]]
"""Names, each with its array, or with the class of a variable that is no numeric array."""


@dataclass(frozen=True)
class Variables:
    """Names are spelt as in MATLAB: `Z`, `mesh.faces`, `scan(2).z`, `frames{3}`."""

    arrays: dict[str, np.ndarray]
    """The full numeric arrays that are not empty, in MATLAB's shape: two axes or more."""

    others: dict[str, str]
    """What the other variables are: text, sparse matrices and objects."""

    def listing(self) -> str:
        """The variables and their sizes, for a message."""
        kinds = {name: "×".join(map(str, array.shape)) for name, array in self.arrays.items()}
        entries = [f"{name} ({kind})" for name, kind in (kinds | self.others).items()]
        more = f" and {len(entries) - 12} more" if len(entries) > 12 else ""
        return ", ".join(entries[:12]) + more or "no variables"


def read_matlab(path: Path) -> Variables:
    """The variables of a .mat file, with structs and cell arrays flattened."""
    data = read_bytes(path)
    if data[_HDF5_OFFSET:].startswith(_HDF5_SIGNATURE):
        entries = _version_7_3(data)
    elif not data.startswith(b"MATLAB") and is_text(data):
        entries = _text(decode(data, path.name), path.name)
    else:
        entries = _versions_4_to_7(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            found = dict(entries)
    except InputError:
        raise
    except Exception as error:  # SciPy and h5py have no common class of errors
        raise InputError(f"{path.name} is damaged or not a MATLAB file ({error})") from None
    return Variables(
        {name: value for name, value in found.items() if not isinstance(value, str)},
        {name: value for name, value in found.items() if isinstance(value, str)},
    )


def _text(text: str, name: str) -> _Entries:
    """The one matrix of `save -ascii`, which MATLAB names after the file."""
    if re.search(r"(?m)^[#%] type: ", text):
        raise InputError(f"{name} is in Octave's own text format: write it with save -v7")
    table = parse_table(text, name)
    yield name.partition(".")[0], table.numbers(range(table.values.shape[1]), missing=True)


def _versions_4_to_7(data: bytes) -> _Entries:
    from scipy.io import loadmat

    for name, value in loadmat(io.BytesIO(data)).items():
        if not name.startswith("__"):
            yield from _flattened(name, value)


def _flattened(name: str, value: Any) -> _Entries:
    if isinstance(value, str):  # SciPy's word that it could not read the variable
        raise ValueError(value)
    if not isinstance(value, np.ndarray):
        yield name, "sparse"
    elif type(value) is not np.ndarray:
        yield name, "object"
    elif not value.size:
        yield name, "empty"
    elif value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.names:
        for number, record in enumerate(value.ravel("F"), 1):
            element = name if value.size == 1 else f"{name}({number})"
            for field in value.dtype.names:
                yield from _flattened(f"{element}.{field}", record[field])
    elif value.dtype.kind == "O":
        for number, cell in enumerate(value.ravel("F"), 1):
            yield from _flattened(f"{name}{{{number}}}", cell) if cell is not None else ()
    else:
        yield name, "text"


def _version_7_3(data: bytes) -> _Entries:
    import h5py

    with h5py.File(io.BytesIO(data), "r") as file:
        for name in file:
            if not name.startswith("#"):
                yield from _flattened_hdf5(name, file[name])


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _flattened_hdf5(name: str, node: Any) -> _Entries:
    """HDF5 holds arrays transposed, and the elements of cells and struct arrays by reference."""
    kind = _matlab_class(node)
    if "MATLAB_sparse" in node.attrs:
        yield name, "sparse"
    elif node.attrs.get("MATLAB_empty", 0):
        yield name, "empty"
    elif kind == "struct":
        for field in node:
            if _matlab_class(node[field]):
                yield from _flattened_hdf5(f"{name}.{field}", node[field])
                continue
            for number, reference in enumerate(node[field][()].ravel(), 1):
                yield from _flattened_hdf5(f"{name}({number}).{field}", node.file[reference])
    elif kind == "cell":
        for number, reference in enumerate(node[()].ravel(), 1):
            yield from _flattened_hdf5(f"{name}{{{number}}}", node.file[reference])
    elif not _NUMERIC_CLASS.fullmatch(kind):
        yield name, "text" if kind == "char" else "object"
    elif node.size > 3 * MOST_VALUES:
        yield name, f"too large, with {node.size:,} values"
    else:
        array = np.atleast_2d(node[()]).T
        yield name, array["real"] + 1j * array["imag"] if array.dtype.names else array
