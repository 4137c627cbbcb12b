"""Journals: the subfolders that evolve, md, sweep and follow write as they go, and resume from.

Every command must know them, so as to put no result beside another run's. A run that is to
replace an earlier one keeps its journal in a hidden folder, a replacement, until it has finished.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from femshell.io.results.history import HISTORY, History

_REPLACEMENT = ".femshell-new-"
_MD_FILE = re.compile(r".*-(frozen|smooth)-seed-\d+/(trajectory\.xyz|walls\.xyz|checkpoint\.npz)")


@dataclass(frozen=True)
class Journal:
    """What a `command` keeps in the subfolder `name` of its output folder."""

    command: str
    name: str
    find: Callable[[Path], Iterable[Path]]
    """The command's files in that subfolder, where a user may keep others."""
    wrote: Callable[[dict[str, Any]], bool]
    """Whether a report is the command's."""
    preamble: tuple[str, ...] = ()
    """Files that hold no work."""

    def files(self, folder: Path) -> set[str]:
        """The journal's files, relative to the output `folder`."""
        found = self.find(folder / self.name)
        return {str(file.relative_to(folder)) for file in found if file.is_file()}

    def has_work(self, folder: Path) -> bool:
        return any(Path(file).name not in self.preamble for file in self.files(folder))


EVOLVE = Journal(
    "evolve",
    HISTORY,
    find=lambda path: History(path.parent).own_files(),
    wrote=lambda report: "time" in report,
)
MD = Journal(
    "md",
    "runs",
    find=lambda path: (file for file in path.glob("*/*") if _MD_FILE.fullmatch(str(file))),
    wrote=lambda report: "cases" in report or "seeds" in report.get("inputs", ()),
)
SWEEP = Journal(
    "sweep",
    ".femshell-sweep",
    find=lambda path: path.rglob("*"),
    wrote=lambda report: "vary" in report.get("inputs", ()),
    preamble=("settings.json",),
)
FOLLOW = Journal(
    "follow",
    ".femshell-follow",
    find=lambda path: path.rglob("*"),
    wrote=lambda report: "branches" in report,
)
_JOURNALS = (EVOLVE, MD, SWEEP, FOLLOW)


def journal_files(folder: Path) -> set[str]:
    """The files of all journals in `folder`, relative to it."""
    return {file for journal in _JOURNALS for file in journal.files(folder)}


def journals_with_work(folder: Path) -> list[Journal]:
    """The kinds of run that `folder` and its replacements hold, finished or not."""
    places = [folder, *replacements(folder)]
    return [journal for journal in _JOURNALS if any(map(journal.has_work, places))]


def replacements(folder: Path) -> list[Path]:
    """The folders of unfinished runs that were to replace the one in `folder`, the latest first."""
    found = (path for path in folder.glob(_REPLACEMENT + "*") if _number(path))
    return sorted(found, key=_number, reverse=True)


def new_replacement(folder: Path) -> Path:
    """The name for one more. Whatever writes there makes it."""
    return folder / f"{_REPLACEMENT}{max(map(_number, replacements(folder)), default=0) + 1}"


def _number(replacement: Path) -> int:
    digits = replacement.name.removeprefix(_REPLACEMENT)
    return int(digits) if digits.isdecimal() else 0
