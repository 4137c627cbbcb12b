"""The paper's 200 aspect ratios on two ranks, against one cold solve.

    ./run python benchmarks/sweep.py [--json] [--points N] [--ranks N]

Both are whole commands, timed by the clock on the wall, with their forms compiled already.
"""

import sys

from measuring import parser_for, publish, run_femshell

COLD = ("solve", "hemiellipsoid:0.75")
SWEEP = ("sweep", "hemiellipsoid:eta", "--vary", "eta", "--log", "--json", "--range", 0.2, 5)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--points", type=int, default=200)
    parser.add_argument("--ranks", type=int, default=2)
    options = parser.parse_args()
    # The least of three, of which the first may compile.
    cold = min((run_femshell(*COLD) for _ in range(3)), key=lambda run: run.seconds)
    sweep = run_femshell(*SWEEP, options.points, ranks=options.ranks)
    solved = sum(point["theta_deg"] is not None for point in sweep.report["points"])
    if solved != options.points:
        sys.exit(f"The sweep solved {solved} of {options.points} points.")
    runs = [
        {"command": "solve", "points": 1, "ranks": 1} | cold.costs(),
        {"command": "sweep", "points": solved, "ranks": options.ranks} | sweep.costs(),
    ]
    figures = {"cold_solves": sweep.seconds / cold.seconds}
    publish(figures | {"runs": runs}, [runs, [figures]], options.json)


if __name__ == "__main__":
    main()
