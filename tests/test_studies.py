"""Replication, comparison and tuning."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from stochopt import compare, minimize_spsa, problems, replicate, tune_gains

from .helpers import SOLVERS, Recorder, assert_mean_near, assert_same_numbers, bowl, cases, slope

GAINS = {"a": 0.2, "c": 0.1, "maxiter": 20}


def loss(x):
    return ((x - 1) ** 2).sum()


@cases("solver", SOLVERS, quick=(4, 8, 9))
def test_lockstep_and_single_runs_agree_in_distribution(solver):
    options = {"method": solver.method, "loss": loss, "maxfev": 40, "rng": 0, **solver.options}
    one, many = (replicate(solver.fun, [0, 3], 30, vectorized=v, **options) for v in (False, True))
    assert one.x.shape == many.x.shape == (30, 2)
    assert len(np.unique(many.x, axis=0)) == 30
    assert stats.mannwhitneyu(one.fun, many.fun).pvalue > 1e-5


def test_lockstep_variance_is_that_of_a_running_mean():
    # With a_k = 1 / k, the iterate for x - noise is the mean of the noise so far.
    options = {"a": 1, "A": 0, "alpha": 1, "maxiter": 25, "vectorized": True, "rng": 0}
    fun = Recorder(lambda x, rng: x - rng.normal(size=x.shape))
    runs = replicate(fun, 9, 600, "robbins_monro", lambda x: x @ x, budgets=[5], **options)
    assert_mean_near(runs.fun_by_budget, [1 / 5, 1 / 25])
    assert len(fun.points) == 3 * 26


def test_a_diverged_run_keeps_its_place():
    def third_run_is_pushed(x, push, rng):
        return slope(x, rng) + push * (np.arange(x.shape[1]) % 5 == 2)

    options = {"a": 0.3, "maxiter": 9, "vectorized": True, "rng": 0}
    calm, wild = (
        replicate(third_run_is_pushed, [0], 5, "robbins_monro", args=(push,), **options)
        for push in (0, 1e100)
    )
    assert_same_numbers(np.delete(wild.x, 2), np.delete(calm.x, 2))
    assert [result.success for result in wild.results] == [True, True, False, True, True]


def test_intervals_are_students():
    runs = replicate(bowl, [0, 0], 8, budgets=[0, 10], confidence=0.9, rng=0, **GAINS)
    assert_same_numbers(
        runs.interval, stats.ttest_1samp(runs.fun, 0).confidence_interval(0.9), rtol=1e-7
    )
    assert_mean_near(runs.fun_by_budget[:, 0], 2)
    assert list(pd.DataFrame(runs.to_dict())["nfev"]) == [0, 10, 44]
    assert "8 runs, 0 failed" in str(runs)


def test_comparison_uses_paired_tests_with_holms_correction():
    settings = {"slow": {"a": 0.1}, "fast": {"a": 0.12}, "twin": {"a": 0.12}}
    found = compare(bowl, [0, 0.5], settings, 10, c=0.1, maxiter=10, rng=0)
    slow, fast, twin = (runs.fun for runs in found.replications.values())
    assert_same_numbers(fast, twin)
    assert_same_numbers(
        found.to_dict()["p_value"], [3 * stats.ttest_rel(slow, fast).pvalue] * 2 + [1], rtol=1e-7
    )
    assert list(pd.DataFrame(found.to_dict())["significant"]) == [True, True, False]
    assert found.best == "fast"
    assert "p_value" in str(found)


def test_an_overflow_in_fun_does_not_end_a_study():
    runs = replicate(lambda x: math.cosh(x[0]), 3, 2, a=1e3, c=0.1, maxiter=30)
    assert not any(result.success for result in runs.results)


@pytest.mark.parametrize("method", ["spsa", "robbins_monro"])
def test_tuning_finds_the_known_best_gain(method):
    # With one step on (x - 1)^2 and A = 0, a = 1/2 lands on the solution.
    fun = slope if method == "robbins_monro" else bowl
    tuning = tune_gains(
        fun, 0, method, loss, a=0.01, A=0, maxiter=1, n_trials=60, vectorized=True, rng=0
    )
    assert tuning.gains["a"] == pytest.approx(0.5, rel=0.15)
    table = pd.DataFrame(tuning.to_dict())
    assert abs(table["score"].min() - tuning.replication.fun.mean()) > 0
    assert "Best gains" in str(tuning)


def test_tuned_gains_can_be_passed_on():
    queue = problems.queue(100)
    options = {"bounds": queue.bounds, "maxfev": 60, "vectorized": True}
    tuning = tune_gains(queue.fun, queue.x0, n_trials=5, rng=0, **options)
    assert minimize_spsa(queue.fun, queue.x0, rng=0, **options, **tuning.gains).nit == 28


def test_workers_change_nothing_and_progress_shows(capsys):
    serial = replicate(bowl, [0, 0], 5, rng=0, **GAINS)
    assert capsys.readouterr().err == ""
    assert_same_numbers(
        replicate(bowl, [0, 0], 5, rng=0, workers=2, disp=True, **GAINS).fun, serial.fun
    )
    assert "5/5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("study", "options"),
    [
        (replicate, {"n_runs": 0}),
        (replicate, {"n_runs": 2, "confidence": 95}),
        (replicate, {"n_runs": 2, "budgets": [-1]}),
        (replicate, {"n_runs": 2, "method": "newton"}),
        (replicate, {"n_runs": 2, "checkpoint": "run.npz"}),
        (compare, {"n_runs": 2, "settings": {"only": {}}}),
        (compare, {"n_runs": 2, "settings": {"good": {}, "bad": {"maxfev": 1}}}),
        (tune_gains, {"rule": "adaptive"}),
        (tune_gains, {"a": lambda k: 1}),
    ],
)
def test_bad_input_is_refused_before_any_call(study, options):
    fun = Recorder(bowl)
    with pytest.raises((TypeError, ValueError)):
        study(fun, [0], **options)
    assert not fun.points
