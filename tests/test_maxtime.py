"""Running on a clock. The clock is a fake one, which only the objective moves on."""

import os

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

import stochopt
from stochopt import Optimizer, minimize_spsa
from stochopt._core import clock
from stochopt._options.parse import parse_settings

from .helpers import answer, assert_mean_near, assert_same_run, bowl, every_solver, slope

TEXTBOOK = {"a": 0.2, "c": 0.1, "rng": 0}


class Time:
    def __init__(self):
        self.now, self.calls = 0.0, 0

    def taking(self, fun, seconds=lambda call: 1.0):
        def slow(x, rng):
            self.now, self.calls = self.now + seconds(self.calls), self.calls + 1
            return fun(x, rng)

        return slow


@pytest.fixture
def time(monkeypatch):
    fake = Time()
    monkeypatch.setattr(clock, "monotonic", lambda: fake.now)
    return fake


@every_solver
def test_the_time_is_used_and_holds_the_final_calls(solver, time):
    result = solver(time.taking(solver.fun), maxfev=400, maxtime=120)
    assert 110 <= time.now <= 120
    assert (result.status, result.final_calls, result.nfev) == (0, 4, time.calls)
    assert "maxtime=120" in result.message


@every_solver
def test_ample_time_changes_nothing(solver, time):
    result = solver(time.taking(solver.fun), maxtime=1e4)
    assert_same_run(result, solver())
    assert "maxtime" not in result.message


def test_only_the_textbook_rule_keeps_the_default_budget(time):
    assert minimize_spsa(time.taking(bowl), [0], maxtime=1200, **TEXTBOOK).nfev == 1000
    assert minimize_spsa(time.taking(bowl), [0], maxtime=1200, batch_size=200, rng=0).nfev > 1100


@pytest.mark.parametrize("asks", [False, True])
def test_the_pilot_leaves_time_for_the_iterations(asks, time):
    fun, options = time.taking(bowl), {"rule": "textbook", "maxtime": 60, "rng": 0}
    if asks:
        optimizer = Optimizer([0, 0], **options)
        while not optimizer.done:
            optimizer.tell(answer(optimizer.ask(), fun))
    result = optimizer.result() if asks else minimize_spsa(fun, [0, 0], **options)
    assert 55 <= time.now <= 60
    assert result.nit > 10


def test_maxiter_may_come_first(time):
    result = minimize_spsa(time.taking(bowl), [0], maxtime=500, maxiter=3, rng=0)
    assert result.nit == 3
    assert "maxtime" not in result.message


@pytest.mark.parametrize(
    "seconds",
    [lambda k: 40 if k == 0 else 1, lambda k: 0.5 + k / 100, lambda k: 4 if k < 12 else 0.5],
    ids=["slow first call", "ever slower", "slow first round"],
)
def test_calls_of_changing_length(seconds, time):
    minimize_spsa(time.taking(bowl, seconds), [0, 0], maxtime=100, rng=0)
    assert 90 <= time.now <= 105


def test_a_round_that_the_time_cannot_hold_is_cut_short(time):
    result = minimize_spsa(time.taking(bowl), [0, 0], maxtime=20, batch_size=100, rng=0)
    assert time.now <= 21  # with the slack of a twentieth
    assert (result.nit, result.final_calls, result.nfev) == (0, 2, time.calls)
    assert "maxtime" in result.message


def test_a_call_longer_than_all_the_time_still_gives_a_result(time):
    result = minimize_spsa(time.taking(bowl), [0, 0], maxtime=0.1, rng=0)
    assert (result.nfev, result.final_calls) == (3, 2)


def test_final_calls_that_are_asked_for_are_planned_for(time):
    result = minimize_spsa(time.taking(bowl), [0], maxtime=100, final_calls=60, **TEXTBOOK)
    assert (result.final_calls, time.now) == (60, 100)


def test_workers_get_more_calls_into_the_time(time):
    def four_at_once(call, tasks):
        tasks = list(tasks)
        time.now += -(-len(tasks) // 4)
        return map(call, tasks)

    result = minimize_spsa(bowl, [0, 0], maxtime=30, workers=four_at_once, batch_size=8, rng=0)
    assert 27 <= time.now <= 30
    assert result.nfev > 100


def test_the_time_is_planned_for_the_cores_that_may_be_used(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert parse_settings("spsa", [0], {"workers": -1}).calls_at_once == 1


def test_through_scipy_and_least_squares(time):
    options = {"maxtime": 40, "rng": 0}
    results = [
        minimize(time.taking(bowl), [0], method=stochopt.fdsa, options=options),
        minimize_scalar(
            time.taking(lambda x, rng: (x - 1) ** 2), method=stochopt.spsa, options=options
        ),
        stochopt.least_squares(time.taking(slope), [0, 0], **options),
    ]
    assert all(36 <= result.nfev <= 40 and "maxtime" in result.message for result in results)


def test_a_study_refuses_it():
    with pytest.raises(ValueError, match="maxtime cannot be set"):
        stochopt.replicate(bowl, [0], 2, maxtime=1)


@pytest.mark.parametrize("count", [None, 1])
def test_an_optimizer_keeps_to_it_and_stays_done(count, time, tmp_path):
    optimizer, fun = Optimizer([0, 0], maxtime=60, rng=0), time.taking(bowl)
    while not optimizer.done:
        batch = optimizer.ask(count)
        optimizer.tell(answer(batch, fun), batch.ids)
    assert 55 <= time.now <= 60
    optimizer.save(path := tmp_path / "run")
    loaded = Optimizer.load(path)
    assert loaded.done
    assert_same_run(loaded.result(), optimizer.result())
    assert "maxtime=60" in loaded.result().message
    assert not Optimizer.load(path, maxtime=60).done


def test_each_call_of_the_solver_has_its_own_time(time, tmp_path):
    fun, path = time.taking(bowl), tmp_path / "run"
    first = minimize_spsa(fun, [0, 0], maxtime=40, checkpoint=path, rng=0)
    second = minimize_spsa(fun, [0, 0], maxtime=30, checkpoint=path, rng=0)
    assert 27 <= second.nfev - first.nfev <= 30
    assert second.nfev == time.calls


def test_the_bar_learns_its_total(time, capsys):
    result = minimize_spsa(time.taking(bowl), [0], maxtime=40, disp=True, rng=0)
    assert f"{result.nfev}/{result.nfev}" in capsys.readouterr().err


def test_every_restart_gets_its_share_of_the_time(time):
    def wells(x, rng):  # the lower one is near -1
        return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + 0.01 * rng.normal()

    result = minimize_spsa(time.taking(wells), 1, bounds=[(-2, 2)], restarts=3, maxtime=300, rng=0)
    assert result.x < 0
    assert np.isfinite(result.x_stderr)


@pytest.mark.slow
def test_it_answers_as_well_as_with_that_many_calls(time):
    def loss(x):  # curved enough for the opening, which plans by the budget
        return np.sum(np.cosh(x - 1) - 1)

    def digits(seed, **limit):
        fun = time.taking(lambda x, rng: loss(x) + 0.01 * rng.normal())
        return -np.log10(loss(minimize_spsa(fun, [5, -3, 4, 6], rng=seed, **limit).x))

    gains = [digits(seed, maxtime=200) - digits(seed, maxfev=200) for seed in range(12)]
    assert_mean_near(gains, 0, slack=1e-9)
