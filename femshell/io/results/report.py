"""The JSON report that every command writes."""

import json
import math
import os
import platform
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from femshell import __version__
from femshell.errors import InputError
from femshell.field import Defect
from femshell.io.results.writing import PathLike

FORMAT_VERSION = 1
REPORT, FIELD, SURFACE, PICTURE = "report.json", "field.vtu", "surface.npz", "picture.png"
SHAPE = "shape.obj"

_LIBRARIES = (
    *("numpy", "scipy", "dolfinx", "basix", "ufl", "ffcx"),
    *("petsc4py", "slepc4py", "mpi4py", "gmsh", "numba"),
)


def versions() -> dict[str, str]:
    """Of femshell, Python, and the numerical libraries that this run has loaded."""
    loaded = {name: getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES}
    return {"femshell": __version__, "python": platform.python_version()} | {
        name: str(version) for name, version in loaded.items() if version
    }


def json_value(value: Any) -> Any:
    """`value` in JSON's own types. What is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_value(item) for item in value]
    if isinstance(value, Defect):
        return json_value(
            {
                "charge": value.charge,
                "position": value.position,
                "theta_deg": value.theta_deg,
                "pinned": value.pinned,
            }
        )
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def read_defect(entry: Mapping[str, Any]) -> Defect:
    """A defect from its form in a report."""
    x, y, z = map(float, entry["position"])
    return Defect(float(entry["charge"]), (x, y, z), bool(entry.get("pinned")))


def stamped(report: Mapping[str, Any]) -> dict[str, Any]:
    """`report` as plain JSON, with the format's version and the software's."""
    return json_value(
        {**report, "versions": report.get("versions") or versions()}
        | {"format_version": FORMAT_VERSION}
    )


def write_report(path: PathLike, report: Mapping[str, Any]) -> dict[str, Any]:
    """Write the stamped `report`, and return it as written."""
    written = stamped(report)
    Path(path).write_text(json.dumps(written, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    return written


def read_report(path: Path) -> dict[str, Any]:
    """A report that femshell wrote, in any version of the format."""
    try:
        report = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or cut short: {error}") from None
    stamp = report.get("versions") if isinstance(report, dict) else None
    if not (isinstance(stamp, dict) and "femshell" in stamp and "format_version" in report):
        raise InputError(f"{path} is not a report of femshell's")
    return report
