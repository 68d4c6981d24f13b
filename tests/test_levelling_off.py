"""Roots, gradients and residuals that level off, so that a straight line misleads far away."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from stochopt import least_squares, robbins_monro, root_robbins_monro

pytestmark = pytest.mark.slow
SEEDS = range(12)


def assert_most_within(runs, solution, distance):
    """If one run in 20 is lost, 4 or more of 12 are with a chance of 0.2%."""
    assert sum(np.abs(run.x - solution).max() > distance for run in runs) < 4


def test_a_root_from_a_start_where_every_answer_is_yes():
    def dose(x, rng):
        return (rng.random() < expit(3 * (x[0] - 1))) - 0.5

    # The slope at the root is 3/4 and the noise 1/2, so 500 calls leave an error of 0.03.
    assert_most_within([root_robbins_monro(dose, 4, maxfev=500, rng=s) for s in SEEDS], 1, 0.3)


def test_a_root_from_a_start_where_the_slope_is_all_noise():
    def fun(x, rng):
        return np.tanh(x - [1, -6]) + 0.1 * rng.normal(size=2)

    runs = [root_robbins_monro(fun, [8, 2], maxfev=400, rng=seed) for seed in SEEDS]
    assert_most_within(runs, [1, -6], 0.1)  # 20 times the error that 400 calls leave


def test_a_bounded_gradient():
    truth = np.array([1, -2, 0.5])

    def gradient(x, rng):  # of the absolute residual of a regression, at one row
        row = rng.normal(size=3)
        return np.sign(row @ (x - truth) + rng.normal()) * row

    runs = [
        minimize(np.sum, [8, 8, 8], jac=gradient, method=robbins_monro, options=options)
        for options in ({"maxfev": 600, "rng": seed} for seed in SEEDS)
    ]
    assert_most_within(runs, truth, 2)  # a fifth of the way


def test_counts_that_vanish_a_few_probes_from_the_start():
    times = np.linspace(0, 10, 8)

    def mean(x):
        return np.clip(x[0] * np.exp(np.minimum(-x[1] * times, 9)), 0, 1e9)

    def fun(x, rng):
        return rng.poisson(mean(x)) - mean([20, 0.4])

    runs = [least_squares(fun, [3, 1.5], max_nfev=600, rng=seed) for seed in SEEDS]
    assert_most_within(runs, [20, 0.4], 1)  # the first count alone gives 20 an error of 0.2
