"""The file from which a run resumes."""

import dataclasses
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from femshell.arrays import Floats
from femshell.errors import InputError
from femshell.io.results.writing import write_atomically
from femshell.md.start import Microstate

FORMAT_VERSION = 1

_ARRAYS = ("positions", "axes", "velocities", "spins", "wall_positions", "wall_axes")


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """`settings` and the surface's `outline` say which run it belongs to.

    The first `trajectory_bytes` of the trajectory hold the frames up to the snapshot.
    """

    snapshot: Microstate
    settings: dict[str, Any]
    outline: Floats
    trajectory_bytes: int

    def write(self, path: Path) -> None:
        arrays = {name: getattr(self.snapshot, name) for name in _ARRAYS}
        with write_atomically(path) as temporary, temporary.open("wb") as file:
            np.savez(
                file,
                format_version=FORMAT_VERSION,
                step=self.snapshot.step,
                settings=json.dumps(self.settings),
                outline=self.outline,
                trajectory_bytes=self.trajectory_bytes,
                **arrays,
            )
            file.flush()
            os.fsync(file.fileno())

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        try:
            with path.open("rb") as file:
                stored = dict(np.load(file))
            if (version := int(stored["format_version"])) <= FORMAT_VERSION:
                snapshot = Microstate(int(stored["step"]), *(stored[name] for name in _ARRAYS))
                settings = json.loads(str(stored["settings"]))
                return cls(snapshot, settings, stored["outline"], int(stored["trajectory_bytes"]))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from None
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            raise InputError(
                f"{path} is damaged: delete its folder to start that run anew"
            ) from None
        raise InputError(f"{path} has format {version}, which needs a newer femshell")
