"""Running a command: its progress, its output and its exit status."""

import contextlib
import json
import logging
import os
import signal
import sys
import traceback
from collections.abc import Iterator, Sequence

from femshell.cli.command import Outcome
from femshell.cli.parser import build_parser
from femshell.errors import ConvergenceError, InputError
from femshell.parallel import Communicator, SingleProcess, world

NOT_CONVERGED, BAD_INPUT, INTERRUPTED = 1, 2, 130


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep standard output for the result, whatever PETSc, gmsh or a compiler prints."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _show_progress(quiet: bool, comm: Communicator) -> None:
    log = logging.getLogger("femshell")
    log.handlers = [logging.StreamHandler() if comm.rank == 0 else logging.NullHandler()]
    log.propagate = False
    log.setLevel(logging.WARNING if quiet else logging.INFO)


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        # Python would try again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write to standard output: {error.strerror}") from error


def _run(arguments: Sequence[str] | None, comm: Communicator) -> int:
    with contextlib.redirect_stdout(sys.stdout if comm.rank == 0 else None):
        options = build_parser().parse_args(arguments)
    as_json = getattr(options, "json", False)
    _show_progress(getattr(options, "quiet", False), comm)
    try:
        with _stdout_to_stderr():
            outcome: Outcome = options.run(options)
    except ConvergenceError as error:
        if as_json and comm.rank == 0:
            _print(json.dumps({"converged": False, "error": str(error)}))
        raise
    if comm.rank == 0:
        _print(json.dumps(outcome.report, indent=2, allow_nan=False) if as_json else outcome.text)
    return outcome.status


def main(arguments: Sequence[str] | None = None) -> int:
    # The work is in small dense blocks, where BLAS threads only fight the MPI ranks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A batch system's SIGTERM must clean up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    comm: Communicator = SingleProcess()
    try:
        comm = world()
        return _run(arguments, comm)
    except InputError as error:
        message, status = f"error: {error}", BAD_INPUT
    except ConvergenceError as error:
        message, status = f"did not converge: {error}", NOT_CONVERGED
    except KeyboardInterrupt:
        message, status = "interrupted", INTERRUPTED
    except Exception:
        if comm.size > 1:
            # The other ranks would wait for this one for ever.
            traceback.print_exc()
            comm.Abort(NOT_CONVERGED)
        raise
    if comm.rank == 0:
        print(f"femshell: {' '.join(message.splitlines())}", file=sys.stderr)
    return status
