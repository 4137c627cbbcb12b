"""What a parameter states of itself. Its keyword, flag, record, sweeps and fits follow."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from femshell.model.parameters.values import Arguments
    from femshell.model.problem import Problem

type Check = Callable[[Any, "Arguments"], Any]
type Setter = Callable[[float], Any]


class Flag(NamedTuple):
    """The words that follow a flag. Its `name` is the parameter's, unless one is given."""

    metavar: str | tuple[str, ...] = "X"
    kind: Literal["number", "whole", "text", "path", "switch", "strengths", "formula"] = "number"
    nargs: int | str | None = None
    name: str | None = None


class Scale(NamedTuple):
    """A fit's first value of a number, and the `unit` in which a change of 1 is a large one."""

    start: float
    unit: float
    sign: Literal["positive", "non-negative", "any"] = "any"


class Component(NamedTuple):
    """Numbers that a sweep can vary: a whole parameter, or parts of it.

    Args:
        names: Their names, with spaces between. They are examples if there is a `pattern`.
        setter: For parts. From a name and the parameter's given value, it makes the function from
            a number to the parameter's new value.
        scale: With it a fit can vary them too. It takes a name, the given value and the problem.
        pattern: A regular expression for all their names.
        can_continue: False if a warm start would defeat a sweep of them.
    """

    names: str
    setter: Callable[[str, Any], Setter] | None = None
    scale: Callable[[str, Any, "Problem"], Scale] | None = None
    pattern: str | None = None
    can_continue: bool = True


@dataclass(frozen=True)
class Parameter:
    """A keyword of the studies, and a flag of their commands.

    Args:
        name: The keyword. The checked value is the problem's or the plan's attribute of this name,
            if it has one, and otherwise in its `parameters`.
        help: The description, in `help()` and in `--help`.
        check: From a user's value and the other `Arguments` to the checked value. It does not see a
            default of None.
        flag: None if it is for Python only.
        default: An empty tuple marks a list, whose flag is repeated. With `...` there is none.
        group: The flag's heading in `--help`.
        studies: Those that take it.
        record: From the problem or plan to its entries in `inputs`. By default the checked value.
        components: What sweeps and fits can vary of it.
        term: A density that joins the energy under this name, unless the value is None. Its
            arguments after `at` name the parameters whose values it gets.
    """

    name: str
    help: str
    check: Check = lambda value, _: value
    flag: Flag | None = Flag()
    _: KW_ONLY
    default: Any = None
    group: str = "physics"
    studies: tuple[str, ...] = ("solve", "sweep", "evolve", "fit")
    record: Callable[[Any], dict[str, Any]] | None = None
    components: Sequence[Component] = ()
    term: Callable[..., Any] | None = None

    @property
    def option(self) -> str:
        """Its flag as it is typed, or its keyword if it has no flag."""
        if self.flag is None:
            return self.name
        return "--" + (self.flag.name or self.name).replace("_", "-")

    def value_in(self, holder: Any) -> Any:
        """Its checked value in a problem or a plan."""
        return holder.parameters.get(self.name, getattr(holder, self.name, self.default))


def alone(check: Callable[..., Any], what: str, *limits: Any) -> Check:
    """A `check` of femshell.errors, for a range that depends on nothing else."""
    return lambda value, _: check(what, value, *limits)


def entry_setter(entries: Sequence[Any], index: int) -> Setter:
    """The function from a number to the `entries` with that number at an `index`."""
    return lambda value: [*entries[:index], value, *entries[index + 1 :]]
