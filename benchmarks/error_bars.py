"""How often the error bars of `fit` cover the truth, for data with known faults.

Each trial is a whole fit, to data that tests/fitting/trials.py makes from its own seed. With
--linear only the model of the noise is tried, by one Gauss–Newton step from an exact texture.

    ./run python benchmarks/error_bars.py [--trials N] [--linear] [CASE ...]
"""

import argparse
import functools
import sys
from pathlib import Path

import numpy as np

from femshell.studies.fit.regression import Regression
from femshell.studies.fit.uncertainty import NoiseModel

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from fitting.trials import TRIALS
from textures import annulus_angles, annulus_points, noise

K3, COUNT = 2.5, 600
# In degrees, the independent and the shared noise, and then the latter's correlation length.
NOISES = [(5, 0, 1), (3, 4, 0.05), (3, 4, 0.15), (3, 2, 0.5)]


def linear_trial(white, shared, length, rng):
    """The miss in its error bars, and in those that take the noise for independent."""
    points = annulus_points(COUNT, rng)
    spoilt = noise(points, rng, white, shared, length)
    slopes = (annulus_angles(points, K3 + 0.01) - annulus_angles(points, K3 - 0.01))[:, None] / 0.02
    first = Regression(spoilt, np.ones(COUNT), slopes, 2)
    miss = first.free_step
    fitted = Regression(spoilt - slopes @ miss, first.weights, slopes, 2)
    naive = np.radians(np.hypot(white, shared)) / np.linalg.norm(slopes)
    error = NoiseModel(points).uncertainty(fitted).errors[0]
    return {"constant": miss[0] / error, "if independent": miss[0] / naive}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", choices=list(TRIALS), help="by default, all")
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--linear", action="store_true")
    options = parser.parse_args()
    trials = {case: TRIALS[case] for case in options.cases or TRIALS}
    if options.linear:
        trials = {f"noise {each}": functools.partial(linear_trial, *each) for each in NOISES}
    print("case, figure: within one bar, within two; RMS and largest miss in bars; values given")
    for case, trial in trials.items():
        rows = [trial(np.random.default_rng(seed)) for seed in range(options.trials)]
        for figure in dict.fromkeys(key for row in rows for key in row):
            misses = np.abs([row[figure] for row in rows if row])
            print(
                f"{case}, {figure}: {np.mean(misses < 1):.0%}, {np.mean(misses < 2):.0%}; "
                f"{np.sqrt(np.mean(misses**2)):.2f}, {misses.max():.1f}; {len(misses)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
