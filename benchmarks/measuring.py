"""What the benchmarks share: their arguments, clocks, commands and tables."""

import argparse
import contextlib
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

type Row = dict[str, Any]


def parser_for(manual: str) -> argparse.ArgumentParser:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=manual, formatter_class=formatter)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def publish(figures: Row, tables: Iterable[list[Row]], as_json: bool) -> None:
    """Print the `figures` as JSON, or the `tables` for a reader, and the machine with either."""
    machine = _machine()
    if as_json:
        print(json.dumps(figures | {"machine": machine}, indent=2, allow_nan=False))
    else:
        print("\n\n".join(_table(rows) for rows in [*tables, [machine]] if rows))


def _table(rows: list[Row]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, *([_cell(row.get(name)) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"
    if isinstance(value, Mapping):
        return " ".join(f"{name}={_cell(entry)}" for name, entry in value.items())
    return "-" if value is None else str(value)


def _machine() -> Row:
    processor = platform.machine()
    with contextlib.suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = next(line for line in lines if "model name" in line).partition(":")[2].strip()
    return {"processor": processor, "cores": os.cpu_count(), "load": os.getloadavg()[0]}


def cpu_clock() -> float:
    """Seconds used by this process, and by those that it has waited for, such as compilers."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def cpu_seconds(work: Callable[..., object], *arguments: object, repeats: int = 1) -> float:
    """The least of several timings."""
    timings = []
    for _ in range(repeats):
        start = cpu_clock()
        work(*arguments)
        timings.append(cpu_clock() - start)
    return min(timings)


@dataclass(frozen=True)
class Run:
    """A finished command. `cpu_seconds` is summed over ranks, and `peak_gib` is the largest's."""

    seconds: float
    cpu_seconds: float
    peak_gib: float
    output: str

    @property
    def report(self) -> Row:
        return json.loads(self.output)

    def costs(self) -> Row:
        return {"seconds": self.seconds, "cpu_seconds": self.cpu_seconds, "peak_gib": self.peak_gib}


def run_python(*arguments: object, ranks: int = 1) -> Run:
    """Time a new Python process in an empty folder. Its failure ends the benchmark."""
    command = [*(_launcher(ranks) if ranks > 1 else []), sys.executable, *map(str, arguments)]
    with (
        tempfile.TemporaryDirectory() as folder,
        tempfile.TemporaryFile("w+") as output,
        tempfile.TemporaryFile("w+") as errors,
    ):
        start = time.perf_counter()
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | ONE_THREAD,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(command)} ended with {process.returncode}:\n{errors.read()}")
        return Run(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20, output.read())


def run_femshell(*arguments: object, ranks: int = 1) -> Run:
    return run_python("-m", "femshell", *arguments, ranks=ranks)


def _launcher(ranks: int) -> list[str]:
    own = Path(sys.executable).with_name("mpirun")
    return [str(own) if own.exists() else "mpirun", "-n", str(ranks)]
