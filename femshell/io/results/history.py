"""The files that a run in time adds to as it goes: frames, tables and a checkpoint."""

import contextlib
import csv
import json
import os
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from femshell.errors import InputError
from femshell.field import Defect
from femshell.io.results.writing import cannot_write, write_atomically, write_csv

HISTORY = "history"
FRAMES, SERIES, TRACKS, CHECKPOINT = "frames.pvd", "series.csv", "tracks.csv", "checkpoint.npz"
COLUMNS = {
    SERIES: ("time", "energy", "rms_speed", "dissipation", "active_power", "defects"),
    TRACKS: ("time", "id", "charge", "x", "y", "z", "px", "py", "pz", "event"),
}
CHECK = "check.csv"
_OF_SHAPE = "reduced_volume", "bending_energy", "centroid_x", "centroid_y", "centroid_z"
_NAMES = FRAMES, *COLUMNS, CHECKPOINT, CHECK
_OURS = re.compile(r"frame-\d{5,}\.vtu|" + "|".join(map(re.escape, _NAMES)))
_VERSION = 1


class History:
    """The history of the result in `folder`. Only one rank may use it, but for `frame`."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / HISTORY

    def frame(self, index: int) -> Path:
        return frame_file(self.path, index)

    def own_files(self) -> list[Path]:
        """The run's files. Others may have their names, so a table's header must vouch for them."""
        for name, columns in COLUMNS.items():
            header = ",".join(columns).encode()
            with contextlib.suppress(OSError), (self.path / name).open("rb") as table:
                if table.read(len(header)) == header:
                    return self._files()
        return []

    def check_free(self) -> None:
        """Refuse to replace anyone else's files."""
        if (files := self._files()) and not self.own_files():
            raise InputError(f"{files[0]} is in the way: move it, or choose another folder")

    def begin(self, deforms: bool = False) -> None:
        """Start the tables, with more columns for a shell that `deforms`."""
        for name, header in COLUMNS.items():
            with write_atomically(self.path / name) as temporary:
                write_csv(temporary, header + _OF_SHAPE * (deforms and name == SERIES), [])

    def write_check(self, rows: Sequence[dict[str, float]]) -> None:
        """Store by how much each frame differs from that of a finer run."""
        with write_atomically(self.path / CHECK) as temporary:
            write_csv(temporary, list(rows[0]), [list(row.values()) for row in rows])

    def series(self) -> list[dict[str, str]]:
        with (self.path / SERIES).open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    def append(self, table: str, rows: Iterable[Sequence[Any]]) -> None:
        try:
            with (self.path / table).open("a", newline="", encoding="utf-8") as file:
                cells = ([None if value != value else value for value in row] for row in rows)
                csv.writer(file, lineterminator="\n").writerows(cells)
        except OSError as error:
            raise cannot_write(self.path / table, error) from error

    def commit(self, times: Sequence[float], record: dict[str, Any], **arrays: np.ndarray) -> None:
        """List the frames at `times`, and store all that is needed to go on from the last."""
        self._list(times)
        sizes = {name: (self.path / name).stat().st_size for name in COLUMNS}
        text = json.dumps(record | {"version": _VERSION, "times": list(times), "sizes": sizes})
        with write_atomically(self.path / CHECKPOINT) as temporary:
            np.savez(temporary, allow_pickle=False, record=text, **arrays)

    def checkpoint(self) -> dict[str, Any] | None:
        """The record and the arrays of the last `commit`, if there has been one."""
        path = self.path / CHECKPOINT
        if not path.exists():
            if self.frame(1).exists():
                raise InputError(f"cannot resume the run in {self.path}: {CHECKPOINT} is missing")
            return None
        try:
            with np.load(path) as stored:
                if not stored.files:  # release 0.1.0 began a run with an empty one
                    return None
                found = {name: stored[name] for name in stored} | json.loads(str(stored["record"]))
            if found["version"] != _VERSION:
                raise InputError(f"{path} is from a later femshell: upgrade to resume it")
            for name, size in found["sizes"].items():
                if (self.path / name).stat().st_size < size:
                    raise ValueError(f"{name} is cut short")
        except InputError:
            raise
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"the run in {self.path} is damaged: {error}") from None
        return found

    def rewind(self, checkpoint: dict[str, Any]) -> None:
        """Drop what was written after the `checkpoint`."""
        for name, size in checkpoint["sizes"].items():
            os.truncate(self.path / name, size)
        (self.path / CHECK).unlink(missing_ok=True)
        self._list(checkpoint["times"])

    def read(self) -> list[tuple[float, Path, tuple[Defect, ...]]]:
        """The time, the file and the defects of each frame."""
        try:
            listed = ElementTree.parse(self.path / FRAMES).iterfind(".//DataSet")
            times = [float(entry.attrib["timestep"]) for entry in listed]
            defects, wanted = defaultdict(list), set(times)
            with (self.path / TRACKS).open(newline="", encoding="utf-8") as file:
                for row in csv.DictReader(file):
                    if float(row["time"]) in wanted and row["event"] in ("", "start", "birth"):
                        x, y, z = (float(row[axis]) for axis in "xyz")
                        defects[float(row["time"])].append(Defect(float(row["charge"]), (x, y, z)))
        except (OSError, ValueError, KeyError, TypeError, ElementTree.ParseError) as error:
            raise InputError(f"cannot read the run in {self.path}: {error}") from None
        return [(time, self.frame(i), tuple(defects[time])) for i, time in enumerate(times)]

    def _files(self) -> list[Path]:
        return sorted(file for file in self.path.glob("*") if _OURS.fullmatch(file.name))

    def _list(self, times: Sequence[float]) -> None:
        list_frames(self.path, times)


def frame_file(folder: Path, index: int) -> Path:
    return folder / f"frame-{index:05d}.vtu"


def list_frames(folder: Path, times: Sequence[float]) -> None:
    """Write the file by which ParaView plays the frames in a `folder`."""
    entries = (
        f'<DataSet timestep="{time!r}" file="{frame_file(folder, index).name}"/>\n'
        for index, time in enumerate(times)
    )
    with write_atomically(folder / FRAMES) as temporary:
        temporary.write_text(
            '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>\n'
            f"{''.join(entries)}</Collection>\n</VTKFile>\n"
        )
