"""What least squares, outcomes, known errors and duels have in common."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, OptimizeWarning

import stochopt
from stochopt import Measurement, Optimizer, OutcomeConstraint, least_squares, minimize_spsa

from .helpers import assert_same_numbers, assert_same_run, bowl, cases


def flat(x):
    return np.array(list(x.values())) if isinstance(x, dict) else x


def residuals(x, rng):
    return np.r_[flat(x) - 1, flat(x).sum() - 2] + 0.01 * rng.normal(size=3)


def limited(x, rng):
    return Measurement(bowl(flat(x) - 1, rng), outcomes=[rng.normal(flat(x).sum(), 0.01), 7])


def with_error(x, rng):
    return Measurement(bowl(flat(x), rng), 0.01)


def duel(first, second, rng):
    return bowl(flat(first), rng) - bowl(flat(second), rng)


# Each has its solution at all ones.
KINDS = {
    "least squares": (residuals, "least_squares", {}),
    "limit": (limited, "spsa", {"constraints": OutcomeConstraint(ub=[2, np.inf])}),
    "stderr": (with_error, "spsa", {}),
    "duel": (duel, "spsa", {"pairwise": True}),
    "duel, fdsa": (duel, "fdsa", {"pairwise": True}),
}
every_kind = cases("kind", KINDS, quick=(0, 1, 3), ids=str)
START, BUDGET = (0.0, 0.5), {"maxfev": 160, "rng": 0}


def solve(kind, fun=None, x0=START, **options):
    own, method, given = KINDS[kind]
    function = getattr(stochopt, method if method == "least_squares" else f"minimize_{method}")
    return function(fun or own, x0, **BUDGET | given | options)


def ask_and_tell(optimizer, kind, count=None):
    batch, (fun, _, options) = optimizer.ask(count), KINDS[kind]
    points = batch.points if options.get("pairwise") else [[x] for x in batch.points]
    values = [fun(*x, np.random.default_rng(s)) for x, s in zip(points, batch.seeds, strict=True)]
    optimizer.tell(values[::-1], ids=batch.ids[::-1])


@every_kind
@cases("options", [{}, {"crn": True}, {"replications": 2, "maxfev": 320}], quick=(1,))
def test_names_bounds_and_error_bars(kind, options):
    result = solve(kind, x0={"a": 0, "b": 0.5}, bounds={"a": (-1, 3)}, history=True, **options)
    assert result.success
    assert result.nfev == len(result.measurements["x"]) <= (BUDGET | options)["maxfev"]
    assert (np.abs(flat(result.x) - 1) < 4.5 * flat(result.x_stderr)).all()
    assert (flat(result.x_stderr) < 0.05).all()
    assert result.measurements["x"][..., 0].min() >= -1


@every_kind
def test_an_optimizer_that_is_saved_at_every_turn_makes_the_same_run(kind, tmp_path):
    _, method, options = KINDS[kind]
    optimizer = Optimizer(START, method, history=True, **BUDGET | options)
    while not optimizer.done:
        optimizer.ask()
        optimizer.save(tmp_path / "run")
        ask_and_tell(optimizer := Optimizer.load(tmp_path / "run"), kind)
    assert_same_run(optimizer.result(), solve(kind, history=True))


@every_kind
def test_calls_may_be_told_a_few_at_a_time(kind):
    _, method, options = KINDS[kind]
    optimizer = Optimizer(START, method, **BUDGET | options)
    while not optimizer.done:
        ask_and_tell(optimizer, kind, 3)
    assert_allclose(optimizer.result().x, 1, atol=0.05)


@every_kind
def test_workers_and_a_checkpoint_change_nothing(kind, tmp_path):
    backwards = lambda function, tasks: [function(task) for task in list(tasks)[::-1]]  # noqa: E731
    alone = solve(kind)
    for _ in range(2):
        assert_same_run(again := solve(kind, workers=backwards, checkpoint=tmp_path / "run"), alone)
        for field in alone.keys() & {"jac", "outcomes"}:
            assert_same_numbers(again[field], alone[field])


@every_kind
def test_a_run_goes_on_without_its_cache(kind, tmp_path, monkeypatch):
    solve(kind, maxfev=80, checkpoint=tmp_path / "run")
    monkeypatch.setattr("stochopt._storage.snapshot.CACHE_REVISION", -1)
    assert_allclose(solve(kind, checkpoint=tmp_path / "run").x, 1, atol=0.05)


@every_kind
def test_measurements_serve_as_a_warm_start(kind):
    earlier = solve(kind, history=True).measurements
    assert_allclose(solve(kind, maxfev=12, warm_start=earlier).x, 1, atol=0.05)


@every_kind
def test_failures_from_the_first_round_on(kind):
    calls = iter(range(10**4))

    def fun(*points, rng):
        return np.nan if (n := next(calls)) < 8 or n % 11 == 0 else KINDS[kind][0](*points, rng)

    result = solve(kind, fun, history=True)
    assert result.nfail == 8 + (result.nfev - 1) // 11
    assert_allclose(result.x, 1, atol=0.05)


@every_kind
def test_studies(kind):
    fun, method, options = KINDS[kind]
    runs = stochopt.replicate(fun, START, 2, method, maxfev=80, rng=0, **options)
    least = {"limit": 2, "duel": -1.25, "duel, fdsa": -1.25}.get(kind, 0)
    assert_allclose(runs.fun, least, atol=0.1)
    estimator = stochopt.GainEstimator(fun, START, method, maxfev=80, n_runs=1, **options)
    assert estimator.fit([[0]]).score([[1], [2], [3]]) == pytest.approx(-least, abs=0.1)


@pytest.mark.parametrize(
    ("kind", "fault", "words"),
    [
        ("least squares", np.zeros(4), "4 residuals, and the earlier ones had 3"),
        ("limit", Measurement(0, outcomes=[1]), "2 limits, but a call has 1"),
        ("limit", 0.0, "no outcomes"),
        ("stderr", Measurement(0, -1), "stderr must be at least 0, got -1"),
        ("stderr", Measurement(0, outcomes=[1]), "1 outcomes, and the earlier ones had 0"),
    ],
)
def test_a_faulty_call_is_an_error_that_loses_nothing(kind, fault, words, tmp_path):
    calls = iter(range(10**4))

    def fun(x, rng):
        return fault if next(calls) == 33 else KINDS[kind][0](x, rng)

    with pytest.raises(ValueError, match=words):
        solve(kind, fun, checkpoint=tmp_path / "run", on_error="skip")
    optimizer = Optimizer.load(tmp_path / "run")
    assert optimizer.result().nfev == 33
    with pytest.raises(ValueError, match=words):
        optimizer.tell([fault] * len(optimizer.ask()))
    assert_same_run(solve(kind, fun, checkpoint=tmp_path / "run", on_error="skip"), solve(kind))


@pytest.mark.parametrize("failure", [Measurement(np.nan, 1, [1]), Measurement(0, 1, [np.nan])])
def test_nan_in_any_output_fails_the_call(failure):
    def fun(x, rng):
        return failure if rng.random() < 0.2 else Measurement(bowl(x, rng), 0.01, [1])

    result = minimize_spsa(fun, START, **BUDGET)
    assert 10 < result.nfail < 60
    assert_allclose(result.x, 1, atol=0.05)


@pytest.mark.parametrize("gains", [{}, {"a": 0.2, "c": 0.1}])
def test_outcomes_without_a_limit_are_only_reported(gains):
    def fun(x, rng):
        return Measurement(-bowl(x, rng), outcomes=x)

    options = BUDGET | gains | {"maximize": True}
    result = minimize_spsa(fun, START, history=True, **options)
    assert_same_run(result, minimize_spsa(lambda x, rng: -bowl(x, rng), START, **options))
    assert_same_numbers(result.outcomes, result.x, rtol=1e-7)
    assert_same_numbers(result.measurements["outcomes"], result.measurements["x"])


@pytest.mark.parametrize("rows", [True, "rows"])
def test_vectorized_outputs(rows):
    def turned(array):
        return array.T if rows == "rows" else array

    def fun(x, rng):
        return Measurement(bowl(turned(x) - 1, rng), 0.01, turned(turned(x)[[0, 1, 1]]))

    limit = OutcomeConstraint(ub=1)
    assert_allclose(
        minimize_spsa(fun, START, vectorized=rows, constraints=limit, **BUDGET).x, 1, atol=0.01
    )
    fitted = least_squares(
        lambda x: turned(turned(x)[[0, 1, 1]] - 1), START, vectorized=rows, **BUDGET
    )
    assert_allclose(fitted.x, 1)


def test_one_measurement_may_hold_a_whole_batch():
    optimizer = Optimizer(START, history=True, **BUDGET)
    points = optimizer.ask().points
    optimizer.tell(Measurement(points[:, 0], 0.5, points))
    told = optimizer.result().measurements
    assert_array_equal(told["outcomes"], points)
    assert_array_equal(told["stderr"], np.full(len(points), 0.5))


LIMIT = {"constraints": OutcomeConstraint(ub=1)}


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (least_squares, {"a": 1}),
        (least_squares, {"loss": "soft_l1"}),
        (least_squares, {"pairwise": True}),
        (least_squares, {"maximize": True}),
        (least_squares, {"bounds": [(-1, 5), (-1, 5)]}),
        (least_squares, {"x0": np.zeros(513), "bounds": Bounds(-1, 1)}),
        (least_squares, LIMIT),
        (stochopt.root_robbins_monro, LIMIT),
        (stochopt.root_robbins_monro, {"pairwise": True}),
        (minimize_spsa, LIMIT | {"rule": "textbook"}),
        (minimize_spsa, LIMIT | {"pairwise": True}),
        (minimize_spsa, {"constraints": [OutcomeConstraint(ub=0), OutcomeConstraint(lb=1)]}),
        (minimize_spsa, {"pairwise": True, "fun": lambda x, rng: pytest.fail("called")}),
    ],
)
def test_what_is_not_supported_is_refused_before_the_first_call(function, options):
    with pytest.raises((ValueError, TypeError)):
        function(**{"fun": lambda *_: pytest.fail("called"), "x0": START} | options)


def test_a_rule_that_cannot_weigh_calls_says_so():
    with pytest.warns(OptimizeWarning, match="stderr is not used"):
        assert_allclose(solve("stderr", a=0.2, c=0.1).x, 1, atol=0.1)
