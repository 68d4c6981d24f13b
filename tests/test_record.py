"""Values that come late, out of order or from an earlier run."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, OptimizeWarning

from stochopt import Optimizer, minimize_spsa

from .helpers import (
    SOLVERS,
    Recorder,
    Solver,
    answer,
    assert_same_numbers,
    assert_same_run,
    bowl,
    cases,
    every_solver,
    finish,
)


def out_of_order(optimizer, fun, workers, path=None):
    """Keep so many points out, and tell a random one of them at a time."""
    out, rng, seen = {}, np.random.default_rng(0), []
    while not optimizer.done:
        batch = optimizer.ask(workers - len(out))
        out |= zip(batch.ids, answer(batch, fun), strict=True)
        seen += list(batch.ids)
        if path:
            optimizer.save(path)
            optimizer = Optimizer.load(path)
        one = rng.choice(list(out))
        optimizer.tell([out.pop(one)], ids=[one])
    assert not out
    assert len(set(seen)) == len(seen) == optimizer.result().nfev
    return optimizer.result()


@cases("solver", SOLVERS, quick=(0, 8))
def test_with_many_points_out(solver):
    result = out_of_order(solver.optimizer(maxfev=400, history=True), solver.fun, 24)
    assert len(result.measurements["x"]) == result.nfev <= 400
    assert_array_equal(result.measurements["x"][-result.final_calls :], [result.x] * 8)
    if result.rule == "textbook":  # it waits for each iteration, so the order changes nothing
        assert_same_run(result, solver(maxfev=400, history=True))
    assert_allclose(result.x, 1, atol=0.15)


@cases("options", [{"maxfev": 70}, {"maxiter": 5, "maxfev": None, "crn": True}], quick=(1,))
def test_such_a_run_can_be_saved_at_every_turn(options, tmp_path):
    one, other = (
        out_of_order(Solver("spsa").optimizer(**options), bowl, 15, path)
        for path in (None, tmp_path / "run")
    )
    assert_same_run(one, other)


@every_solver
def test_a_round_may_be_told_in_pieces(solver):
    optimizer = solver.optimizer(maxfev=60, history=True)
    while not optimizer.done:
        batch = optimizer.ask()
        values = answer(batch, solver.fun)
        optimizer.tell(values[-1], ids=batch.ids[-1])
        if len(batch) > 1:
            assert_array_equal(optimizer.ask().ids, batch.ids[:-1])
            optimizer.tell(values[:-1])
    assert_same_run(optimizer.result(), solver(maxfev=60, history=True))


@pytest.mark.parametrize("size", [2, 200])
def test_the_search_goes_on_without_a_point_and_the_final_calls_wait_for_it(size):
    optimizer = Optimizer(np.zeros(size), maxfev=100 + 7 * size, rng=0)
    late = optimizer.ask(1)
    while batch := optimizer.ask(10):
        optimizer.tell(answer(batch, bowl), ids=batch.ids)
    waiting = optimizer.result()
    assert (optimizer.done, waiting.final_calls) == (False, 0)
    assert np.mean((waiting.x - 1) ** 2) < 0.1
    optimizer.tell([np.nan], ids=late.ids)
    assert finish(optimizer, bowl).nfail == 1


def test_points_that_are_out_when_tol_is_met_still_count():
    result = out_of_order(Solver("spsa", tol=0.1, maxfev=2000).optimizer(), bowl, 30)
    assert result.status == 1


def test_mistaken_ids_change_nothing():
    solver = Solver("spsa", maxfev=40)
    optimizer = solver.optimizer()
    batch = optimizer.ask(3)
    optimizer.tell(answer(batch, bowl)[:1], ids=batch.ids[:1])
    for values, ids in ([1, 1], [1, 0]), ([1, 1], [1, 1]), ([1], [3]), ([1], [1.5]), (["x"], [1]):
        with pytest.raises((ValueError, TypeError), match=r"\bids?\b|must be a real number"):
            optimizer.tell(values, ids=ids)
    assert optimizer.result().nfev == 1
    assert_same_run(finish(optimizer, bowl), solver())


def test_a_shuffled_series_gets_a_warning():
    optimizer = Optimizer([0, 0])
    values = pd.Series(answer(optimizer.ask(), bowl))[::-1]
    with pytest.warns(OptimizeWarning, match="by position"):
        optimizer.tell(values)
    batch = optimizer.ask()
    values = pd.Series(answer(batch, bowl), batch.ids)[::-1]
    optimizer.tell(values, ids=values.index)


@every_solver
def test_measurements_are_the_calls(solver):
    fun = Recorder(solver.fun)
    calls = solver(fun, history=True).measurements
    assert_same_numbers(calls["x"], fun.points)
    again = [
        solver.fun(x, np.random.default_rng(s))
        for x, s in zip(calls["x"], calls["seed"], strict=True)
    ]
    assert_same_numbers(calls["fun"], again)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_warm_start_from_scattered_points_some_of_them_out_of_bounds(sign):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 2, (400, 6))
    earlier = {"x": x, "fun": sign * np.r_[np.nan, bowl(x[1:].T, rng, 0.05)]}
    fun = Recorder(lambda x, rng: sign * bowl(x, rng, 0.05))
    options = {"bounds": Bounds(0, 3), "maximize": sign < 0, "maxfev": 20, "rng": 0}
    result = minimize_spsa(fun, np.zeros(6), warm_start=earlier, **options)
    assert (len(fun.points), np.min(fun.points) >= 0) == (result.nfev, True)
    assert_allclose(result.x, 1, atol=0.015)  # least squares leaves 0.0025 in each


@pytest.mark.parametrize(
    "solver",
    [Solver("spsa", crn=True), Solver("robbins_monro"), Solver("spsa", size=200)],
    ids=repr,
)
def test_a_warm_start_from_an_earlier_run(solver, tmp_path):
    first = solver(history=True, maxfev=200 + 6 * len(solver.x0))
    options = {"warm_start": first.measurements, "maxfev": 12, "rng": 1}
    second = solver(**options, checkpoint=tmp_path / "run")
    assert np.mean((second.x - 1) ** 2) < 1e-3 + 10 * np.mean((first.x - 1) ** 2)
    assert_same_run(solver(**options, checkpoint=tmp_path / "run"), second)
