"""A result as a short table for people."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from femshell.field import Defect, charge_label
from femshell.io.results.report import json_value, read_defect

_MOST_ROWS = 12


def count_of_charges(defects: Sequence[Defect]) -> str:
    """Such as "6 × +1/2, 2 × −1/2"."""
    counts = Counter(defect.charge for defect in defects)
    return ", ".join(f"{counts[q]} × {charge_label(q)}" for q in sorted(counts, reverse=True))


def defect_table(defects: Sequence[Defect], size: float, has_theta: bool = True) -> list[str]:
    """The lines of a table of defects, with positions to about 1e-4 of the surface's `size`."""
    if not defects:
        return ["no defects"]
    rows = [["charge", "x", "y", "z", "Θ" * has_theta, ""]]
    for defect in defects[:_MOST_ROWS]:
        position = [_length(value, size) for value in defect.position]
        theta = f"{defect.theta_deg:.3f}°" * has_theta
        rows.append([charge_label(defect.charge), *position, theta, "pinned" * defect.pinned])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "".join(cell.rjust(width + 2) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]
    if len(defects) > _MOST_ROWS:
        lines.append(f"  and {len(defects) - _MOST_ROWS} more, which the report lists")
    return [f"{len(defects)} defect{'s' * (len(defects) > 1)}: {count_of_charges(defects)}", *lines]


def _length(value: float, size: float) -> str:
    power = math.floor(math.log10(size))
    if -3 < power < 6:
        return f"{value:z.{max(4 - power, 0)}f}"
    return f"{value / 10.0**power:z.4f}e{power}"


def _shares(figures: dict[str, Any]) -> str:
    """Each term's energy, where there are more than the elastic ones."""
    terms = figures.get("terms") or {}
    if terms.keys() <= {"distortion", "anisotropy", "condensation", "coupling"}:
        return ""
    return ", ".join(f"{name} {share:z.5g}" for name, share in terms.items())


def _unknown_rows(figures: dict[str, Any]) -> dict[str, str]:
    """The means of the user's scalars, and the defects of the user's orders."""
    means = figures.get("means") or {}
    rows = {f"mean of {name}": f"{mean:z.6g}" for name, mean in means.items() if mean is not None}
    for name, entries in json_value(figures.get("other_defects") or {}).items():
        charges = count_of_charges([read_defect(entry) for entry in entries])
        rows[f"defects of {name}"] = f"{len(entries)}: {charges}" if entries else "none"
    return rows


def _sheet_rows(figures: dict[str, Any]) -> dict[str, str]:
    """The size of an imprinted sheet's shape, its marked points and its other minima."""
    if not (extents := figures.get("extents")):
        return {}
    rows = {"extents": " × ".join(_length(each, extents[0]) for each in extents)}
    marks = [", ".join(_length(v, extents[0]) for v in p) for p in figures.get("positions", ())]
    rows |= {f"point {number}": f"({text})" for number, text in enumerate(marks, start=1)}
    others = (f"{m['energy']:.4g} ± {m['energy_error']:.1g}" for m in figures.get("minima", ())[1:])
    return rows | {"other minima": ", ".join(others)}


def figure_lines(figures: dict[str, Any]) -> list[str]:
    """A line for each of the main figures that the result has."""

    def at(key: str, template: str) -> str:
        return "" if figures.get(key) is None else template.format(figures[key])

    theta = at("theta_deg", "{:.3f}°")
    energy = at("energy", "{:.7g}")
    speed = at("rms_speed", "{:.5g}") + at("rms_speed_error", " ± {:.1g}")
    rows = {
        "time": at("time", "{:g}") + at("steps", ", after {:,} steps") * ("time" in figures),
        "mean Θ": theta and theta + at("theta_error_deg", " ± {:.2g}°"),
        "energy": energy
        and energy + at("energy_error", " ± {:.1g}") + at("core", " at core size {:.4g}"),
        "  of which": _shares(figures),
        "renormalized energy": at("renormalized_energy", "{:.6g}"),
        **_unknown_rows(figures),
        **_sheet_rows(figures),
        "reduced volume": at("reduced_volume", "{:.5f}") + at("reduced_volume_error", " ± {:.1g}"),
        "rms speed": speed if figures.get("rms_speed") else "",
        "positions within": at("position_error", "{:.1g}") * ("time" in figures),
        "stable": {True: "yes", False: "no", None: ""}[figures.get("stable")],
        "unstable modes": at("index", "{}") if figures.get("index") else "",
        "barrier": at("barrier", "{:.6g}") + at("barrier_error", " ± {:.1g}"),
        "shape error": at("shape_error", "{:.2g} of the target's size"),
        "converged": "no" * (figures.get("converged") is False),
        "unknowns": at("dofs", "{:,}"),
    }
    return [f"{name:20} {text}" for name, text in rows.items() if text]
