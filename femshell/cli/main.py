"""Find the director field of least energy on a curved surface, and its defects."""

import argparse
import contextlib
import importlib
import json
import logging
import os
import re
import signal
import sys
import traceback
from collections.abc import Iterator, Sequence
from typing import NoReturn

from femshell import __version__
from femshell.cli.command import Outcome
from femshell.errors import ConvergenceError, InputError
from femshell.parallel import Communicator, SingleProcess, world

COMMANDS = ("solve", "sweep", "patchwork", "geometry", "md", "analyze", "compare", "view")
NOT_CONVERGED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="femshell",
        description=__doc__,
        epilog="Start with: femshell solve hemiellipsoid:0.75",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"femshell {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"femshell.cli.{name}")
        manual = module.__doc__ or ""
        command = commands.add_parser(
            name,
            help=manual.partition("\n")[0],
            description=manual,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            # An abbreviation would stop working as soon as a new flag shared it.
            allow_abbrev=False,
        )
        # Before Python 3.14, argparse takes -1e-3 and -1/2 for flags.
        command._negative_number_matcher = re.compile(r"-\.?\d")
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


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
            print(json.dumps({"converged": False, "error": str(error)}))
        raise
    if comm.rank == 0:
        print(json.dumps(outcome.report, indent=2, allow_nan=False) if as_json else outcome.text)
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
