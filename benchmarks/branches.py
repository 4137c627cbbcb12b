"""What a threshold costs, in solves of the same problem.

    ./run python benchmarks/branches.py [--json] [--only NAME]

Both are whole commands, in CPU time, with their forms compiled already. `threshold` follows the
first branch alone, and `diagram` all of them. The solve is at the range's first value.
"""

import sys

from measuring import parser_for, publish, run_femshell

# The surface with a place for the parameter, its other flags, the parameter, and its range.
CASES = {
    "cylinder": ("cylinder:2", ("--rim", "tangent", "--core", 0.1), "hz", (0.5, 1.5)),
    "disc": ("disc", ("--model", "finite"), "core", (0.5, 0.3)),
    "torus": ("torus:{}", ("--core", 0.005), "ratio", (1.8, 1.45)),
    "half shell": (
        "hemiellipsoid:{}",
        ("--model", "finite", "--rim", "tangent"),
        "eta",
        (1.3, 1.7),
    ),
}
FIRST = {"cylinder": ("--field", 0, 0, 0.5), "disc": ("--core", 0.5)}


def measured(case: str) -> dict:
    surface, flags, name, ends = CASES[case]
    # The least of three, of which the first may compile.
    solves = [
        run_femshell("solve", surface.format(ends[0]), *flags, *FIRST.get(case, ()))
        for _ in range(3)
    ]
    seconds = min(run.cpu_seconds for run in solves)
    follow = ("follow", surface.format(name), *flags, "--vary", name, "--range", *ends, "--json")
    threshold, diagram = run_femshell(*follow, "--branches", 1), run_femshell(*follow)
    event = threshold.report["events"][0]
    if event["error"] > 5e-5 * abs(event["value"]):
        sys.exit(f"The threshold of the {case} has fewer than four digits: {event}")
    found = {"case": case, "value": f"{event['value']:.6f}", "error": event["error"]}
    ratios = {
        "threshold": threshold.cpu_seconds / seconds,
        "diagram": diagram.cpu_seconds / seconds,
    }
    return found | {"solve_seconds": seconds} | ratios


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--only", choices=CASES)
    options = parser.parse_args()
    rows = [measured(case) for case in CASES if options.only in (None, case)]
    figures = {"solves_per_threshold": max(row["threshold"] for row in rows)}
    publish(figures | {"cases": rows}, [rows], options.json)


if __name__ == "__main__":
    main()
