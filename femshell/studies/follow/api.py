"""`follow`: from a user's words to the problems along a range, and to their diagram."""

import contextlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from femshell.errors import InputError, brief, finite, whole
from femshell.io.results.journals import FOLLOW
from femshell.io.results.resuming import resumable_folder
from femshell.io.results.writing import PathLike
from femshell.material import as_list
from femshell.model.parameters import registry
from femshell.model.parameters.values import Arguments
from femshell.model.problem import Problem
from femshell.parallel import Communicator, SingleProcess, communicator, on_root, together
from femshell.state import State
from femshell.studies.follow.result import COLUMNS, Diagram, diagram_of
from femshell.studies.solve import require_finite, solver_stack
from femshell.studies.sweep.family import Family, Shapes
from femshell.studies.sweep.measures import measures_of
from femshell.studies.sweep.progress import described, settings_of, surface_digest

if TYPE_CHECKING:
    from femshell.studies.stationary.problems import ProblemSystems

DEFAULT_BRANCHES = 8
# Of the range: how far an end that has more symmetry than the rest may be moved inwards.
_INSETS = 0.01, 0.02, 0.04, 0.08, 0.16


@registry.with_parameters
def follow(
    surface: Shapes,
    vary: str,
    between: Sequence[float],
    *,
    branches: int = DEFAULT_BRANCHES,
    measure: Any = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    comm: Communicator | None = None,
    **keywords: Any,
) -> Diagram:
    """Follow a branch of stationary states, stable or not, and then the branches that leave it.

    It begins with the ground state at the first value, or with `start` or `defects`.

    Args:
        surface: As for `sweep`.
        vary: A continuous parameter, named as for `sweep`.
        between: Its first and its last value.
        branches: The most branches to follow.
        measure: As for `sweep`. Each gets a column and a panel of the diagram.
        out: A folder for the table, the picture, the report, the states and the progress so far.
        resume: Whether to go on from the progress in `out`.
        overwrite: Whether to replace an earlier result in `out`.
        comm: The MPI communicator, by default all ranks. All of them must make the call.
    """
    plan = FollowPlan(surface, vary, between, branches, measure, keywords, communicator(comm))
    if out is None and not resume:
        return plan.carry_out(None)
    return plan.carry_out_in(out, resume, overwrite)[0]


class FollowPlan:
    """A checked call of `follow`. All ranks make it, and call its methods, together."""

    def __init__(
        self,
        surface: Shapes,
        vary: str,
        between: Sequence[float],
        branches: int,
        measure: Any,
        keywords: dict[str, Any],
        comm: Communicator,
    ) -> None:
        registry.require_declared("follow", keywords)
        self.comm, self.most = comm, whole("the number of branches", branches, 1, 1000)
        # A sweep, whose ranks work alone, would refuse one that is spread over them.
        self._start = keywords["start"] if isinstance(keywords.get("start"), State) else None
        rest = keywords | ({"start": None} if self._start else {})
        self.family = family = Family.of(surface, vary, rest, comm)
        self.ends, self.notes, self._defaults = _checked(family, between), list[str](), {}
        surfaces = [together(comm, partial(family.surface_at, value)) for value in self.ends]
        if surfaces[0].euler_characteristic != surfaces[1].euler_characteristic:
            raise InputError("the surface changes its topology within the range")
        if surfaces[0].default_rim != surfaces[1].default_rim and "rim" not in family.keywords:
            self._defaults = {"rim": surfaces[0].default_rim}
            self.notes.append(f"the rim stays {surfaces[0].default_rim}, as at the first value")
        problems = [self._problem(self.ends, u) for u in (0.0, 1.0)]
        means = [f"mean_{each.name}" for each in problems[0].unknowns]
        self.measures = measures_of(measure, (family.name, *COLUMNS, *means))
        self.inputs = settings_of(family, self.ends, 1) | {"branches": self.most}
        self.inputs["range"], _ = self.inputs.pop("values"), self.inputs.pop("stretch")
        if self._start:
            self.inputs["start"] = {"energy": self._start.energy}
        if self.measures:
            self.inputs["measure"] = {each.name: described(each.given) for each in self.measures}

    def carry_out_in(
        self, out: PathLike | None, resume: bool, overwrite: bool
    ) -> tuple[Diagram, Path]:
        with solver_stack():
            from femshell.studies.follow.journal import can_resume

        is_same, label = partial(can_resume, settings=self._settings()), self.family.label
        with resumable_folder(
            out,
            f"follow-{label}",
            FOLLOW,
            is_same,
            resume=resume,
            overwrite=overwrite,
            comm=self.comm,
        ) as (folder, work):
            result = self.carry_out(work)
            on_root(self.comm, lambda: result.write(folder.staging))
        return result, folder.path

    def carry_out(self, work: Path | None) -> Diagram:
        """With the progress kept in the folder `work`, if there is one."""
        with solver_stack():
            from femshell.algorithms.stationary.linearisation import Linearisation
            from femshell.discretisation.petsc import petsc_errors
            from femshell.studies.follow.exploration import Exploration
            from femshell.studies.follow.journal import Journal
            from femshell.studies.follow.rows import Rows

        journal, name = Journal(work, self._settings() if work else {}, self.comm), self.family.name
        with petsc_errors():
            systems, ends, notes = self._systems()
            value = partial(_value, ends)
            with contextlib.closing(Linearisation(systems)) as linear:
                rows = Rows(systems, journal, self.measures)
                Exploration(linear, rows, self.most, lambda u: f"{name} = {value(u):.6g}").run()
        unit, notes = systems.model.energy_unit, self.notes + notes
        return diagram_of(journal.record, journal.state, value, unit, self.inputs, notes, self.comm)

    def _systems(self) -> tuple["ProblemSystems", list[float], list[str]]:
        """Those along the range, its ends, and notes on them.

        Where an end has a further symmetry, only some orientations of a state go on from it.
        """
        from femshell.studies.stationary.problems import systems_of

        def between(ends: list[float]) -> "ProblemSystems":
            return systems_of(partial(self._problem, ends), self.comm, varies=True)

        systems, ends, notes = between(self.ends), list(self.ends), []
        for end in (0, 1):
            if systems.has_more_symmetry(float(end)):
                shares = [abs(end - inset) for inset in _INSETS]
                plain = (u for u in shares if not systems.has_more_symmetry((u + end) / 2))
                ends[end] = _value(self.ends, next(plain, shares[-1]))
                notes.append(
                    f"at {self.family.name} = {self.ends[end]:g} the problem has a further "
                    f"continuous symmetry, so the range ends at {ends[end]:.6g} instead"
                )
        return between(ends) if notes else systems, ends, notes

    def _problem(self, ends: Sequence[float], u: float) -> Problem:
        value = _value(ends, u)
        keywords = self._defaults | self.family.keywords_at(value)
        keywords["start"] = None if u else self._start or self.family.keywords.get("start")
        require_finite(keywords.get("model"), keywords.get("core"), "following a branch")
        return Problem.of(
            Arguments("solve", self.family.surface_at(value), SingleProcess(), keywords)
        )

    def _settings(self) -> dict[str, Any]:
        shape = on_root(self.comm, lambda: surface_digest(self.family, self.ends))
        return self.inputs | {"surface's shape": shape}


def _value(ends: Sequence[float], u: float) -> float:
    return float(ends[0] * (1 - u) + ends[1] * u)


def _checked(family: Family, between: Any) -> list[float]:
    if len(ends := as_list(between)) != 2:
        raise InputError(f"the range is a first and a last value, not {brief(between)}")
    first, last = (finite(f"a value of {family.name}", value) for value in ends)
    if abs(last - first) <= 1e-6 * max(abs(first), abs(last)):
        raise InputError("the range's two ends must differ")
    if family.name in COLUMNS:
        raise InputError(f"{family.name} already has a meaning: call the parameter otherwise")
    found = None if callable(family.surface) else registry.component(family.name)
    if found and (found[0].name in ("mesh_size", "degree") or not found[1].can_continue):
        raise InputError(f"{family.name} is not a continuous parameter of the energy: use sweep")
    return [first, last]
