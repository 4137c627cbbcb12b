"""Means and their errors, for series that are correlated in time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femshell.arrays import Floats

# With fewer values than this, nothing can be said about correlation or drift.
SHORTEST_SERIES = 10


@dataclass(frozen=True)
class Estimate:
    """A mean, its standard error, and the number of independent values that it is worth."""

    mean: float
    error: float | None
    independent: float


def estimate(series: Floats) -> Estimate:
    """A series too short to show its correlation counts as one value, as uncertain as any one."""
    count, mean = len(series), float(series.mean())
    if count == 1 or np.ptp(series) == 0:
        return Estimate(mean, None, 1.0)
    independent = 1.0 if count < SHORTEST_SERIES else max(count / _inefficiency(series), 1.0)
    # Deviations from the series' own mean lack the variance of that mean.
    return Estimate(
        mean, math.sqrt(series.var() / max(independent - 1, 1 - 1 / count)), independent
    )


def _inefficiency(series: Floats) -> float:
    """1 + 2Σρ(t), summed over Geyer's initial monotone sequence (Statist. Sci. 7, 473, 1992)."""
    count = len(series)
    spectrum = np.fft.rfft(series - series.mean(), 2 * count)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[: count - count % 2]
    pairs = (covariance[::2] + covariance[1::2]) / covariance[0]
    monotone = np.minimum.accumulate(pairs).clip(min=0)
    # Subtracting the series' own mean lowers every term of the sum by the variance of that mean.
    lags = 4 * np.count_nonzero(monotone) - 1
    return max(float((2 * monotone.sum() - 1) * (1 + lags / count)), 1.0)


def transient_length(series: Floats) -> int:
    """How many values to drop, half at most, as not yet in equilibrium.

    The cut leaves the least marginal standard error (White, Simulation 69, 323, 1997). It is made
    only if what it drops stands out from the rest: cutting a steady series would shrink its error.
    """
    count = len(series)
    if count < SHORTEST_SERIES:
        return 0
    tail = (series - series[count // 2 :].mean())[::-1]
    kept = np.arange(1, count + 1)
    variance = np.cumsum(tail**2) / kept - (np.cumsum(tail) / kept) ** 2
    cut = int((variance / kept)[::-1][: count // 2 + 1].argmin())
    steady = series[cut:]
    stands_out = cut > 0 and np.abs(series[:cut] - steady.mean()).max() > 4 * steady.std()
    return cut if stands_out else 0


def pooled(runs: Sequence[Estimate]) -> Estimate:
    """The mean over independent runs, each of which may have an offset of its own.

    The scatter between the runs holds both kinds of error. Few runs can agree by luck, so the
    error is never less than what their own errors imply.
    """
    if len(runs) == 1:
        return runs[0]
    means = np.array([run.mean for run in runs])
    between = float(means.std(ddof=1)) / math.sqrt(len(runs))
    within = math.hypot(*(run.error or 0.0 for run in runs)) / len(runs)
    return Estimate(float(means.mean()), max(between, within), sum(r.independent for r in runs))
