"""Calls that give their own standard error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stochopt import Measurement, minimize_spsa, root_robbins_monro

from .helpers import assert_mean_near, assert_same_run, assert_typical_bar_is, bowl


def test_calls_are_weighed_by_it():
    def fun(x, rng):
        stderr = rng.choice([0.01, 1.0])
        return Measurement(rng.normal(x - 1, stderr), stderr)

    runs = [root_robbins_monro(fun, 0, maxfev=400, rng=seed) for seed in range(6)]
    # That of the precise half. The plain mean has 0.035.
    assert_typical_bar_is(runs, 0.01 / 200**0.5)
    assert all(abs(run.x[0] - 1) < 4.5 * 1.2 * 0.01 / 200**0.5 for run in runs)


@pytest.mark.slow
def test_an_error_that_moves_with_the_value_leaves_no_bias():
    def fun(x, rng):
        draws = rng.exponential(size=10)
        return Measurement(x - draws.mean(), draws.std(ddof=1) / 10**0.5)

    # Weights of 1 / stderr**2 would put the root near 0.83.
    assert_mean_near([root_robbins_monro(fun, 0, maxfev=300, rng=s).x[0] for s in range(12)], 1)


def test_errors_of_zero_or_none_do_no_harm():
    def fun(x, rng):
        return Measurement(bowl(x, rng, 0.1), [0.0, 0.1, None][rng.integers(3)])

    result = minimize_spsa(fun, [0, 0], maxfev=300, rng=0)
    assert (np.abs(result.x - 1) < 4.5 * result.x_stderr).all()
    exact = minimize_spsa(lambda x, rng: Measurement(bowl(x, rng, 0), 0), [0, 0], maxfev=100, rng=0)
    assert_allclose(exact.x, 1, atol=1e-4)


def test_an_error_of_nan_is_unknown_and_the_value_counts():
    def solve(unknown, share):
        def fun(x, rng):
            return Measurement(bowl(x, rng, 0.1), unknown if rng.random() < share else 0.1)

        return minimize_spsa(fun, [0, 0], maxfev=80, rng=0)

    for share in 0.3, 1:
        result = solve(np.nan, share)
        assert result.nfail == 0
        assert_same_run(result, solve(None, share))
    assert solve(np.inf, 0.3).nfail > 0


def test_one_residual_may_lack_its_error():
    def fun(x, rng):
        return Measurement(rng.normal(x - 1, 0.1), [0.1, np.nan])

    result = root_robbins_monro(fun, [0, 0], maxfev=100, rng=0)
    assert result.nfail == 0
    assert_allclose(result.x, 1, atol=4.5 * 0.1 / 50**0.5)  # the mean of half of the calls


def test_a_stretch_of_infinite_errors_does_not_stop_the_fit():
    calls = iter(range(10**6))

    def fun(x, rng):
        stderr = np.inf if 60 <= next(calls) < 80 else 0.1
        return Measurement(rng.normal(np.sum((x - 1) ** 2), 0.1), stderr=stderr)

    result = minimize_spsa(fun, np.zeros(2), maxfev=300, rng=0)
    assert (np.abs(result.x - 1) < 4.5 * result.x_stderr).all()
