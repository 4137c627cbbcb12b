"""The systems of a user's problems, with what shells and sheets have in common."""

import contextlib
import functools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from femshell.algorithms.initial import from_state
from femshell.algorithms.piece import Piece
from femshell.algorithms.plan import scaled_core
from femshell.algorithms.regrading import graded_for
from femshell.algorithms.search.guess import field_with, on_surface, share_out
from femshell.algorithms.stationary.corrector import Corrected
from femshell.algorithms.stationary.systems import DEGREE, Configuration, Stored, Systems
from femshell.arrays import Floats
from femshell.discretisation.probing.symmetries import Symmetry
from femshell.discretisation.snapshot import Snapshot
from femshell.discretisation.transfer import with_degree
from femshell.errors import InputError
from femshell.field import Defect, positions
from femshell.model.problem import Problem
from femshell.parallel import Communicator
from femshell.state import State
from femshell.surfaces.surface import TriangleMesh

# Shares of a range that are unlikely to be special values of the parameter.
GENERIC = 0.3719, 0.7283, 0.1137, 0.0371
# Between the spans of two sets of symmetries that are the same.
_SAME_SPAN = 2e-3

type Symmetries = list[list[Symmetry]]


class ProblemSystems(Systems):
    """Those of the problems that a function gives for each share u of a range, if it `varies`."""

    mesh_size: float

    def __init__(self, problem_at: Callable[[float], Problem], comm: MPI.Comm, varies: bool):
        self.problem_at, self.comm = functools.lru_cache(8)(problem_at), comm
        self.varies, self._known_symmetries = varies, functools.lru_cache(16)(self._symmetries_at)

    @abstractmethod
    def started(self, problem: Problem, u: float) -> Configuration:
        """From the start or the defects of a `problem`. Its cores may be wider."""

    @abstractmethod
    def with_core(self, state: Configuration, core: float) -> Configuration:
        """The same state with narrower cores, on cells that suit them."""

    @abstractmethod
    def figures(self, state: Configuration) -> dict[str, Any]:
        """Those that need no finer cells, and so have no errors."""

    @abstractmethod
    def plain_state(self, stored: Stored) -> State:
        """One that is whole on each rank, with its `figures`."""

    @abstractmethod
    def result(
        self,
        coarse: Corrected,
        fine: Corrected,
        index: int,
        comm: Communicator | None = None,
        notes: Sequence[str] = (),
        is_singular: bool = False,
    ) -> State:
        """The `fine` solution, spread over the ranks of `comm`, or else whole on each."""

    @abstractmethod
    def _symmetries_at(self, u: float) -> Symmetries: ...

    def core(self, u: float) -> float:
        """In the model's length."""
        problem = self.problem_at(u)
        return scaled_core(problem) * problem.surface.size / self.model.length

    def symmetries(self, u: float) -> Symmetries:
        usual, are_constant = self._usual
        return usual if are_constant or self.has_more_symmetry(u) else self._known_symmetries(u)

    def has_more_symmetry(self, u: float) -> bool:
        return self.varies and _count(self._known_symmetries(u)) > _count(self._usual[0])

    @functools.cached_property
    def _usual(self) -> tuple[Symmetries, bool]:
        """Those of most values of the parameter, and whether they are the same for all."""
        if not self.varies:
            return self._symmetries_at(0.0), True
        found: list[Symmetries] = []
        for u in GENERIC:
            with contextlib.suppress(InputError):  # the branch will end before it
                found += [self._symmetries_at(u)] if len(found) < 2 else []
        one, other = sorted([*found, *map(self._known_symmetries, (0.0, 1.0))][:2], key=_count)
        gaps = (np.abs(_span(a) - _span(b)).max() for a, b in zip(one, other, strict=True))
        return one, _count(one) < _count(other) or max(gaps) < _SAME_SPAN


def first_fields(problem: Problem, pieces: Sequence[Piece]) -> list[Snapshot]:
    """On each piece, the start of a `problem` as it is, or the smoothest order with its defects.

    Defects that may have far to go get wide cores.
    """
    model, core = pieces[0].model, pieces[0].plan.core
    start = problem.start
    given = placed_defects(problem, pieces) if start is None else start.defects
    if start is None or start.inputs.get("model") == "directors":
        core = min(piece.widest_between(model.scaled(positions(given))) for piece in pieces)
    if start is not None:
        sampled = functools.partial(from_state, start=start, core=core, seed=problem.seed)
        return [graded_for(piece, sampled, core, DEGREE) for piece in pieces]
    fields = []
    for piece, share in zip(pieces, share_out(given, pieces), strict=True):
        grid, x, _ = field_with(piece, share, core, core)
        fields.append(Snapshot.of(*with_degree(grid, x, DEGREE), core))
    return fields


def placed_defects(problem: Problem, pieces: Sequence[Piece]) -> list[Defect]:
    bases = [piece.base for piece in pieces]
    firsts = np.cumsum([0, *(base.count for base in bases)])
    points = bases[0].model.unscaled(np.vstack([base.points for base in bases]))
    triangles = np.vstack([b.nodes[:, :3] + n for b, n in zip(bases, firsts, strict=False)])
    return [on_surface(d, problem, TriangleMesh(points, triangles)) for d in problem.defects or ()]


def systems_of(
    problem_at: Callable[[float], Problem], comm: object, varies: bool = False
) -> ProblemSystems:
    """Fixed, flexible or a sheet, as the problem is."""
    from femshell.studies.stationary.fixed import FixedSystems
    from femshell.studies.stationary.flexible import FlexibleSystems
    from femshell.studies.stationary.sheet import SheetSystems

    ranks = comm if isinstance(comm, MPI.Comm) else MPI.COMM_SELF
    if problem_at(0.0).sheet:
        return SheetSystems(problem_at, ranks, varies)
    kind = FlexibleSystems if problem_at(0.0).membrane else FixedSystems
    return kind(problem_at, ranks, varies)


def from_result(problem: Problem, start: State) -> Problem:
    """The `problem` with a `start`, and with its pins as its only defects."""
    pins = tuple(defect for defect in problem.defects or () if defect.pinned)
    return replace(problem, start=start, defects=pins or None)


def _count(symmetries: Symmetries) -> int:
    return sum(map(len, symmetries))


def _span(symmetries: Sequence[Symmetry]) -> Floats:
    """The projector on them."""
    rows = np.array([[*each.velocity, *each.spin, *each.turns.values()] for each in symmetries])
    return np.linalg.pinv(rows) @ rows if len(rows) else np.zeros((1, 1))
