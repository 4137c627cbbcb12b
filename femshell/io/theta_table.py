"""Tables of the defects' polar angle against the aspect ratio."""

import numpy as np

from femshell.arrays import Floats
from femshell.errors import InputError
from femshell.io.tables import read_table
from femshell.io.writing import PathLike

_ETA = ("eta", "η", "aspect ratio")
_THETA = ("theta_deg", "theta", "θ", "θ_deg", "theta_degrees", "polar angle")
_ERROR = ("theta_error_deg", "theta_error", "theta_err", "error_deg", "error", "err")


def read_theta_table(path: PathLike) -> tuple[Floats, Floats, Floats | None]:
    """η, Θ and, if given, Θ's error, in degrees. Without a header they stand in that order."""
    table = read_table(path)
    width = table.values.shape[1]
    if not table.names and width in (2, 3):
        columns = table.numbers(range(width))
    else:
        spellings = [_ETA, _THETA] + [_ERROR] * (table.find(*_ERROR) is not None)
        columns = table.columns(*spellings)
        for index, names in enumerate(spellings[1:], start=1):
            if table.units[table.find(*names) or 0].lower().startswith("rad"):
                columns[:, index] = np.degrees(columns[:, index])
    for wrong, rule in (
        (columns[:, 0] <= 0, "η must be positive"),
        ((columns[:, 1] <= 0) | (columns[:, 1] >= 90), "Θ must lie between 0 and 90 degrees"),
        ((columns[:, 2:] <= 0).any(axis=1), "Θ's error must be positive"),
    ):
        if wrong.any():
            raise InputError(f"{table.source}, line {table.lines[wrong.argmax()]}: {rule}")
    return columns[:, 0], columns[:, 1], columns[:, 2] if columns.shape[1] == 3 else None
