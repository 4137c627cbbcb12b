"""Whole commands, from meshing to the picture, at 100,000 and a million unknowns.

    ./run python benchmarks/scaling.py [--json] [--model MODEL] [--part size|ranks|answer]

size    both sizes on one rank: the growth of time, and the memory for a million unknowns
ranks   the larger size on one rank and on two
answer  the smaller size on one rank and on four

Times are by the clock on the wall, so the machine must be idle.
"""

import functools
import math
from collections.abc import Callable

from measuring import Row, parser_for, publish, run_femshell, say

# A problem, and the mesh sizes that give it about 100,000 and a million unknowns.
CASES = {
    "sharp": (["hemiellipsoid:0.75"], (0.05, 0.5 / 32)),
    "finite": (["ellipsoid:0.75"], (0.1, 0.0296)),
    "flexible": (["ellipsoid:1", "--core", "0.2", "--bending", "1"], (0.125, 0.043)),
}
SMALL, LARGE = 0, 1

type Solve = Callable[[int, int], Row]


def solve(model: str, mesh_size: float, ranks: int) -> Row:
    say(f"{model} model, mesh size {mesh_size:g}, {ranks} rank(s)")
    arguments = [*CASES[model][0], "--mesh-size", mesh_size]
    run = run_femshell("solve", *arguments, "--json", ranks=ranks)
    answer = {key: run.report[key] for key in ("dofs", "theta_deg", "energy")}
    return {"model": model, "mesh_size": mesh_size, "ranks": ranks} | run.costs() | answer


def size(run: Solve) -> Row:
    small, large = run(SMALL, 1), run(LARGE, 1)
    more_time, more_unknowns = (large[key] / small[key] for key in ("seconds", "dofs"))
    return {
        "unknowns_ratio": more_unknowns,
        "time_ratio": more_time,
        "time_ratio_per_tenfold": more_time ** (1 / math.log10(more_unknowns)),
        "gib_per_million": large["peak_gib"] / large["dofs"] * 1e6,
    }


def ranks(run: Solve) -> Row:
    one, two = run(LARGE, 1), run(LARGE, 2)
    return {
        "second_rank_gain": one["seconds"] / two["seconds"],
        "memory_of_larger_rank": two["peak_gib"] / one["peak_gib"],
    }


def answer(run: Solve) -> Row:
    one, four = run(SMALL, 1), run(SMALL, 4)
    return {f"{key}_change_on_4": abs(four[key] - one[key]) for key in ("theta_deg", "energy")}


PARTS = {part.__name__: part for part in (size, ranks, answer)}


def measure(model: str, parts: list[str], coarsen: float, runs: list[Row]) -> Row:
    """The figures of the `parts`. They share their solves, which are added to `runs`."""

    @functools.cache
    def run(which: int, ranks: int) -> Row:
        runs.append(solve(model, coarsen * CASES[model][1][which], ranks))
        return runs[-1]

    run_femshell("solve", *CASES[model][0])  # compiles
    return {key: value for part in parts for key, value in PARTS[part](run).items()}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--model", choices=CASES, action="append", help="default: all")
    parser.add_argument("--part", choices=PARTS, action="append", help="default: all")
    parser.add_argument("--coarsen", type=float, default=1, help="multiply the mesh sizes by this")
    options = parser.parse_args()
    runs: list[Row] = []
    figures = {
        model: measure(model, options.part or list(PARTS), options.coarsen, runs)
        for model in options.model or CASES
    }
    names = next(iter(figures.values()))
    summary = [{"figure": name} | {m: row[name] for m, row in figures.items()} for name in names]
    publish(figures | {"runs": runs}, [runs, summary], options.json)


if __name__ == "__main__":
    main()
