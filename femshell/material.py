"""The physics of a problem: elastic constants, symmetry, and the anchoring on the rim."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from femshell.errors import InputError, non_negative, positive, real, within

type Constants = float | Sequence[float]

LARGEST_RATIO = 1e20
"""Of an energy to the elastic one, which is lost in rounding sooner unless own terms add to it."""
LARGEST_ANGLE = 1e7
"""In degrees. More whole turns would round away the digits that a minimiser needs."""

_NAMED_RIMS = {"tangent": 90.0, "normal": 0.0, "free": None}


def frank_constants(k: Constants) -> tuple[float, float, float]:
    """Splay, twist and bend constants from one number or three."""
    values = as_list(k)
    if len(values) not in (1, 3):
        raise InputError(f"k takes one constant or three (splay, twist, bend), not {len(values)}")
    if len(values) == 1:
        values *= 3
    k1, k2, k3 = (non_negative(f"k{i}", value) for i, value in enumerate(values, start=1))
    return k1, k2, k3


def function_name(function: Any, anonymous: str = "term") -> str:
    """What a report calls a user's function."""
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    return name.replace("<lambda>", anonymous)


@dataclass(frozen=True)
class Material:
    """The constants of W_d + coupling·W₀ for `symmetry`-fold order."""

    k1: float = 1.0
    k2: float = 1.0
    k3: float = 1.0
    symmetry: int = 2
    coupling: float = 1.0

    @property
    def stiffness(self) -> float:
        """The mean of the splay and bend constants."""
        return (self.k1 + self.k3) / 2

    @property
    def anisotropy(self) -> float:
        """(k1 − k3)/(k1 + k3). It averages to 0 for threefold and higher order."""
        return (self.k1 - self.k3) / (self.k1 + self.k3) if self.symmetry <= 2 else 0.0


@dataclass(frozen=True)
class Rim:
    """The director's angle α₀ from the rim's outward normal, anticlockwise about ν.

    `degrees` is None on a free rim. `strength` is None where the angle is fixed. A finite
    strength w adds (w/2)∮(2/p)² sin²(p(α − α₀)/2) dl, which for a nematic is the
    Rapini–Papoular energy (w/2)∮sin²(α − α₀) dl.
    """

    degrees: float | None = None
    strength: float | None = None

    @classmethod
    def checked(cls, rim: str | float, strength: float | None) -> "Rim":
        if (word := _word(rim)) in _NAMED_RIMS:
            degrees = _NAMED_RIMS[word]
        else:
            try:
                degrees = real("the rim angle", None if isinstance(rim, bool) else rim)
            except InputError:
                raise InputError(
                    f"the rim must be tangent, normal, free or a number of degrees, not {rim!r}"
                ) from None
            within("the rim angle", degrees, -LARGEST_ANGLE, LARGEST_ANGLE, "degrees")
        if strength is None:
            return cls(degrees)
        if degrees is None:
            raise InputError("an anchoring strength needs a direction, but the rim is free")
        return cls(degrees, positive("the anchoring strength", strength))

    @property
    def is_free(self) -> bool:
        return self.degrees is None

    @property
    def is_fixed(self) -> bool:
        return self.degrees is not None and self.strength is None


def anchorings(angles: Any, strengths: Any) -> tuple[Rim, ...]:
    """The anchorings that a value or a list of `angles` and of `strengths` give, such as "0,90"."""
    angles, strengths = listed(angles), listed(strengths)
    if not (angles and strengths) or len({len(angles), len(strengths)} - {1}) > 1:
        raise InputError(f"there are {len(angles)} rims, but {len(strengths)} anchoring strengths")
    if len(strengths) == 1:  # it is then for those rims that have a direction
        is_free = [Rim.checked(angle, None).is_free for angle in angles]
        strengths = [None if free and not all(is_free) else strengths[0] for free in is_free]
    strengths = [None if _word(each) == "fixed" else each for each in strengths]
    return tuple(map(Rim.checked, angles * (len(strengths) // len(angles)), strengths))


def _word(given: object) -> str:
    return given.strip().lower() if isinstance(given, str) else ""


def listed(given: Any) -> list[Any]:
    """One value, a sequence or a text with commas, as a list."""
    return as_list(given.split(",") if isinstance(given, str) else given)


def as_list(given: Any) -> list[Any]:
    """One value, a sequence or an array, as a list."""
    import numpy as np  # which `--help` does without

    return np.atleast_1d(np.asarray(given, dtype=object)).tolist()
