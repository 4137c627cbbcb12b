"""`phases`: from a user's words to rounds of points, shared out among the ranks."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from femshell.batch import shared_out
from femshell.errors import ConvergenceError, InputError, brief, finite, whole
from femshell.io.results.report import json_value
from femshell.io.results.writing import PathLike
from femshell.model.parameters.registry import with_parameters
from femshell.parallel import Communicator, communicator, on_root
from femshell.state import State
from femshell.studies.phases.boundaries import Contours
from femshell.studies.phases.family import TwoParameterFamily, Values
from femshell.studies.phases.kinds import ASYMMETRY, KIND, classified, criterion_of, listed_kinds
from femshell.studies.phases.quadtree import MOST_LEVELS, Axis, Kinds, Node, refined
from femshell.studies.phases.result import PhaseDiagram
from femshell.studies.sweep.family import checked_name
from femshell.studies.sweep.folder import carried_out_in
from femshell.studies.sweep.measures import measures_of
from femshell.studies.sweep.point import (
    KEYS,
    SEARCH,
    Point,
    failed_point,
    require_any_accepted,
    solved_point,
)
from femshell.studies.sweep.progress import Progress, described, described_keywords, surface_digest
from femshell.studies.sweep.walk import attempt

_log = logging.getLogger(__name__)

_MOST_PER_SIDE = 300
_TAKEN = (*KEYS, KIND, ASYMMETRY)
# Values keep 14 digits, and the finest steps of a narrower range would vanish in them.
_NARROWEST = 1e-8


@with_parameters
def phases(
    surface: Any,
    vary: Mapping[str, Sequence[float]],
    *,
    grid: int | Sequence[int] = 5,
    refine: int = 3,
    log: str | Sequence[str] = (),
    kind: Any = None,
    measure: Any = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    comm: Communicator | None = None,
    **keywords: Any,
) -> PhaseDiagram:
    """Map the kind of the ground state over two parameters, and refine the boundaries.

    The ground state is searched for at every point, so `start`, `defects` and `index` are refused.
    A point that fails is recorded.

    Args:
        surface: As for `solve`. Its spelling may hold either name, as in "ellipsoid:1,b,c". It may
            also be a function that gives a surface, with arguments named as the parameters are.
        vary: Two names with their ranges, as in {"hz": (0, 2), "k": (1, 3)}. The first is drawn
            across. A name is any that `sweep` can vary continuously.
        grid: The number of values of each parameter on the first grid, or a pair of numbers.
        refine: How often the cells that a boundary crosses are halved. A resumed run may raise it.
        log: The names whose values are spaced evenly in the logarithm.
        kind: What tells phases apart: "defects", "mirror", "shape", a threshold on a measure such
            as "twist > 0.1", a function from a state to a label, or a list of those. The default
            is the first three.
        measure: As for `sweep`. Each measure gets a column.
        out: A folder for the table, the picture, the report, and the progress so far.
        resume: Whether to go on from the progress in `out`.
        overwrite: Whether to replace an earlier result in `out`.
        comm: The MPI communicator, by default all ranks. All of them must make the call.
    """
    axes = checked_axes(vary, grid, log)
    plan = PhasesPlan(surface, axes, refine, kind, measure, keywords, communicator(comm))
    if out is None and not resume:
        return plan.carry_out(Progress())
    return plan.carry_out_in(out, resume, overwrite)[0]


class PhasesPlan:
    """A checked phase diagram. All ranks make it, and call its methods, together."""

    def __init__(
        self,
        surface: Any,
        axes: tuple[Axis, Axis],
        refine: int,
        kind: Any,
        measure: Any,
        keywords: dict[str, Any],
        comm: Communicator,
    ) -> None:
        self.axes, self.comm = axes, comm
        self.levels = whole("the number of levels to refine", refine, 0, MOST_LEVELS)
        names, kinds = [axis.name for axis in axes], listed_kinds(kind)
        self.family = TwoParameterFamily.of(surface, names, keywords, comm)
        keywords = described_keywords(self.family.keywords)
        means = [f"mean_{each['name']}" for each in keywords.get("unknowns", ())]
        self.measures = measures_of(measure, (*names, *_TAKEN, *means))
        measures = {each.name: described(each.given) for each in self.measures}
        self.criteria = [criterion_of(each, [*measures, *means]) for each in kinds]
        # Without the levels, so that a finished diagram can be refined further.
        self.settings = json_value(
            {"surface": self.family.label, "vary": names, "axes": [asdict(axis) for axis in axes]}
            | {"kind": [described(each) for each in kinds], "measure": measures}
            | keywords
        )

    def carry_out_in(
        self, out: PathLike | None, resume: bool, overwrite: bool
    ) -> tuple[PhaseDiagram, Path]:
        comm, family = self.comm, self.family
        corners = [self._values((i, j)) for i, j in product(*((0, axis.end) for axis in self.axes))]
        shapes = on_root(comm, lambda: [surface_digest(family, [corner]) for corner in corners])
        settings, label = self.settings | {"surface's shape": shapes}, f"phases-{family.label}"
        return carried_out_in(
            out, label, settings, self.carry_out, resume=resume, overwrite=overwrite, comm=comm
        )

    def carry_out(self, progress: Progress) -> PhaseDiagram:
        points: dict[Node, Point] = {}

        def kinds_at(nodes: list[Node]) -> Kinds:
            points.update(self._round(progress, nodes))
            require_any_accepted(list(points.values()))
            return {node: points[node][KIND] for node in nodes}

        contours = Contours(*refined(self.axes, self.levels, kinds_at))
        rows = [self._values(node) | points[node] for node in sorted(points)]
        inputs = self.settings | {"refine": self.levels}
        return PhaseDiagram(rows, inputs, self.axes, contours, self.comm)

    def _round(self, progress: Progress, nodes: list[Node]) -> dict[Node, Point]:
        """The points at the `nodes`: those kept before, and the others solved by all ranks."""

        def number(node: Node) -> int:
            return node[0] * (self.axes[1].end + 1) + node[1]

        def solve(node: Node) -> Point:
            progress.keep(number(node), [point := self._point(self._values(node))])
            return point

        kept = on_root(self.comm, lambda: {node: progress.points(number(node)) for node in nodes})
        done = {node: points[0] for node, points in kept.items() if points}
        to_do = [node for node in nodes if node not in done]
        before = f", and {len(done)} were done before" * bool(done)
        _log.info("%d points to solve in this round%s", len(to_do), before)
        return done | dict(zip(to_do, shared_out(solve, to_do, self.comm), strict=True))

    def _values(self, node: Node) -> Values:
        return {axis.name: axis.value(at) for axis, at in zip(self.axes, node, strict=True)}

    def _point(self, values: Values) -> Point:
        place = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
        state = attempt(partial(self.family.solve, values), place)
        if isinstance(state, State) and not state.figures["converged"]:
            state = ConvergenceError("the descent ended before it reached a minimum")
        if not isinstance(state, State):
            return failed_point(state) | {KIND: None, "refused": isinstance(state, InputError)}
        point = solved_point(state, SEARCH)
        if self.measures:
            point["measures"] = json_value({each.name: each(state) for each in self.measures})
        return point | classified(self.criteria, state, point, self.family.keywords_at(values))


def checked_axes(vary: Any, grid: Any, log: Any) -> tuple[Axis, Axis]:
    """From the arguments of `phases` that have these names."""
    if not isinstance(vary, Mapping):
        raise InputError(f"vary is a dictionary of two names and their ranges, not {brief(vary)}")
    names = [checked_name(name) for name in vary]
    if len(names) != 2 or names[0] == names[1]:
        raise InputError(f"a phase diagram varies two different parameters, not {brief(names)}")
    counts = _entries(grid)
    if len(counts) not in (1, 2):
        raise InputError(f"the grid is one number of values or two, not {brief(grid)}")
    logarithmic = [checked_name(name) for name in _entries(() if log is None else log)]
    for name in (name for name in logarithmic if name not in names):
        raise InputError(f"log takes a varied parameter's name, {' or '.join(names)}, not {name}")
    first, second = (
        _axis(name, limits, count, name in logarithmic)
        for name, limits, count in zip(names, vary.values(), (counts[0], counts[-1]), strict=True)
    )
    return first, second


def _axis(name: str, limits: Any, count: Any, log: bool) -> Axis:
    if name in _TAKEN:
        raise InputError(f"{name} already has a meaning: call the parameter otherwise")
    if len(_entries(limits)) != 2:
        raise InputError(f"the range of {name} is its first and last value, not {brief(limits)}")
    first, last = sorted(finite(f"a limit of {name}", limit) for limit in _entries(limits))
    if last - first <= _NARROWEST * abs(last):
        raise InputError(f"the range of {name} has no width: to hold it fixed, use sweep")
    if log and first <= 0:
        raise InputError(f"the range of {name} must be positive for a logarithmic axis")
    return Axis(
        name, first, last, whole(f"the grid's size in {name}", count, 2, _MOST_PER_SIDE), log
    )


def _entries(given: Any) -> list[Any]:
    """The entries of a list, a tuple or an array, or else the one value."""
    is_array = getattr(given, "ndim", 0) > 0
    return list(given) if isinstance(given, list | tuple) or is_array else [given]
