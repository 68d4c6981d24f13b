"""A run claims no more than its calls show, and hides nothing that they do."""

import numpy as np
import pytest
from scipy.special import expit

from stochopt import GainEstimator, Measurement, Optimizer, OutcomeConstraint, minimize_spsa
from stochopt._core.trend import Trend

from .helpers import answer, bowl, finish


def passes(x, rng):
    return Measurement(x @ x, outcomes=rng.random() < expit(3 * x[0] + 2 * x[1] - 5))


def fails(x, rng):
    return Measurement(x @ x, outcomes=rng.random() > expit(3 * x[0] + 2 * x[1] - 5))


def limited(fun, limit, **options):
    options = {"maxfev": 80, "rng": 0, "bounds": [(0, 4)] * 2} | options
    return minimize_spsa(fun, [3, 3], constraints=limit, **options)


@pytest.mark.parametrize(
    ("fun", "limit", "options", "advice"),
    [
        (passes, OutcomeConstraint(lb=0.99), {}, "about 600 calls"),  # 0.99**299 < 0.05
        (passes, OutcomeConstraint(lb=0.99), {"final_calls": 0}, "about 600 calls"),
        (fails, OutcomeConstraint(0, 0.01), {"replications": 2, "maxfev": 160}, "about 600 calls"),
        (fails, OutcomeConstraint(ub=0.01, confidence=0.99), {}, "about 920 calls"),
        (fails, OutcomeConstraint(ub=0), {}, "No number of calls"),
    ],
)
def test_few_calls_cannot_confirm_a_rare_failure(fun, limit, options, advice):
    runs = [limited(fun, limit, rng=seed, **options) for seed in range(3)]
    assert not any(run.success for run in runs)
    ended = [run for run in runs if run.status == 0]  # the others clearly break the limit
    assert ended
    assert all("unconfirmed" in run.diagnosis and advice in run.message for run in ended)


def test_enough_calls_confirm_a_yes_or_no():
    runs = (limited(passes, OutcomeConstraint(lb=0.8), maxfev=200, rng=seed) for seed in range(5))
    assert any(run.success for run in runs)


def test_a_small_limit_on_a_quantity_is_no_rare_failure():
    def fun(x, rng):
        return Measurement(x @ x, outcomes=rng.normal(1 - x.sum(), 1e-3))

    assert any(limited(fun, OutcomeConstraint(ub=0.01), rng=seed).success for seed in range(3))


def test_a_limit_that_the_model_leaves_in_doubt_is_no_success():
    def fun(x, rng):  # two errors of the mean beyond the limit, wherever x is
        return Measurement(bowl(x, rng), outcomes=rng.normal(2 / 80**0.5))

    runs = [limited(fun, OutcomeConstraint(ub=0), rng=seed) for seed in range(6)]
    doubted = [run for run in runs if "unconfirmed" in run.diagnosis]
    assert doubted
    assert all((run.success, run.status) == (False, 0) for run in doubted)
    assert all("about 320 calls" in run.message for run in doubted)


def noise(x, rng):
    return rng.normal()


@pytest.mark.parametrize("options", [{}, {"average": True}])
def test_only_the_textbook_rule_succeeds_with_no_signal(options):
    runs = [minimize_spsa(noise, [0, 0], maxfev=100, rng=seed, **options) for seed in range(4)]
    blind = [run for run in runs if "no_signal" in run.diagnosis]
    assert blind
    assert all((run.success, run.status) == (bool(options), 0) for run in blind)
    assert all(("no success" in run.message) != run.success for run in blind)


def test_a_run_with_no_signal_is_scored_by_its_calls():
    seeds = np.arange(4)[:, None]
    estimator = GainEstimator(noise, [0, 0], rule="adaptive", maxfev=60, n_runs=2).fit(seeds)
    assert abs(estimator.score(seeds)) < 5


def test_the_last_of_40_variables_is_seen_to_travel():
    def fun(x):
        return (x[-1] - 100) ** 2

    held = [(0, 0)] * 39 + [(None, None)]
    result = minimize_spsa(fun, np.zeros(40), bounds=held, a=0.01, c=0.1, maxiter=50, rng=0)
    assert "improving" in result.diagnosis


@pytest.mark.parametrize(
    ("size", "travelling"), [(40, []), (40, [39]), (40, [7, 39]), (100, [70]), (5, [4])]
)
def test_small_variables_travel_among_large_ones_that_jitter(size, travelling):
    rng, scale = np.random.default_rng(0), np.full(size, 1e3)
    scale[travelling] = 1e-3
    trend = Trend((size,), scale)
    for step in range(60):
        x = 0.01 * rng.normal(size=size)
        x[travelling] += 0.1 * step
        trend.add(step, np.array(-step), x * scale)
    assert trend.x.shape == (64, min(size, 32))
    assert trend.improving() == bool(travelling)


def shown(optimizer):
    return optimizer._progress._bar.postfix


@pytest.mark.parametrize("sign", [1, -1])
def test_the_bar_shows_what_was_last_measured_at_the_iterate(sign):
    def fun(x, rng):
        return sign * np.sum((x - 1) ** 4)

    optimizer = Optimizer([30, -20], maxfev=100, maximize=sign < 0, disp=True, rng=0)
    for _ in range(5):
        values = answer(optimizer.ask(), fun)
        optimizer.tell(values)
        assert shown(optimizer) == f"fun={values[-1]:.5g}"  # a round ends on calls at the iterate


def test_the_bar_ends_on_the_result(capsys):
    result = finish(Optimizer([3, 3], maxfev=60, disp=True, rng=0), bowl)
    assert f"fun={result.fun:.5g}]" in capsys.readouterr().err.split("\r")[-1]


def test_the_bar_shows_no_level_during_duels():
    optimizer = Optimizer([3, 3], pairwise=True, maxfev=100, disp=True, rng=0)
    for _ in range(3):
        optimizer.tell(
            [first @ first - second @ second for first, second in optimizer.ask().points]
        )
        assert not shown(optimizer)
