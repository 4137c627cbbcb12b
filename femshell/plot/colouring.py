"""The quantities that can colour a shell. All scales stay light, so that dark lines show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femshell.arrays import Floats, norm
from femshell.defects import solid_angle
from femshell.field import DirectorField
from femshell.sampling.material import is_sheet
from femshell.surfaces.surface import triangle_areas

_ORDER = ("#6a51a3", "#8f9fd0", "#a9d6dc", "#f1f7e4")
_ENERGY = ("#fffde8", "#e2f0b4", "#9ed6b2", "#5db5b5")
_SPEED = ("#f7fbff", "#cfe3f3", "#9cc7e4", "#6aa5d6")
_DIVERGING = ("#4f94c9", "#b0d0e6", "#f6f5f2", "#f6bfa3", "#d9674f")
_UNKNOWN = ("#fdf8e1", "#c9e8c0", "#8ccbd0", "#94a9dc", "#ab88cb")

# A scalar that varies by less than this share of its size is drawn as a constant.
_CONSTANT = 1e-5
# So much of a scale may be cut off at an end: elements overshoot a little, also through zero.
OVERSHOOT = 0.01


@dataclass(frozen=True)
class Colouring:
    """`colours` are spread evenly from `low` to `high`; values beyond take the end colours."""

    label: str
    values: Floats
    low: float
    high: float
    colours: tuple[str, ...]

    @property
    def shares(self) -> Floats:
        return np.clip(np.nan_to_num((self.values - self.low) / (self.high - self.low)), 0, 1)


def colourings(
    field: DirectorField, unit_length: float, unknowns: Sequence[str]
) -> dict[str, Colouring]:
    """All that `field` and its `unknowns` have to show. Coordinates are in `unit_length`."""
    areas = _round_vertices(field, triangle_areas(field.points, field.triangles))
    found = {"order": Colouring("order", field.order, 0.0, 1.0, _ORDER)}
    sizes = {"energy": ("energy density", field.values.get("energy_density"))}
    if is_sheet(field):
        along, across, shear = field.values["strain"].T
        largest = np.abs(along + across) / 2 + np.hypot((along - across) / 2, shear)
        sizes["strain"] = "largest elastic strain", largest
        for name in ("stretching", "bending"):
            sizes[name] = f"{name} energy density", field.values[f"{name}_density"]
    for name, (label, values) in sizes.items():
        if values is not None:
            found[name] = Colouring(label, values, 0.0, _usual_top(values, areas) or 1.0, _ENERGY)
    if "velocity" in field.values:
        speed = np.linalg.norm(field.values["velocity"], axis=1)
        found["speed"] = Colouring("speed", speed, 0.0, _usual_top(speed, areas) or 1.0, _SPEED)
    spanned = solid_angle(field.normals[field.triangles])
    curvature = _round_vertices(field, spanned) / np.maximum(areas, 1e-300)
    if is_sheet(field):  # whose cells give it, also on a rim
        curvature = field.values["gaussian_curvature"] * unit_length**2
    top = _usual_top(np.maximum(np.abs(curvature), 1e-6) / unit_length**2, areas)
    found["curvature"] = Colouring(
        "Gaussian curvature", curvature / unit_length**2, -top, top, _DIVERGING
    )
    return found | {name: unknown_colouring(name, field.values[name]) for name in unknowns}


def unknown_colouring(name: str, values: Floats) -> Colouring:
    """A scalar by its value, and a vector or an order by its modulus, over their whole range."""
    label, shown = (name, values) if values.ndim == 1 else (f"modulus of {name}", norm(values))
    finite = shown[np.isfinite(shown)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    size = max(-low, high)
    if values.ndim > 1:
        low, high = 0.0, high or 1.0
    elif size == 0 or min(-low, high) > OVERSHOOT * size:
        return Colouring(label, shown, *_rounded(-size or -1.0, size or 1.0), _DIVERGING)
    elif high - low < _CONSTANT * size:
        low, high = sorted((0.0, 2 * high))
    elif low < 0 < high:
        low, high = (0.0, high) if high == size else (low, 0.0)
    return Colouring(label, shown, *_rounded(low, high), _UNKNOWN)


def extremes(values: Floats) -> Floats:
    """The rows of an unknown's `values` that set its scale."""
    shown = values if values.ndim == 1 else norm(values)
    return values[[shown.argmin(), shown.argmax()]]


def _rounded(low: float, high: float) -> tuple[float, float]:
    """A range widened to two digits of its length."""
    slack = OVERSHOOT / 4 * (high - low)
    step = 10.0 ** (math.floor(math.log10(high - low)) - 1)
    return math.floor((low + slack) / step) * step, math.ceil((high - slack) / step) * step


def _round_vertices(field: DirectorField, of_triangles: Floats) -> Floats:
    sums = np.bincount(field.triangles.ravel(), of_triangles.repeat(3), len(field.points))
    return sums.astype(float)


def _usual_top(values: Floats, areas: Floats) -> float:
    """What 97% of the area stays under: cores and spikes must not take up the whole scale."""
    top = np.quantile(np.nan_to_num(values), 0.97, weights=areas, method="inverted_cdf")
    return float(f"{max(top, 0):.2g}")
