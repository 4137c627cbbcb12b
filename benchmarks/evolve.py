"""The speed of runs in time.

race: an active sphere, as whole commands, against race/active_sphere.py in NGSolve. Each side's
      cheapest entry that has the energy and the RMS speed within an accuracy counts.
size: the CPU time of a step with flow, and the memory, against the number of unknowns.
shape: the CPU time of a step of an active shell that deforms, over that on a fixed one with the
       same cells. It includes the factorisations, new reference shapes and checks of a whole run.
"""

import json

from measuring import ROOT, Row, Run, parser_for, publish, run_femshell, run_python, say
from peers import install_peer

CASE = ["evolve", "ellipsoid:1", "--core", 0.2, "--activity", 20, "--friction", 0.1, "--time", 0.5]
CASE += ["--initial", "1+y*z, x+0.5*z, 0.7-x*y", "--interval", 0.5, "--json", "--quiet"]
# A mesh size and a tolerance; and a degree, a mesh size and a number of steps.
REFERENCE = (0.15, 1e-5)
OURS = [(0.5, 3e-3), (0.4, 1e-3), (0.3, 3e-4), (0.25, 1e-4)]
PEERS = [(3, 0.4, 50), (3, 0.3, 100), (4, 0.4, 100), (4, 0.4, 200), (4, 0.3, 400)]
ACCURACIES = (1e-2, 1e-3)

STEPS = """
import json, sys, time, femshell
from femshell.algorithms.stepping import Stepper

seconds, advance = [], Stepper.advance

def timed(*given):
    start = time.process_time()
    advance(*given)
    seconds.append(time.process_time() - start)

Stepper.advance = timed
core = float(sys.argv[1])
state = femshell.evolve(
    "ellipsoid:1", 0.1 * core**2, interval=1, core=core, activity=0.1 / core**2, friction=1,
    tolerance=0.01,
)
print(json.dumps({"dofs": state.figures["dofs"], "step_seconds": sum(seconds) / len(seconds)}))
"""

SHAPE = """
import json, sys, time, femshell
from femshell.studies.evolve.run import _Run

seconds, finish = [], _Run.finish

def timed(run):
    start = time.process_time()
    finish(run)
    seconds.append(time.process_time() - start)

_Run.finish = timed
size, shape = float(sys.argv[1]), json.loads(sys.argv[2])
case = dict(core=0.2, activity=10, friction=0.5, initial="1+y*z, x+0.5*z, 0.7-x*y", interval=1)
femshell.evolve("ellipsoid:1.3", 1e-4, **case, **shape)  # which compiles
state = femshell.evolve("ellipsoid:1.3", 0.8, mesh_size=size, **case, **shape)
steps = state.figures["steps"]
print(json.dumps({"nodes": len(state.field.points), "steps": steps, "each": seconds[-1] / steps}))
"""
SHAPES = {"free": {"bending": 3}, "kept": {"bending": 3, "keep_volume": True}}


def ours(mesh_size: float, tolerance: float) -> Run:
    return run_femshell(*CASE, "--mesh-size", mesh_size, "--tolerance", tolerance)


def race() -> list[Row]:
    install_peer()
    reference, rows = ours(*REFERENCE).report, []
    entries = [("femshell", each) for each in OURS] + [("NGSolve", each) for each in PEERS]
    for side, settings in entries:
        say(f"{side} {settings}")
        peer = ROOT / "benchmarks/race/active_sphere.py"
        run = ours(*settings) if side == "femshell" else run_python(peer, *settings)
        error = max(abs(run.report[key] / reference[key] - 1) for key in ("energy", "rms_speed"))
        figures = {key: run.report[key] for key in ("dofs", "steps")}
        rows.append({"side": side, "settings": settings, **figures, "error": error} | run.costs())
    return rows


def winners(rows: list[Row]) -> list[Row]:
    def least(side: str, accuracy: float) -> float | None:
        good = [row for row in rows if row["side"] == side and row["error"] <= accuracy]
        return min((row["cpu_seconds"] for row in good), default=None)

    return [
        {"accuracy": accuracy} | {side: least(side, accuracy) for side in ("femshell", "NGSolve")}
        for accuracy in ACCURACIES
    ]


def size(core: float) -> Row:
    say(f"core {core}")
    run = run_python("-c", STEPS, core)
    millions = run.report["dofs"] / 1e6
    each = {"step_seconds_per_million": run.report["step_seconds"] / millions}
    return run.report | each | {"peak_gib": run.peak_gib}


def shape(mesh_size: float) -> Row:
    say(f"mesh size {mesh_size}")
    fixed = run_python("-c", SHAPE, mesh_size, "{}").report
    row = {"nodes": fixed["nodes"], "fixed_steps": fixed["steps"], "fixed_seconds": fixed["each"]}
    for volume, keywords in SHAPES.items():
        run = run_python("-c", SHAPE, mesh_size, json.dumps(keywords))
        row |= {f"{volume}_steps": run.report["steps"], f"{volume}_seconds": run.report["each"]}
        row |= {f"{volume}_ratio": run.report["each"] / fixed["each"], "peak_gib": run.peak_gib}
    return row


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--part", choices=("race", "size", "shape"), help="measure this alone")
    parser.add_argument("--cores", type=float, nargs="+", default=[0.1, 0.04, 0.0125])
    parser.add_argument("--mesh-sizes", type=float, nargs="+", default=[0.3, 0.15, 0.075])
    options = parser.parse_args()
    rows = race() if options.part in (None, "race") else []
    sizes = [size(core) for core in options.cores] if options.part in (None, "size") else []
    shapes = [*map(shape, options.mesh_sizes)] if options.part in (None, "shape") else []
    figures = {"race": rows, "cpu_seconds": winners(rows) if rows else [], "size": sizes}
    figures["shape"] = shapes
    publish(figures, figures.values(), options.json)


if __name__ == "__main__":
    main()
