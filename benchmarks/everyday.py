"""Time and memory of the commands that are typed most often, and where a solve's time goes.

    ./run python benchmarks/everyday.py [--json] [--repeats N]

Each figure is the best of N new processes. A first run has an empty cache of compiled forms.
"""

import os
import tempfile

from measuring import Row, parser_for, publish, run_femshell, run_python

SOLVES = {"hemiellipsoid:0.75": "sharp", "ellipsoid:0.75": "finite"}
COMMANDS = [("--help",), ("patchwork", "0.75"), *(("solve", surface) for surface in SOLVES)]

_STAGES = """
import importlib, json, sys, time
import femshell
for name in ("solve", sys.argv[2]):
    importlib.import_module("femshell.studies." + name)
marks = [0, time.process_time()]
state = femshell.solve(sys.argv[1])
marks.append(time.process_time())
state.save()
marks.append(time.process_time())
names = "import_seconds", "solve_seconds", "save_and_draw_seconds"
print(json.dumps({name: end - start for name, start, end in zip(names, marks, marks[1:])}))
"""


def command_costs(arguments: tuple[str, ...], repeats: int) -> Row:
    first, *later = (run_femshell(*arguments) for _ in range(1 + repeats))
    best = min(later, key=lambda run: run.seconds)
    return {"command": " ".join(arguments)} | best.costs() | {"first_run_seconds": first.seconds}


def stages(surface: str, model: str, repeats: int) -> Row:
    """CPU time."""
    runs = [run_python("-c", _STAGES, surface, model).report for _ in range(repeats)]
    return {"surface": surface} | {name: min(run[name] for run in runs) for name in runs[0]}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--repeats", type=int, default=3, metavar="N", help="default: 3")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        os.environ["XDG_CACHE_HOME"] = cache
        commands = [command_costs(arguments, options.repeats) for arguments in COMMANDS]
        solves = [stages(surface, model, options.repeats) for surface, model in SOLVES.items()]
    publish({"commands": commands, "solves": solves}, [commands, solves], options.json)


if __name__ == "__main__":
    main()
