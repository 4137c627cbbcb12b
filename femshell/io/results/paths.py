"""The path over a barrier, stored beside its saddle: frames for ParaView, and a table."""

import json
from collections.abc import Sequence
from pathlib import Path

from femshell.errors import InputError
from femshell.field import Defect, DirectorField
from femshell.io.results.history import FRAMES, frame_file, list_frames
from femshell.io.results.report import REPORT, json_value, read_defect, read_report
from femshell.io.results.vtu import write_field
from femshell.io.results.writing import write_csv
from femshell.parallel import SingleProcess

PATH, _TABLE, _FRAME_LIST = "path", "path.csv", "frames.json"

type Frame = tuple[float, float, DirectorField, tuple[Defect, ...]]


def write_path(directory: Path, frames: Sequence[Frame]) -> None:
    """Write each frame's share of the length, energy, whole field and defects, from this rank."""
    (folder := directory / PATH).mkdir()
    for index, (_, _, field, _) in enumerate(frames):
        write_field(frame_file(folder, index), field, SingleProcess())
    list_frames(folder, [frame[0] for frame in frames])
    entries = [{"s": s, "defects": defects} for s, _, _, defects in frames]
    (folder / _FRAME_LIST).write_text(json.dumps(json_value(entries)))
    rows = ((s, energy, len(defects)) for s, energy, _, defects in frames)
    write_csv(directory / _TABLE, ("s", "energy", "defects"), rows)


def has_path(directory: Path) -> bool:
    report, frames = directory / REPORT, directory / PATH / FRAMES
    return frames.is_file() and report.is_file() and PATH in read_report(report)


def read_path(directory: Path) -> list[tuple[float, Path, tuple[Defect, ...]]]:
    """The share of the length, the file and the defects of each frame."""
    folder = directory / PATH
    try:
        return [
            (float(each["s"]), frame_file(folder, index), tuple(map(read_defect, each["defects"])))
            for index, each in enumerate(json.loads((folder / _FRAME_LIST).read_bytes()))
        ]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot read the path in {folder}: {error}") from None
