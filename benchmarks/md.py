"""Molecule-steps a second against the number of molecules. Run it on an idle machine.

    ./run python benchmarks/md.py [--threads N] [--sizes RADIUS ...] [--json]

Every size is timed in turn, several times over, so that a slow spell hits all alike. A timing
covers all that a run does between frames: lists, regrouping, thermostat and checks.
"""

import time

import numba
from measuring import parser_for, publish

from femshell.md.film import REGROUP_EVERY, Film
from femshell.md.parameters import WALLS, Parameters
from femshell.md.shell import ScaledShell
from femshell.surfaces.analytic.ellipsoid import Ellipsoid

SIZES = (8, 17, 40)
ROUNDS = 3


def warm_film(walls: str, size: float) -> Film:
    parameters = Parameters.checked(walls=walls, size=size)
    film = Film.started(ScaledShell(Ellipsoid(0.75), size, parameters.gap), parameters, seed=1)
    film.advance(REGROUP_EVERY)
    return film


def rate(film: Film, threads: int) -> float:
    clock = time.process_time if threads == 1 else time.perf_counter
    start = clock()
    film.advance(REGROUP_EVERY)
    return film.count * REGROUP_EVERY / (clock() - start)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--sizes", type=float, nargs="+", default=SIZES, metavar="RADIUS")
    options = parser.parse_args()
    numba.set_num_threads(options.threads)
    rows = []
    for walls in WALLS:
        films = [warm_film(walls, size) for size in options.sizes]
        rounds = [[rate(film, options.threads) for film in films] for _ in range(ROUNDS)]
        best = [max(rates) for rates in zip(*rounds, strict=True)]
        rows += [
            {"walls": walls, "molecules": film.count}
            | {"million_steps_per_second": speed / 1e6, "relative_cost": best[0] / speed}
            for film, speed in zip(films, best, strict=True)
        ]
    publish({"threads": options.threads, "films": rows}, [rows], options.json)


if __name__ == "__main__":
    main()
