"""The two ways in which femshell declines to give a number, and the checks of a user's values."""

import math
import numbers
import reprlib
from collections.abc import Iterator, Sequence
from typing import Any

SMALLEST, LARGEST = 1e-100, 1e100
"""The magnitudes that any number may have. Wider ones would overflow in a product of three."""


class InputError(ValueError):
    """The input is impossible or unreadable. The message is one line and names the cause."""


class ConvergenceError(RuntimeError):
    """The computation ran but did not reach a result that can be trusted."""

    state: Any = None
    """The last good State, where a flexible shell could be followed no further."""


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """`error`, and the exceptions that led to it."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def brief(value: object) -> str:
    """`value` for a message: short, and on one line."""
    try:
        return " ".join(reprlib.repr(value).split())
    except ValueError:  # Python prints no integer of thousands of digits
        return "a value too long to print"


def boolean(name: str, value: object) -> bool:
    """Return `value` as True or False, or refuse it: the text "no" would count as true."""
    if isinstance(value, numbers.Integral) or type(value).__name__ == "bool":  # NumPy's too
        return bool(value)
    raise InputError(f"{name} must be True or False, not {brief(value)}")


def one_of[T](name: str, value: object, choices: Sequence[T]) -> T:
    for choice in choices:
        if isinstance(value, type(choice)) and value == choice:
            return choice
    *others, last = [str(choice) for choice in choices if choice is not None]
    raise InputError(f"{name} must be {', '.join(others)} or {last}, not {brief(value)}")


def real(name: str, value: object) -> float:
    """Return `value` as a float of any size, or refuse it under its `name`."""
    try:
        return float(value)  # type: ignore[arg-type]
    except OverflowError:
        return math.inf if value > 0 else -math.inf  # type: ignore[operator]
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {brief(value)}") from None


def within(name: str, value: object, lowest: float, highest: float, why: str = "") -> float:
    """Return `value` as a float, or refuse it with its `name`, its range and `why` that holds."""
    number = real(name, value)
    lowest, highest = max(lowest, -LARGEST), min(highest, LARGEST)
    if lowest <= number <= highest:
        return number
    if not math.isfinite(number):
        demand = "be a finite number"
    elif number <= 0 <= lowest:
        demand = "be positive and lie" if lowest else "not be negative, and lie"
    else:
        demand = "lie"
    raise InputError(
        f"{name} must {demand} between {lowest:g} and {highest:g}{' ' * bool(why)}{why}, "
        f"not {number:.12g}"
    )


def finite(name: str, value: object) -> float:
    return within(name, value, -LARGEST, LARGEST)


def positive(name: str, value: object) -> float:
    return within(name, value, SMALLEST, LARGEST)


def non_negative(name: str, value: object) -> float:
    return within(name, value, 0, LARGEST)


def whole(name: str, value: object, lowest: int, highest: float = LARGEST) -> int:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if is_whole and lowest <= (number := int(value)) <= highest:  # type: ignore[call-overload]
        return number
    raise InputError(
        f"{name} must be a whole number from {lowest} to {highest:.16g}, not {brief(value)}"
    )
