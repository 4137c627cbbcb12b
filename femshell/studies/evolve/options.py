"""Which of PETSc's options a run in time heeds: those that only watch it.

The control of the error holds for one method with exact linear solves, and only the pivots of a
factorisation show that a step would outlast an instability.
"""

import contextlib
import logging
import re
from collections.abc import Iterable, Iterator

from petsc4py import PETSc

from femshell.discretisation.petsc import PREFIX
from femshell.errors import InputError

log = logging.getLogger(__name__)

_WATCHES = re.compile(r"_(monitor|view|converged_reason)(_|$)", re.IGNORECASE)


@contextlib.contextmanager
def monitors_only() -> Iterator[None]:
    """Refuse options for the time steps, and hide those meant for the solvers of `solve`."""
    options = PETSc.Options()
    hidden = {
        name: value
        for name, value in options.getAll().items()
        if name.lower().startswith(PREFIX) and not _WATCHES.search(name)
    }
    if refused := [name for name in hidden if name.lower().startswith(PREFIX + "ts_")]:
        raise InputError(
            f"evolve cannot control its error under PETSc's {_listed(refused)}: "
            "set the accuracy with --tolerance"
        )
    if hidden:
        log.warning("evolve factorises its matrices, and does not use %s", _listed(hidden))
    for name in hidden:
        del options[name]
    try:
        yield
    finally:
        for name, value in hidden.items():
            options[name] = value or None


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"-{name}" for name in names)
