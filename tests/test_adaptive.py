"""Good answers with no gains. Each limit is far above what the noise explains."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import Bounds, minimize
from scipy.special import expit
from threadpoolctl import threadpool_info, threadpool_limits

import stochopt
from stochopt import minimize_fdsa, minimize_spsa, problems, root_robbins_monro
from stochopt._rules.adaptive.model import polynomial as model
from stochopt._rules.adaptive.tuning import TUNING

from .helpers import Recorder, bowl, cases
from .test_accuracy import assert_mostly

both_designs = cases("solve", [minimize_spsa, minimize_fdsa], quick=(0,), ids=None)
BEST = np.array([1.0, 2.0, -1.0])


def lopsided(x, rng):
    """Coupled, and not a quadratic."""
    d = x - BEST
    return (
        np.sum(np.hypot(1, 2 * d) + 0.3 * d**2 + 0.5 * (np.tanh(d) - d))
        + d[0] * d[1] / 4
        + 0.01 * rng.normal()
    )


def test_rule_follows_from_the_options():
    assert minimize_spsa(bowl, [0], maxfev=20).rule == "adaptive"
    assert minimize_spsa(bowl, [0], maxfev=20, alpha=1).rule == "textbook"


@both_designs
@pytest.mark.parametrize(("factor", "offset"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e6)])
def test_the_units_of_fun_do_not_matter(solve, factor, offset):
    result = solve(
        lambda x, rng: factor * lopsided(x, rng) + offset, np.zeros(3), maxfev=600, rng=0
    )
    assert_allclose(result.x, BEST, atol=0.05)


@both_designs
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_units_of_a_variable_do_not_matter(solve, unit):
    units = np.array([1, unit, 1])
    bounds = Bounds(-5 * units, 5 * units)
    result = solve(
        lambda x, rng: lopsided(x / units, rng), np.zeros(3), bounds=bounds, maxfev=600, rng=0
    )
    assert_allclose(result.x / units, BEST, atol=0.05)


@pytest.mark.slow
@both_designs
@pytest.mark.parametrize(
    "options",
    [
        {"x0": [1e-8] * 3},
        {"x0": [1e-3, 1e3, 0]},
        {"bounds": Bounds(-1e20, 1e20)},
        {"bounds": Bounds(-1e9, 1e9)},
        {"x_scale": 1e-5},
        {"x_scale": 1e4},
    ],
    ids=str,
)
def test_a_poor_scale_is_recovered_from(solve, options):
    result = solve(lopsided, **{"x0": np.zeros(3), **options}, maxfev=1500, rng=0)
    assert_allclose(result.x, BEST, atol=0.05)


@pytest.mark.slow
def test_probes_that_see_only_noise_keep_widening():
    solve = partial(minimize_spsa, lopsided, np.zeros(3), x_scale=1e-5, maxfev=1500)
    lost = sum(np.abs(solve(rng=seed).x - BEST).max() > 0.05 for seed in range(16))
    assert lost <= stats.binom.isf(0.005, 16, 1 / 50)  # the rate of a known fault


@both_designs
@pytest.mark.parametrize(
    ("edge", "bad"), [("behind", np.nan), ("corner", np.inf), ("ahead", np.nan)]
)
def test_a_start_beside_a_region_of_failure(solve, bad, edge):
    fails = {
        "behind": lambda x: x[0] < -1e-6,
        "corner": lambda x: x[0] < -1e-3 or x[1] < -1e-3 or x[2] > 1e-3,
        "ahead": lambda x: x[1] > 2.1 or x[0] < -0.01,
    }[edge]
    result = solve(
        lambda x, rng: bad if fails(x) else lopsided(x, rng), np.zeros(3), maxfev=1500, rng=0
    )
    assert result.success
    assert_allclose(result.x, BEST, atol=0.08)


@pytest.mark.slow
def test_values_that_span_a_hundred_decades():
    def wall(x, rng):
        return np.sum(np.exp(np.minimum(2 * x, 700)) - 2 * x) + 0.01 * rng.normal()

    runs = [minimize_spsa(wall, [1, -2], x_scale=100, rng=seed) for seed in range(6)]
    assert_allclose([run.x for run in runs], 0, atol=0.05)


@pytest.mark.parametrize("solve", [minimize_spsa, minimize_fdsa])
def test_a_start_on_a_peak(solve):
    assert solve(lambda x: np.cos(x).sum(), [0, 0], maxfev=400, rng=0).fun == pytest.approx(
        -2, abs=1e-3
    )


@pytest.mark.slow
def test_rare_costs_count_towards_the_mean():
    # The mean is x^2 + 2 (x + 2) within the bounds, lowest at -1; the median is lowest at 0.
    def fun(x, rng):
        return x[0] ** 2 + 40 * (rng.random() < (x[0] + 2) / 20) + 0.1 * rng.normal()

    # A last trial by ranks would prefer the median's, and about one run in twenty ends far off.
    ends = [minimize_spsa(fun, 1, bounds=[(-2, 2)], maxfev=5000, rng=seed).x for seed in range(16)]
    assert np.sum(np.abs(np.add(ends, 1)) > 0.4) <= stats.binom.isf(0.005, len(ends), 1 / 20)


def test_fdsa_moves_one_variable_at_a_time():
    fun = Recorder(lopsided)
    minimize_fdsa(fun, np.zeros(3), maxfev=200, rng=0)
    assert ((np.array(fun.points[0::2]) != fun.points[1::2]).sum(1) <= 1).all()


def test_noise_that_is_wholly_shared_cancels():
    result = minimize_spsa(lambda x, rng: bowl(x, rng, 100), np.zeros(4), crn=True, rng=0)
    assert_allclose(result.x, 1, atol=1e-3)
    assert result.fun_stderr > 5


def test_crn_that_does_nothing_is_not_taken_for_silence():
    unshared = np.random.default_rng(0)
    result = minimize_spsa(lambda x, rng: bowl(x, unshared, 1), np.zeros(4), crn=True, rng=0)
    assert_allclose(result.x, 1, atol=0.2)


@pytest.mark.parametrize("size", [40, 200])  # without a whole Hessian, and without a fit
@both_designs
def test_many_variables(solve, size):
    result = solve(bowl, np.zeros(size), bounds=Bounds(-2, 2), maxfev=12 * size, rng=0)
    assert np.mean((result.x - 1) ** 2) < 0.02


@pytest.mark.parametrize("size", [3, 200])
def test_with_maxiter_rounds_keep_one_size(size):
    result = minimize_spsa(bowl, np.zeros(size), maxiter=80, history=True, rng=0)
    sizes, trial = np.diff(result.history["nfev"]), 2 * TUNING.centre_calls
    assert set(sizes - sizes[0]) <= {0, trial}  # an incumbent's trial is no iteration of its own


@pytest.mark.slow
def test_a_full_archive_keeps_improving(monkeypatch):
    monkeypatch.setitem(vars(TUNING), "capacity", 256)
    calls = 20_000
    result = root_robbins_monro(
        lambda x, rng: x + rng.normal(size=6), np.ones(6), maxfev=calls, rng=0
    )
    # 256 unrepeated pairs would leave an error of at least 512**-0.5, six times the limit.
    assert np.sqrt(np.mean(result.x**2)) < 4 * calls**-0.5


def test_a_failed_fit_stays_inside(monkeypatch):
    real, calls = model.Posterior, iter(range(10**6))

    def sometimes_singular(*args):
        if next(calls) % 9 == 4:
            raise np.linalg.LinAlgError
        return real(*args)

    monkeypatch.setattr(model, "Posterior", sometimes_singular)
    assert_allclose(minimize_spsa(bowl, [0, 0], rng=0).x, 1, atol=0.1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("x0", [0, 0.3, 3])
def test_root_of_either_sign(sign, x0):
    def parabola(x, rng):
        return sign * (x**2 - 1) + 0.1 * rng.normal()

    assert root_robbins_monro(parabola, x0, bounds=[(0, 3)], rng=0).x[0] == pytest.approx(
        1, abs=0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [None, [(-10, 10)]])
def test_a_root_from_yes_or_no_answers(bounds):
    def dose(x, rng):
        return (rng.random() < expit(x[0] - 2)) - 0.5

    # The slope at the root is 1/4 and the noise 1/2, so 600 calls leave an error of about 0.08.
    runs = [root_robbins_monro(dose, 0, bounds=bounds, maxfev=600, rng=seed) for seed in range(9)]
    assert np.median([abs(run.x[0] - 2) for run in runs]) < 0.3


@pytest.mark.slow
def test_a_chance_of_winning_that_levels_off():
    def game(x, rng):
        return -float(rng.random() < 0.2 + 0.6 * np.exp(-np.sum((x - 1) ** 2) / 2))

    # If three runs in four gain, fewer than 8 of 18 do with a chance of 0.1%.
    runs = [minimize_spsa(game, [0, 0], maxfev=1000, rng=seed) for seed in range(18)]
    assert sum(np.abs(run.x - 1).max() < 0.99 for run in runs) >= 8


def test_root_of_a_pure_rotation():
    def turned(x, rng):
        return np.array([x[1] - 2, 1 - x[0]]) + rng.normal(size=2)

    assert_allclose(
        root_robbins_monro(turned, [0, 0], maxfev=2000, rng=0).x, [1, 2], atol=7 / 2000**0.5
    )


def test_root_of_many_equations_of_mixed_sign():
    slopes = np.resize([1, -3], 80)
    result = root_robbins_monro(
        lambda x, rng: slopes * (x - 4) + rng.normal(size=80), np.zeros(80), maxfev=2000, rng=0
    )
    assert np.sqrt(np.mean((slopes * (result.x - 4)) ** 2)) < 3 / 2000**0.5


def test_the_steep_cubic():
    # Where |x| is 0.6, 2,000 calls see the residual at ten standard errors.
    assert abs(root_robbins_monro(problems.cubic().fun, 10, maxfev=2000, rng=0).x[0]) < 0.6


def test_a_gradient_is_followed_downhill_and_not_to_the_nearest_root():
    def slope(x, rng):
        return -np.sin(x) + 0.05 * rng.normal()

    result = minimize(
        lambda x: np.cos(x[0]), 0.2, jac=slope, method=stochopt.robbins_monro, options={"rng": 0}
    )
    assert result.fun == pytest.approx(-1, abs=1e-3)


def test_an_unbounded_problem_diverges_in_good_order():
    result = minimize_spsa(lambda x: x[0], [0], maxfev=3000, rng=0)
    assert np.isfinite(result.x).all()
    assert result.x[0] < -1e6


@pytest.mark.parametrize(("calls", "limit"), [(8, 40), (10, 10), (12, 10)])
def test_a_root_in_a_dozen_calls(calls, limit):
    """One call's noise is worth 4.75. Eight calls allow two steps, the first of them to 1500.

    The secant through 1000 and 1500 then misses by 900 * 400 / (7600 + 1500), which is 40.
    """

    def excess(x, rng):
        return 1.25 / (1 + x / 7600) - 1 + 5e-4 * rng.normal()

    runs = [
        root_robbins_monro(excess, 1000, bounds=[(0, 2500)], maxfev=calls, rng=seed)
        for seed in range(21)
    ]
    assert np.median([abs(run.x[0] - 1900) for run in runs]) < limit


def test_the_pilot_gets_away_from_a_wall():
    def fun(x, rng):
        return np.inf if x[0] < -0.1 else np.sum((x - [0.3, -0.4, 0.8]) ** 2) + 0.01 * rng.normal()

    for seed in range(5):
        assert_allclose(
            minimize_spsa(fun, np.zeros(3), rule="textbook", rng=seed).x, [0.3, -0.4, 0.8], atol=0.1
        )


@pytest.mark.slow
def test_single_games_in_wide_bounds_do_little_harm():
    def elo_lost(x):
        return np.sum((x - 110) ** 2) / 60  # 10 at the start

    def game(x, rng):
        return float(rng.random() < expit((elo_lost(x) - 10) * np.log(10) / 400))

    options = {"bounds": Bounds(0, 1000), "maxfev": 2000}
    ends = [elo_lost(minimize_spsa(game, np.full(6, 100), rng=s, **options).x) for s in range(7)]
    assert np.median(ends) < 12
    assert max(ends) < 50


@cases("size", [3, 200], quick=(1,))
def test_pure_noise_leaves_x_near_the_start(size):
    options = {"x0": np.zeros(size), "x_scale": 1, "maxfev": 600}
    # One run in five follows a chance slope, so most of 21 do for one set of seeds in 300.
    ends = [minimize_spsa(lambda x, rng: rng.normal(), rng=s, **options).x for s in range(21)]
    assert np.median(np.abs(ends)) < 1


@pytest.mark.parametrize("size", [4, 200])
def test_crashes_that_return_a_huge_value(size):
    def fun(x, rng):
        return 1e6 if rng.random() < 0.05 else bowl(x, rng)

    result = minimize_spsa(fun, np.zeros(size), maxfev=300 + 12 * size, rng=0)
    assert np.mean((result.x - 1) ** 2) < 1e-3


def test_bounds_that_span_decades_give_a_log_scale():
    def fun(x, rng):
        return (np.log10(x[0]) + 3) ** 2 + (x[1] - 1) ** 2 + 0.01 * rng.normal()

    result = minimize_spsa(fun, [0.1, 0], bounds=[(1e-6, 1), (-3, 3)], maxfev=100, rng=0)
    assert_allclose(result.x, [1e-3, 1], rtol=0.02)
    assert result.x_stderr[0] < 2e-5


@pytest.mark.slow
def test_a_staircase_is_not_mistaken_for_a_plateau():
    def fun(x):
        return np.sum(np.abs(np.floor(x) - 20))

    ends = [minimize_spsa(fun, np.full(4, 3), maxfev=400, rng=seed).fun for seed in range(5)]
    assert np.median(ends) < 7  # from 68


@pytest.mark.slow
@pytest.mark.parametrize("size", [128, 129])
def test_ill_conditioning_on_either_side_of_the_largest_model(size):
    weights = np.geomspace(1, 1e3, size)
    result = minimize_spsa(
        lambda x, rng: weights @ (x - 1) ** 2 + rng.normal(),
        np.zeros(size),
        maxfev=20 * size,
        rng=0,
    )
    assert weights @ (result.x - 1) ** 2 < 1e-4 * weights.sum()


def test_a_coupled_root_of_many_equations():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(60, 60)))[0]
    result = root_robbins_monro(
        lambda x, rng: turn @ (x - 1) + rng.normal(size=60), np.zeros(60), maxfev=1500, rng=0
    )
    assert np.sqrt(np.mean((result.x - 1) ** 2)) < 3 / 1500**0.5


def test_only_our_own_algebra_is_held_to_one_thread(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    real, ours, theirs = model.Posterior, set(), set()
    monkeypatch.setattr(model, "Posterior", lambda *args: ours.update(threads()) or real(*args))
    with threadpool_limits(2):
        minimize_spsa(lambda x: theirs.update(threads()) or x @ x, [1, 1], maxfev=14)
    assert (ours, theirs) == ({1}, {2})


@pytest.mark.parametrize("calls", range(21, 27))
def test_a_short_budget_moves_after_each_pair_and_spends_every_call(calls):
    result = minimize_spsa(lambda x, rng: x @ x + 0.01 * rng.normal(), [3, 3], maxfev=calls, rng=0)
    assert result.nfev == calls
    assert result.nit >= (calls - 2) // 4  # no round has more than a pair of probes and x twice


def test_many_equations_that_the_first_probes_do_not_change():
    result = root_robbins_monro(lambda x: np.sign(x - 5), np.zeros(60), maxfev=100, rng=0)
    assert np.isfinite(result.x).all()


def test_the_history_of_a_root_has_the_residual_of_a_fixed_variable_too():
    bounds = [(-9, 9), (2, 2)]
    result = root_robbins_monro(lambda x: x - 1, [0, 2], bounds=bounds, maxfev=60, history=True)
    assert result.history["fun"].shape == (result.nit, 2)
    assert_allclose(result.x, [1, 2], atol=1e-6)


def test_probes_close_in_on_a_kink():
    """The noise shrinks with the value, so only the probes' width limits the answer."""

    def cone(x, rng):
        return np.abs(x - BEST).sum() * rng.normal(1, 0.1)

    runs = [minimize_spsa(cone, BEST - 1, maxfev=600, rng=seed) for seed in range(16)]
    # Probes that take no notice of the kink give 3.1 digits, and runs deviate by under 0.5.
    digits = -np.log10([np.abs(run.x - BEST).mean() for run in runs])
    assert digits.mean() > 3.1 + 4 * 0.5 / len(runs) ** 0.5


def test_probes_that_run_up_a_wall_do_not_hide_a_harmful_step():
    """The budget is too short for an opening, and the first probes are up to 1e20 times higher."""

    def loss(x):
        z = (x - [1, 0.02, 5]) / [1, 0.01, 0.1]
        return np.sum(np.expm1(z) - z)

    x0 = np.array([2, 0.03, 4.9])
    ends = [
        minimize_spsa(lambda x, rng: loss(x) * rng.normal(1, 0.05), x0, maxfev=70, rng=seed).x
        for seed in range(30)
    ]
    assert_mostly([loss(x) < 5 * loss(x0) for x in ends], 0.9)
