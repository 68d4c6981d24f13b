"""`restarts` and `result.candidates`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_array_less
from scipy.optimize import LinearConstraint, NonlinearConstraint

import stochopt
from stochopt import Optimizer, least_squares, minimize_spsa
from stochopt._core.contest import Contest
from stochopt._core.starts import spread_starts
from stochopt._rules.adaptive.tuning import TUNING
from stochopt._rules.base import Measured

from .fits import settings_of
from .helpers import Recorder, answer, assert_same_run, cases, finish
from .test_record import out_of_order

# Each basin holds a third of the first variable's range, so a Latin hypercube of 8 meets them all.
CENTRES, FLOORS, NOISE = np.array([[-4.0, 1], [0, -1], [4, 0]]), np.array([2.0, 1, 0]), 0.01
BOUNDS, START, DEEPEST = [(-6, 6), (-3, 3)], CENTRES[0] + 0.3, CENTRES[2]
OPTIONS = {"bounds": BOUNDS, "restarts": 8, "maxfev": 700, "rng": 0}
SHORT = OPTIONS | {"restarts": TUNING.culling, "maxfev": 50 * (TUNING.culling + 1)}  # two stages
NEAR = 0.05  # where the rise is a quarter of one call's noise


def mean(x):
    return np.min(FLOORS + np.sum((x - CENTRES) ** 2, axis=1))


def basins(x, rng):
    return mean(x) + NOISE * rng.normal()


def assert_candidates_hold(result, truth, noise=NOISE):
    """Each value is a mean of calls at its own point, so it errs by no more than one call may."""
    found = result.candidates
    assert set(found) == {"x", "fun", "fun_stderr"}
    assert found["x"].ndim == 2
    assert found["fun"].shape == found["fun_stderr"].shape == (len(found["x"]),)
    assert len(np.unique(found["x"], axis=0)) == len(found["x"]) > 1
    assert_array_less(np.abs(found["fun"] - [truth(x) for x in found["x"]]), 4.5 * noise)
    assert np.all((found["fun_stderr"] > 0) & (found["fun_stderr"] < 4.5 * noise))


def assert_same_contest(one, other):
    assert_same_run(one, other)
    assert np.isfinite(one.candidates["fun"]).all()
    np.testing.assert_equal(one.candidates, other.candidates)


@cases("seed", range(4), quick=(0,))
def test_the_deepest_basin_is_found_within_the_one_budget(seed):
    fun = Recorder(basins)
    result = minimize_spsa(fun, START, **OPTIONS | {"rng": seed})
    assert_array_less(np.abs(result.x - DEEPEST), np.minimum(NEAR, 5 * result.x_stderr))
    assert result.success
    assert len(fun.points) == result.nfev <= OPTIONS["maxfev"]
    assert np.all(np.abs(fun.points) <= [6, 3])
    assert_candidates_hold(result, mean)
    found = result.candidates
    assert_array_equal(found["x"][0], result.x)
    assert (found["fun"][0], found["fun_stderr"][0]) == (result.fun, result.fun_stderr)
    assert np.all(np.diff(found["fun"][1:]) >= 0)
    assert np.mean(np.array(fun.points)[:, 0] > 2) > 0.5  # the poor ones are dropped early


def test_without_restarts_the_search_stays_in_its_basin_and_has_no_candidates():
    result = minimize_spsa(basins, START, **SHORT | {"restarts": 0, "x_scale": 0.3})
    assert_allclose(result.x, CENTRES[0], atol=NEAR)
    assert "candidates" not in result


@pytest.mark.slow
def test_starts_that_end_at_one_minimum_give_one_candidate():
    result = minimize_spsa(
        lambda x, rng: x @ x + NOISE * rng.normal(),
        START,
        **OPTIONS | {"restarts": 3, "maxfev": 1500},
    )
    assert len(result.candidates["x"]) == 1


def test_the_starts_are_spread_over_the_bounds():
    """Each eighth of each variable's range has one."""
    settings = settings_of(START, **OPTIONS)
    cells = (spread_starts(settings, settings.make_region(())) / [12, 6] + 0.5) * 8 // 1
    assert_array_equal(np.sort(cells, axis=0).T, [np.arange(8)] * 2)


def test_with_maximize_and_a_named_start():
    result = minimize_spsa(
        lambda x, rng: -basins(np.array([x["b"], x["a"]]), rng),
        {"b": START[0], "a": START[1]},
        **OPTIONS | {"bounds": {"a": BOUNDS[1], "b": BOUNDS[0]}, "maximize": True},
    )
    assert_allclose([result.x["b"], result.x["a"]], DEEPEST, atol=NEAR)
    assert_array_equal(result.candidates["x"][0], [result.x["b"], result.x["a"]])
    assert_candidates_hold(result, lambda x: -mean(x))


def test_without_bounds_the_starts_lie_around_x0():
    def shifted(x):
        return mean(x - [100, 0])

    options = OPTIONS | {"bounds": None, "x_scale": 1, "maxfev": 900}
    result = minimize_spsa(lambda x, rng: shifted(x) + NOISE * rng.normal(), [100, -1], **options)
    assert_allclose(result.x - [100, 0], DEEPEST, atol=NEAR)
    assert_candidates_hold(result, shifted)


def test_with_integrality():
    fun = Recorder(basins)
    result = minimize_spsa(fun, [-4, 1.3], integrality=[True, False], **OPTIONS)
    assert_allclose(result.x, DEEPEST, atol=NEAR)
    assert_array_equal(np.r_[fun.points, result.candidates["x"]][:, 0] % 1, 0)
    assert_candidates_hold(result, mean)


@cases(
    "constraint",
    [LinearConstraint([[1, 1]], ub=3.5), NonlinearConstraint(np.sum, -np.inf, 3.5)],
    quick=(0,),
    ids=["linear", "nonlinear"],
)
def test_with_a_constraint(constraint):
    result = minimize_spsa(basins, START, constraints=constraint, **OPTIONS)
    assert_allclose(result.x, DEEPEST - 0.25, atol=NEAR)  # its projection
    assert_array_less(result.candidates["x"].sum(1), 3.5 + 1e-6)
    assert_candidates_hold(result, mean)


def test_with_least_squares():
    def residuals(x):
        """They vanish at (2, 1). Near (-2, 1) is another minimum, with a cost near 2."""
        return np.array([x[0] ** 2 - 4, (x[0] - 2) / 2, x[1] - 1])

    result = least_squares(
        lambda x, rng: residuals(x) + NOISE * rng.normal(size=3),
        [-2.5, 0], bounds=(-3, 3), restarts=4, max_nfev=500, rng=0,
    )  # fmt: skip
    assert_allclose(result.x, [2, 1], atol=NOISE)
    assert result.candidates["fun"][0] == result.cost
    lengths = np.linalg.norm([residuals(x) for x in result.candidates["x"]], axis=1)
    assert_candidates_hold(result, lambda x: residuals(x) @ residuals(x) / 2, NOISE * lengths.max())
    assert result.candidates["x"][:, 0].min() < -1


def test_a_start_where_all_calls_fail_gives_no_candidate():
    result = minimize_spsa(lambda x, rng: basins(x, rng) if x[0] > -2 else np.nan, START, **OPTIONS)
    assert_allclose(result.x, DEEPEST, atol=NEAR)
    assert np.isfinite(result.candidates["fun"]).all()
    assert result.candidates["x"][:, 0].min() > -2


@pytest.mark.parametrize("was_luck", [False, True])
def test_fresh_calls_decide_whether_a_search_returns_to_a_better_point(was_luck):
    settings, calls = settings_of(START), np.ones(TUNING.centre_calls)
    contest = Contest(settings, settings.make_region(()))
    contest.plan(1000, None)
    for x, level in (START, 9), (DEEPEST, 0), *[(START, 5)] * (TUNING.stalled_rounds + 1):
        contest.incumbent.add(x, contest.widths, level * calls)
    points, _ = contest.ask(200)
    assert_array_equal(np.unique(points, axis=0), [START, DEEPEST])
    values = np.where(points[:, :1] == START[0], 5.0, 6.0 * was_luck)
    contest.tell(Measured(points, values, 0, 1, False, None))
    contest.ask(180)
    assert_array_equal(contest.answer(), START if was_luck else DEEPEST)


@pytest.fixture(scope="module")
def serial():
    return minimize_spsa(basins, START, **SHORT)


def test_a_map_gives_the_same_run(serial):
    with ThreadPoolExecutor(2) as pool:
        assert_same_contest(minimize_spsa(basins, START, workers=pool.map, **SHORT), serial)


@cases("every", [23, 7], quick=(0,))
def test_a_run_that_is_interrupted_again_and_again_is_the_same(every, serial, tmp_path):
    calls, interruptions = [], 0

    def fun(x, rng):
        calls.append(x)
        if len(calls) % every == 0:
            raise KeyboardInterrupt
        return basins(x, rng)

    for _ in range(SHORT["maxfev"]):
        try:
            result = minimize_spsa(fun, START, checkpoint=tmp_path / "run", **SHORT)
            break
        except KeyboardInterrupt:
            interruptions += 1
    assert interruptions >= SHORT["maxfev"] // every
    assert_same_contest(result, serial)


@pytest.mark.slow
def test_an_optimizer_that_is_saved_and_loaded_at_every_turn_is_the_same(serial, tmp_path):
    optimizer, path = Optimizer(START, **SHORT), tmp_path / "run"
    assert_same_contest(finish(Optimizer(START, **SHORT), basins), serial)
    while not optimizer.done:
        batch = optimizer.ask()
        optimizer.save(path)
        optimizer = Optimizer.load(path)
        optimizer.tell(answer(batch, basins), ids=batch.ids)
        optimizer.save(path)
        optimizer = Optimizer.load(path)
    assert_same_contest(optimizer.result(), serial)


@cases("out", [12, 40], quick=())
def test_with_many_points_out(out):
    # A start can move only once its values are back, so the budget must grow with the delay.
    result = out_of_order(Optimizer(START, **OPTIONS | {"maxfev": 60 * out}), basins, out)
    assert_allclose(result.x, DEEPEST, atol=NEAR)
    assert_candidates_hold(result, mean)


@pytest.mark.slow
def test_such_a_run_can_be_saved_at_every_turn(tmp_path):
    one, other = (
        out_of_order(Optimizer(START, **SHORT), basins, 15, path)
        for path in (None, tmp_path / "run")
    )
    assert_same_contest(one, other)


def never(*args):
    pytest.fail("fun was called")


@pytest.mark.parametrize("restarts", [-1, 1.5, "3", np.nan, np.inf, [2], True], ids=repr)
def test_a_bad_value_is_refused_before_any_call(restarts):
    with pytest.raises((TypeError, ValueError), match="restarts must be"):
        minimize_spsa(never, START, restarts=restarts)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rule": "textbook"}, "textbook rule"),
        ({"a": 0.1, "c": 0.1}, "textbook rule"),
        ({"pairwise": True}, "pairwise"),
        ({"constraints": stochopt.OutcomeConstraint(ub=1)}, "OutcomeConstraint"),
        ({"bound_schedule": stochopt.Truncation(9)}, "bound_schedule"),
        ({"method": "robbins_monro"}, "a root"),
        ({"maxfev": 40}, "raise maxfev"),
        ({"maxiter": 3}, "maxiter"),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
)
def test_what_restarts_cannot_go_with_is_refused_before_any_call(options, words):
    options = {"restarts": 8} | options
    with pytest.raises(ValueError, match=f"restarts=8.*{words}"):
        Optimizer(START, **options)
    solve = stochopt.root_robbins_monro if options.pop("method", None) else minimize_spsa
    with pytest.raises(ValueError, match=f"restarts=8.*{words}"):
        solve(never, START, **options)


@pytest.mark.parametrize("restarts", [10**4, 10**12])
def test_far_too_many_restarts_are_refused_like_a_few_too_many(restarts):
    with pytest.raises(ValueError, match="restarts"):
        minimize_spsa(never, START, restarts=restarts, maxfev=1000)
