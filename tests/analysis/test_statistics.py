"""Error bars against series whose correlation is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from femshell.analysis.statistics import Estimate, estimate, pooled, transient_length


def autoregressive(memory, length, count, seed=0):
    """Steady series of mean 0 and variance 1, whose correlation at lag t is memory**t."""
    shocks = np.random.default_rng(seed).normal(size=(count, length + 200))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)[:, 200:]


def exact_error(memory, length):
    lags = np.arange(1, length)
    return np.sqrt((1 + 2 * np.sum((1 - lags / length) * memory**lags)) / length)


@pytest.mark.parametrize(("memory", "length"), [(0, 100), (0.5, 150), (0.8, 300), (0.95, 2000)])
def test_the_error_is_that_of_the_theory(memory, length):
    found = [estimate(40 + 3 * series) for series in autoregressive(memory, length, 400)]
    errors = np.array([each.error for each in found])
    assert np.mean(errors) == pytest.approx(3 * exact_error(memory, length), rel=0.1)
    covered = np.abs([each.mean - 40 for each in found]) < 2 * errors
    assert 0.92 < covered.mean() < 0.99


def test_one_value_gives_no_error_and_a_few_give_their_scatter():
    assert estimate(np.array([3.0])).error is None
    assert estimate(np.full(50, 0.1)).error is None
    assert estimate(np.array([1.0, 2.0, 6.0])).error == pytest.approx(np.std([1, 2, 6], ddof=1))


def test_a_transient_is_cut_and_a_steady_series_is_not():
    steady = autoregressive(0.7, 300, 200)
    assert np.mean([transient_length(series) > 0 for series in steady]) < 0.05
    relaxing = steady + 15 * np.exp(-np.arange(300) / 12)
    left = [series[transient_length(series) :].mean() for series in relaxing]
    assert abs(np.mean(left)) < exact_error(0.7, 300) / 2 < relaxing.mean() / 5


def test_pooling_sees_the_offsets_between_walls():
    offsets = np.random.default_rng(1).normal(size=(150, 6, 1))
    runs = autoregressive(0.6, 100, 900).reshape(150, 6, 100) + offsets
    errors = [pooled([estimate(series) for series in seeds]).error for seeds in runs]
    exact = np.sqrt((1 + exact_error(0.6, 100) ** 2) / 6)
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(exact, rel=0.08)


def test_runs_that_agree_by_luck_keep_their_own_errors():
    assert pooled([Estimate(5.0, 0.3, 20), Estimate(5.0, 0.4, 30)]) == Estimate(5.0, 0.25, 50)
