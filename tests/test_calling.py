"""What holds for every solver, however it is called."""

import itertools
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning
from threadpoolctl import threadpool_limits

from .helpers import Recorder, assert_same_numbers, assert_same_run, every_solver

pytestmark = every_solver


def test_finds_the_solution(solver):
    result = pickle.loads(pickle.dumps(solver(maxfev=5 * solver.maxfev)))
    assert type(result) is OptimizeResult
    assert (result.success, result.status, result.nfail) == (True, 0, 0)
    assert_allclose(result.x, 1, atol=0.1)


def test_a_small_budget_is_kept_or_its_minimum_is_named(solver):
    try:
        least = solver(maxfev=1).nfev
    except ValueError as error:
        least = int(str(error).split()[-1].rstrip("."))
    for maxfev in (least, least + 1, 37):
        fun = Recorder(solver.fun)
        result = solver(fun, maxfev=maxfev)
        assert result.nit >= 1
        assert len(fun.points) == result.nfev <= maxfev


def test_args_reach_every_call(solver):
    def shifted(x, shift, rng):
        return solver.fun(x - shift, rng)

    assert_allclose(solver(shifted, args=(0.5,), maxfev=1000).x, 1.5, atol=0.1)


def test_all_forms_of_bounds_give_one_run(solver):
    forms = [(0, None)] * 2, np.array([[0, np.inf]] * 2), Bounds(0, np.inf)
    first, *others = (solver(bounds=bounds) for bounds in forms)
    for other in others:
        assert_same_run(other, first)


def test_a_fixed_variable_stays_and_the_callback_sees_it(solver):
    seen = []
    result = solver(
        bounds=[(-3, 3), (0.5, 0.5)],
        callback=lambda intermediate_result: seen.append(intermediate_result.x),
        maxfev=1000,
    )
    assert len(seen) == result.nit
    assert_array_equal(np.array(seen)[:, 1], 0.5)
    assert_allclose(result.x, [1, 0.5], atol=0.1)


def test_all_variables_may_be_fixed(solver):
    assert_array_equal(solver(bounds=[(0, 0), (0.5, 0.5)]).x, [0, 0.5])


def test_callback_gets_a_copy_and_may_stop(solver):
    def spoil(xk):
        xk[:] = np.nan

    def stop(xk):
        raise StopIteration

    assert_same_run(solver(callback=spoil), solver())
    stopped = solver(callback=stop)
    assert (stopped.status, stopped.nit, stopped.success) == (99, 1, False)


def test_any_kind_of_start(solver):
    frozen = np.array([3.0])
    frozen.flags.writeable = False
    for x0 in (3, [3], np.uint8([3]), np.float32([3]), frozen, pd.Series([3])):
        assert_same_run(solver(x0=x0, maxfev=40), solver(x0=np.array([3.0]), maxfev=40))
        assert np.all(np.asarray(x0) == 3)


def test_a_start_outside_the_bounds_is_clipped(solver):
    with pytest.warns(OptimizeWarning, match="not within the specified bounds"):
        result = solver(x0=[9, 0], bounds=Bounds(0, 2))
    assert_same_run(result, solver(x0=[2, 0], bounds=Bounds(0, 2)))


def test_fun_may_spoil_its_argument_and_box_its_value(solver):
    def untidy(x, rng):
        value = solver.fun(x, rng)
        x[:] = 7
        return np.array([value])

    assert_same_run(solver(untidy), solver())


@pytest.mark.parametrize("value", [None, "1.0", 1j, [1.0, 2.0, 3.0]])
def test_a_bad_value_is_named_at_the_first_call(solver, value):
    fun = Recorder(lambda x, rng: value)
    with pytest.raises((TypeError, ValueError), match="What fun returns") as caught:
        solver(fun)
    assert repr(value) in str(caught.value)
    assert len(fun.points) == 1


def test_nothing_carries_over_between_runs(solver):
    calls = itertools.count()

    def nested(x, rng):
        if next(calls) % 10 == 0:
            solver(maxfev=20)
        return solver.fun(x, rng)

    np.random.seed(1)
    first, states = solver(maxfev=40), (np.random.random(), random.getstate())
    np.random.seed(1)
    assert states == (np.random.random(), random.getstate())
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(3) as pool:  # or the last digits differ
        for result in pool.map(lambda fun: solver(fun, maxfev=40), [None, None, nested]):
            assert_same_run(result, first)
    assert not np.array_equal(solver(maxfev=40, rng=1).x, first.x)


def test_vectorized_calls_take_columns(solver):
    fun = Recorder(solver.fun)
    result = solver(fun, x0=np.zeros(3), vectorized=True, maxfev=1000)
    assert {points.shape[0] for points in fun.points} == {3}
    assert sum(points.shape[1] for points in fun.points) == result.nfev
    assert_allclose(result.x, 1, atol=0.1)


def test_history_costs_no_calls(solver):
    fun, calls = Recorder(solver.fun), []
    result = solver(fun, history=True, callback=lambda _: calls.append(len(fun.points)))
    assert_same_run(result, solver())
    assert {len(column) for column in result.history.values()} == {result.nit}
    assert list(result.history["nfev"]) == calls


def test_the_final_value_comes_from_fresh_calls_at_x(solver):
    values, fun = [], Recorder(lambda x, rng: values.append(solver.fun(x, rng)) or values[-1])
    result = solver(fun, final_calls=9)
    assert_same_numbers(fun.points[-9:], [result.x] * 9)
    assert_same_numbers(result.fun, np.mean(values[-9:], axis=0), rtol=1e-7)
    assert_same_numbers(result.fun_stderr, np.std(values[-9:], axis=0, ddof=1) / 3, rtol=1e-7)
    assert np.isnan(solver(final_calls=0).fun).all()


@pytest.mark.parametrize("level", [0, 5])
def test_a_constant_function_is_harmless(solver, level):
    result = solver(lambda x, rng: np.full_like(solver.fun(x, rng), level), bounds=Bounds(0, 0.5))
    has_no_root = level and (solver.method, result.rule) == ("robbins_monro", "adaptive")
    assert result.status == (4 if has_no_root else 0)
    assert_array_equal(result.fun, level)


def test_no_noise_and_a_start_in_a_corner(solver):
    result = solver(lambda x, rng: solver.fun(x, rng, 0), [0, 3], bounds=Bounds(0, 3), maxfev=1000)
    assert_allclose(result.x, 1, atol=0.1)


def test_occasional_failures_are_counted_and_survived(solver):
    failures, bad = [], itertools.cycle([np.nan, np.inf, 1e300])

    def flaky(x, rng):
        value = solver.fun(x, rng)
        failures.append(random_failure.random() < 0.05)
        return value + next(bad) if failures[-1] else value

    random_failure = np.random.default_rng(0)
    result = solver(flaky, maxfev=5 * solver.maxfev)
    assert result.success
    assert result.nfail == sum(failures)
    assert_allclose(result.x, 1, atol=0.1)


def test_a_region_of_nan_does_not_poison_x(solver):
    result = solver(lambda x, rng: solver.fun(x, rng) + (np.nan if x[0] > 0.6 else 0))
    assert result.nfail > 0
    assert np.isfinite(result.x).all()


def test_always_nan_ends_early(solver):
    result = solver(lambda x, rng: solver.fun(x, rng) * np.nan, maxfev=10_000)
    assert (result.success, result.status) == (False, 3)
    assert result.nfev == result.nfail < 50
    assert "NaN" in result.message
    assert_array_equal(result.x, [0, 0.5])
