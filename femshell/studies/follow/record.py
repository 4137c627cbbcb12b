"""What has been found of a diagram so far, as plain values that JSON can hold.

The parameter is the share u of its range, and energies are in the model's unit.
"""

from dataclasses import asdict, dataclass, field, replace
from typing import Any


@dataclass
class Row:
    """A point of a branch."""

    u: float
    energy: float
    slope: float
    index: int
    figures: dict[str, Any]
    """What the report says of it."""
    stored: str | None = None
    """The name of its state in the journal, while that may be needed."""
    event: int | None = None
    is_soft: bool = False
    """Whether a mode was too soft to resolve."""


@dataclass
class Branch:
    rows: list[Row]
    origin: int | None = None
    """The event that it leaves."""
    is_open: bool = True
    joins: int | None = None
    """The event at which it meets another branch, and ends."""
    failure: str | None = None


@dataclass
class FoundEvent:
    kind: str
    error: float
    row: Row
    branch: int
    place: float
    """Along that branch, in rows."""
    modes: int
    states: list[str]
    other_branch: int | None = None


@dataclass
class Record:
    branches: list[Branch] = field(default_factory=list)
    events: list[FoundEvent] = field(default_factory=list)
    pending: list[Branch] = field(default_factory=list)
    """Branches of which only the first step has been taken."""
    pace: dict[str, Any] = field(default_factory=dict)
    """That of the open branch."""
    notes: list[str] = field(default_factory=list)
    names: int = 0
    """How many states have been stored."""
    has_searched_last: bool = False
    has_gaps: bool = False
    """Whether a note tells of something that was left out."""
    is_finished: bool = False

    @classmethod
    def of(cls, plain: dict[str, Any]) -> "Record":
        def branch(entries: dict[str, Any]) -> Branch:
            return replace(Branch(**entries), rows=[Row(**row) for row in entries["rows"]])

        branches, pending = (list(map(branch, plain[key])) for key in ("branches", "pending"))
        events = [FoundEvent(**each | {"row": Row(**each["row"])}) for each in plain["events"]]
        return replace(cls(**plain), branches=branches, pending=pending, events=events)

    def leave_out(self, note: str) -> None:
        self.notes.append(note)
        self.has_gaps = True

    def plain(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def needed(self) -> set[str]:
        """The names of the stored points from which work may yet go on."""
        unfinished = [each for each in (*self.branches, *self.pending) if each.is_open]
        stable = (row for each in self.branches for row in each.rows if not row.index)
        rows = [*(each.rows[-1] for each in unfinished), *stable]
        return set() if self.is_finished else {row.stored for row in rows if row.stored}
