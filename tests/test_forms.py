"""Parameters by name and of any shape, `maximize`, and points as rows."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy.optimize import Bounds, LinearConstraint, OptimizeWarning, minimize

import stochopt
from stochopt import GainEstimator, Optimizer, minimize_spsa

from .helpers import (
    Recorder,
    Solver,
    assert_same_numbers,
    assert_same_run,
    bowl,
    every_solver,
    finish,
    slope,
)

NAMED = {"depth": 0.0, "weights": np.array([[0.5, 0.0], [0.0, 2.0]])}
FLAT = np.array([0, 0.5, 0, 0, 2])
GAINS = {"a": 0.2, "c": 0.1, "maxfev": 40, "rng": 0}


def flat(x):
    return np.r_[x["depth"], x["weights"].ravel()]


def named_bowl(x, rng):
    assert (type(x["depth"]), x["weights"].shape) == (float, (2, 2))
    return bowl(flat(x), rng)


@every_solver
def test_names_change_nothing_but_the_form(solver):
    def fun(x, rng):
        value = solver.fun(flat(x), rng)
        return {"weights": value[1:].reshape(2, 2), "depth": value[0]} if value.ndim else value

    seen, limits = [], {"bounds": {"weights": (0, [3, None])}, "integrality": {"depth": True}}
    limits["maxfev"] = 200  # with 80, one run in 40 has no errors to compare
    named = solver(fun, NAMED, callback=seen.append, **limits)
    bounds = [(None, None), *[(0, 3), (0, None)] * 2]
    plain = solver(x0=FLAT, bounds=bounds, integrality=[1, 0, 0, 0, 0], maxfev=200)
    assert_same_numbers(flat(named.x), plain.x)
    assert_array_equal(flat(named.x_stderr), plain.x_stderr)
    assert np.isfinite(plain.x_stderr).any() or plain.rule == "textbook"
    assert seen[0].keys() == NAMED.keys()
    by_hand = Optimizer(NAMED, solver.method, **solver.solve.keywords | limits)
    assert_equal(finish(by_hand, fun).x, named.x)


@every_solver
@pytest.mark.parametrize("bounds", [(-1, 3), Bounds(-1, [3, 3, 3]), [(-1, 3)] * 6])
def test_neither_does_a_shape(solver, bounds):
    def fun(x, rng):
        value = solver.fun(x.ravel(), rng)
        return value.reshape(2, 1, 3) if value.ndim else value

    shaped = solver(fun, np.zeros((2, 1, 3)), bounds=bounds, maxfev=60)
    assert shaped.x.shape == shaped.x_stderr.shape == (2, 1, 3)
    assert_same_numbers(shaped.x.ravel(), solver(x0=np.zeros(6), bounds=Bounds(-1, 3), maxfev=60).x)


def test_a_name_that_is_left_out_keeps_its_default():
    named = minimize_spsa(named_bowl, NAMED, x_scale={"depth": 3}, maxfev=60, rng=0)
    plain = minimize_spsa(bowl, FLAT, x_scale=[3, 0.5, 0.5, 0.5, 1], maxfev=60, rng=0)
    assert_same_numbers(flat(named.x), plain.x)


@pytest.mark.parametrize("bounds", [[(0, 2), (3, 4)], ([0, 3], [2, 4]), Bounds([0, 3], [2, 4])])
def test_tuples_are_pairs_and_other_sequences_are_ends(bounds):
    result = minimize_spsa(lambda x: x["w"].sum(), {"w": [1, 3.5]}, bounds={"w": bounds}, rng=0)
    assert_allclose(result.x["w"], [0, 3], atol=1e-9)


def test_a_file_keeps_the_names(tmp_path):
    Optimizer(NAMED, maxfev=60, rng=0).save(tmp_path / "run")
    result = finish(Optimizer.load(tmp_path / "run"), named_bowl)
    assert_equal(result.x, minimize_spsa(named_bowl, NAMED, maxfev=60, rng=0).x)
    with pytest.raises(ValueError, match="its layout"):
        minimize_spsa(bowl, FLAT, maxfev=60, rng=0, checkpoint=tmp_path / "run")


def test_studies_and_plots_by_name():
    def loss(x):
        return ((flat(x) - 1) ** 2).sum()

    runs = stochopt.replicate(named_bowl, NAMED, 3, loss=loss, budgets=[0], **GAINS)
    assert_same_numbers(runs.x, stochopt.replicate(bowl, FLAT, 3, **GAINS).x)
    ax = stochopt.plot.convergence(runs, loss=loss, ax=Figure().subplots())
    assert ax.lines[0].get_ydata()[0] == runs.fun_by_budget[0, 0] == 4.25
    seeds = np.arange(3)[:, None]
    one, other = (
        GainEstimator(*problem, maxfev=40).fit(seeds).score(seeds)
        for problem in ((named_bowl, NAMED), (bowl, FLAT))
    )
    assert one == other


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"bounds": {"dept": (0, 1)}}, "'dept', which x0 lacks"),
        ({"bounds": {"weights": (0, [1, 2, 3])}}, r"bounds\['weights'\]"),
        ({"bounds": {"depth": ("low", 1)}}, r"bounds\['depth'\]"),
        ({"bounds": {"weights": ([0, 9], 5)}}, r"bounds of weights\[0, 1\]"),
        ({"x_scale": {"weights": [1, 2, 3]}}, r"x_scale\['weights'\]"),
        ({"integrality": {"size": True}}, "'size', which x0 lacks"),
        ({"a": {"depth": 1}}, "a lacks 'weights'"),
        ({"x0": {"kernel": "rbf"}}, r"x0\['kernel'\]"),
        ({"x0": {"layer": {"w": 1}}}, r"x0\['layer'\]"),
        ({"x0": {}}, "not empty"),
        ({"x0": [0], "bounds": {"depth": (0, 1)}}, "Make x0 a dict"),
        ({"x0": np.zeros((2, 3)), "x_scale": [1, 2]}, "broadcast"),
        ({"constraints": LinearConstraint(np.ones(5), 0, 1)}, "must be flat"),
        ({"vectorized": "rows"}, "must be flat"),
        ({"x0": [0], "vectorized": "lines"}, "'rows'"),
    ],
)
def test_bad_forms_are_refused_before_any_call(options, match):
    fun = Recorder(bowl)
    with pytest.raises((TypeError, ValueError), match=match):
        minimize_spsa(fun, **{"x0": NAMED, **options})
    assert not fun.points


@pytest.mark.parametrize("solver", [Solver("spsa"), Solver("fdsa", average=True)], ids=repr)
def test_maximizing_mirrors_minimizing(solver):
    seen = []
    options = {
        "history": True,
        "callback": lambda intermediate_result: seen.append(intermediate_result.fun),
    }
    high, low = solver(lambda x, rng: -bowl(x, rng), maximize=True, **options), solver(history=True)
    for field in ("x", "x_stderr", "fun_stderr"):
        assert_same_numbers(high[field], low[field])
    assert_same_numbers(-high.fun, low.fun)
    assert_same_numbers(-high.history["fun"], low.history["fun"])
    assert_same_numbers(seen, high.history["fun"])


def test_a_gradient_is_followed_uphill_and_a_root_has_no_direction():
    result = minimize(
        lambda x: 5.0, [0], jac=lambda x, rng: -slope(x, rng), method=stochopt.robbins_monro,
        options={"maximize": True, "maxfev": 200, "rng": 0},
    )  # fmt: skip
    assert_allclose([*result.x, result.fun], [1, 5], atol=0.01)
    with pytest.warns(OptimizeWarning, match="maximize is not used"):
        Solver("robbins_monro")(maximize=True)


def test_studies_maximize():
    def peak(x, rng):
        return 7 - bowl(x, rng)

    settings, options = (
        {"slow": {"a": 0.01}, "fast": {}, "wild": {"a": 1e3}},
        GAINS | {"maximize": True},
    )
    assert stochopt.compare(peak, [0], settings, 3, **options).best == "fast"
    tuning = stochopt.tune_gains(peak, [0], n_runs=2, n_trials=2, **options | {"a": 0.01})
    assert tuning.replication.fun.mean() == pytest.approx(7, abs=0.05)
    seeds = np.arange(4)[:, None]
    estimator = GainEstimator(peak, [0], maxfev=60, maximize=True).fit(seeds)
    assert estimator.score(seeds) == pytest.approx(7, abs=0.05)


@every_solver
def test_rows_are_the_columns_transposed(solver):
    rows = solver(lambda x, rng: solver.fun(x.T, rng).T, vectorized="rows")
    assert_same_run(rows, solver(vectorized=True))
