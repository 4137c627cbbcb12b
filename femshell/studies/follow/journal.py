"""Where `follow` keeps its record and its states: in memory, or in a folder to resume from."""

import json
import shutil
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from femshell.algorithms.stationary.systems import Stored
from femshell.discretisation.snapshot import Snapshot
from femshell.errors import InputError
from femshell.io.results.journals import FOLLOW
from femshell.io.results.records import read_record, write_record
from femshell.io.results.stored import write_result
from femshell.io.results.writing import write_atomically
from femshell.parallel import Communicator, SingleProcess, on_root
from femshell.state import State, load
from femshell.studies.follow.record import Record

_VERSION, _RECORD = 1, "record.json"
_OF_SNAPSHOTS = [each.name for each in fields(Snapshot)][:7]


def can_resume(out: Path, settings: dict[str, Any]) -> bool:
    """Whether `out` has a run with these `settings`. Another run is refused."""
    if (found := _read(out / FOLLOW.name)) is None:
        return False
    for name in settings | found["settings"]:
        if found["settings"].get(name) != settings.get(name):
            raise InputError(f"cannot resume {out}: that run differs in its {name}")
    return True


class Journal:
    """In the output folder `out`, if there is one. All ranks call every method together."""

    def __init__(self, out: Path | None, settings: dict[str, Any], comm: Communicator) -> None:
        self._folder = None if out is None else out / FOLLOW.name
        self._settings, self._comm = settings, comm
        self._points: dict[str, tuple[Stored, float]] = {}
        self._states: dict[str, State] = {}
        found = None if (folder := self._folder) is None else on_root(comm, lambda: _read(folder))
        self.record = Record.of(found["record"]) if found else Record()

    def keep_point(self, stored: Stored, du: float) -> str:
        """Keep a state with its tangent, whose part in the parameter is `du`, and name it."""
        name = self._new_name()

        def write(path: Path) -> None:
            pieces = [{key: getattr(each, key) for key in _OF_SNAPSHOTS} for each in stored.pieces]
            with write_atomically(path) as temporary:
                write_record(temporary, vars(stored) | {"pieces": pieces, "du": du})

        if (folder := self._folder) is None:
            self._points[name] = stored, du
        else:
            on_root(self._comm, lambda: write(folder / f"{name}.npz"))
        return name

    def point(self, name: str) -> tuple[Stored, float]:
        def read(path: Path) -> tuple[Stored, float]:
            try:
                found = read_record(path)
                pieces, du = [Snapshot(**each) for each in found["pieces"]], found.pop("du")
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
                raise InputError(f"the run in {path.parent} is damaged: {error}") from None
            multipliers = np.asarray(found["multipliers"])
            return Stored(pieces, found["u"], multipliers, found["deformation"]), du

        if (folder := self._folder) is None:
            return self._points[name]
        return on_root(self._comm, lambda: read(folder / f"{name}.npz"))

    def keep_state(self, state: State) -> str:
        """Keep a result that is whole on each rank, and name it."""
        name = self._new_name()

        def write(path: Path) -> None:
            shutil.rmtree(path, ignore_errors=True)
            path.mkdir(parents=True)
            write_result(path, state.report(), state.field, state.surface, SingleProcess())

        self._states[name] = state
        if (folder := self._folder) is not None:
            on_root(self._comm, lambda: write(folder / name))
        return name

    def state(self, name: str) -> State:
        if name in self._states or self._folder is None:
            return self._states[name]
        return load(self._folder / name)

    def commit(self) -> None:
        """Store the record, and drop the points that it no longer needs."""
        needed = self.record.needed
        self._points = {name: each for name, each in self._points.items() if name in needed}

        def write(folder: Path) -> None:
            content = {"version": _VERSION, "settings": self._settings}
            with write_atomically(folder / _RECORD) as temporary:
                temporary.write_text(json.dumps(content | {"record": self.record.plain()}))
            for path in folder.glob("[0-9]*.npz"):
                if path.stem not in needed:
                    path.unlink()

        if (folder := self._folder) is not None:
            on_root(self._comm, lambda: write(folder))

    def _new_name(self) -> str:
        self.record.names += 1
        return str(self.record.names)


def _read(folder: Path) -> dict[str, Any] | None:
    path = folder / _RECORD
    if not path.exists():
        return None
    try:
        found = json.loads(path.read_bytes())
        if found["version"] != _VERSION:
            raise InputError(f"{path} is from a later femshell: upgrade to resume it")
        Record.of(found["record"]), dict(found["settings"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"the run in {folder} is damaged: {error}") from None
    return found
