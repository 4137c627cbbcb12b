"""Ctrl-C and a scheduler's SIGTERM, as one KeyboardInterrupt that lets the work clean up."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from typing import Any

from femshell.errors import causes

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_SECONDS_BETWEEN_REPEATS = 0.25


class Interrupts:
    """Within the block, a signal raises KeyboardInterrupt until the block is left.

    Libraries lose an exception that is raised in their callbacks, so a timer repeats it. Others
    turn it into an error of their own, so ask `received` and not the exception's type.
    """

    received = _deferring = False

    def __enter__(self) -> "Interrupts":
        # PETSc would take over SIGTERM when it loads, and report a crash.
        if "-no_signal_handler" not in (options := os.environ.get("PETSC_OPTIONS", "")):
            os.environ["PETSC_OPTIONS"] = f"-no_signal_handler true {options}".strip()
        self._earlier = {
            number: signal.signal(number, self._interrupt)
            for number in SIGNALS
            if signal.getsignal(number) != signal.SIG_IGN  # as under nohup
        }
        return self

    def __exit__(self, *_: object) -> None:
        if self.received:
            signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in self._earlier.items():
            signal.signal(number, signal.SIG_IGN if self.received else handler or signal.SIG_DFL)
        # `python -m` ends by SIGINT, whatever the status, if its last `exec` was interrupted.
        exec("")

    @contextlib.contextmanager
    def deferred(self) -> Iterator[None]:
        """Let the block finish before a signal takes effect."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
        if self.received:
            raise KeyboardInterrupt

    def _interrupt(self, *_: object) -> None:
        if not self.received:
            self.received = True
            sys.unraisablehook = _ignore
            signal.signal(signal.SIGALRM, self._interrupt)
            signal.setitimer(signal.ITIMER_REAL, *[_SECONDS_BETWEEN_REPEATS] * 2)
        # A rank often gets two signals, the scheduler's and mpirun's: do not break the cleaning up.
        cleaning_up = any(isinstance(error, KeyboardInterrupt) for error in causes(sys.exception()))
        if not (cleaning_up or self._deferring):
            raise KeyboardInterrupt


def _ignore(_: Any) -> None:
    """In place of Python's traceback for an interrupt that a callback has lost."""
