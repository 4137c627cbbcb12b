"""Everything that defines a run but its surface and seed. The units are σ, ε_iso and the mass."""

import dataclasses
import difflib
import math
from typing import Any

from femshell.errors import InputError, one_of, whole, within
from femshell.memory import require_memory
from femshell.parallel import SingleProcess

WALLS = ("frozen", "smooth")

# How near the molecules come to a wall.
CLEARANCE = 0.85

# Wider ranges would overflow single precision, or ask for a run that never ends.
_RANGES: dict[str, tuple[Any, ...]] = {
    "temperature": (1e-12, 1e6),
    "anisotropy": (-1e6, 1e6),
    "wall_anisotropy": (-1e6, 1e6),
    "size": (CLEARANCE, 300),
    "gap": (2 * CLEARANCE, 600, "(a narrower one holds no molecule)"),
    "density": (1e-6, 1200),
    "wall_density": (1e-6, 100),
    "wall_sweeps": (0, 10**5),
    "cutoff": (1, 10),
    "inertia": (1e-6, 1e12),
    "time_step": (1e-12, 1),
    "rescale_every": (0, 10**12),
    "steps": (1, 10**12),
    "frame_every": (1, 10**12),
}
# With the default cutoff. More would refuse films that fit, and less would let them be killed.
_BYTES_PER_MOLECULE = 500


def _setting(default: Any, kind: type, meaning: str) -> Any:
    return dataclasses.field(default=default, metadata={"kind": kind, "meaning": meaning})


@dataclasses.dataclass(frozen=True)
class Parameters:
    """Make them with `checked`, which also fills in the defaults that depend on others."""

    walls: str = _setting("frozen", str, "frozen molecules as in the paper, or smooth")
    temperature: float = _setting(0.9, float, "T* = kT/ε_iso")
    anisotropy: float = _setting(1.0, float, "ε_aniso between two mobile molecules")
    wall_anisotropy: float = _setting(-20.0, float, "ε_aniso between a molecule and a wall")
    size: float = _setting(8.0, float, "the shell gets the area of a sphere of this radius")
    gap: float = _setting(3.5, float, "distance between the walls")
    density: float = _setting(
        None, float, "mobile molecules per σ² (default at gap 3.5: 2.7 frozen, 2.5 smooth)"
    )
    wall_density: float = _setting(
        None, float, "molecules per σ² of each wall (default: 1.5 frozen, 0.25 smooth)"
    )
    wall_sweeps: int = _setting(40, int, "sweeps of soft repulsion that even out a frozen wall")
    cutoff: float = _setting(2.5, float, "range of the pair potential")
    inertia: float = _setting(0.1, float, "moment of inertia")
    time_step: float = _setting(0.01, float, "length of a step")
    rescale_every: int = _setting(1, int, "steps between velocity rescalings, or 0 for none")
    steps: int = _setting(60_000, int, "steps in all")
    burn_in: int = _setting(None, int, "steps left out of the averages (default: a sixth)")
    frame_every: int = _setting(500, int, "steps between saved frames")

    @classmethod
    def checked(cls, **given: Any) -> "Parameters":
        defaults = dataclasses.asdict(cls())
        for name in given.keys() - defaults.keys():
            guesses = difflib.get_close_matches(name, defaults, n=1)
            hint = f": did you mean {guesses[0]}?" if guesses else ""
            raise InputError(f"a simulation has no parameter {name!r}{hint}")
        values = defaults | {name: value for name, value in given.items() if value is not None}
        _check_model(values)
        _check_schedule(values)
        return cls(**values)

    @property
    def frames(self) -> int:
        return self.steps // self.frame_every


def _check(values: dict[str, Any], *names: str) -> None:
    kinds = {field.name: field.metadata["kind"] for field in dataclasses.fields(Parameters)}
    for name in names:
        if kinds[name] is int:
            values[name] = whole(name.replace("_", "-"), values[name], *_RANGES[name])
        else:
            values[name] = within(f"the {name.replace('_', ' ')}", values[name], *_RANGES[name])


def _check_model(values: dict[str, Any]) -> None:
    one_of("the walls", values["walls"], WALLS)
    frozen = values["walls"] == "frozen"
    _check(values, "gap")
    gap = values["gap"]
    if values["density"] is None:
        values["density"] = round((gap - 0.5) * (0.9 if frozen else 5 / 6), 6)
    if values["wall_density"] is None:
        values["wall_density"] = 1.5 if frozen else 0.25
    _check(values, *_RANGES)
    # Close-packed spheres of diameter 0.9 have a density of 1.94.
    if values["density"] > 2 * (gap - 0.5):
        raise InputError(f"{values['density']:g} molecules per σ² do not fit in a gap of {gap:g}")
    per_area = values["density"] + 2 * values["wall_density"] * frozen
    molecules, remedy = 4 * math.pi * values["size"] ** 2 * per_area, "lower the size or a density"
    require_memory(molecules, _BYTES_PER_MOLECULE, remedy, SingleProcess(), "molecules")


def _check_schedule(values: dict[str, Any]) -> None:
    steps, every = values["steps"], values["frame_every"]
    if steps % every:
        raise InputError(f"steps ({steps}) must be a multiple of frame-every ({every})")
    burn_in = steps // 6 if values["burn_in"] is None else values["burn_in"]
    values["burn_in"] = whole("burn-in", burn_in, 0, steps - 1)
