"""Error bars, `tol`, and the hint that more budget would help."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import Bounds

from stochopt import minimize_spsa, problems, root_robbins_monro

from .helpers import Solver, bowl, cases

JUDGING = [
    Solver("spsa"),
    Solver("fdsa"),
    Solver("robbins_monro"),
    Solver("spsa", average=True, a=0.3, c=1),
    Solver("robbins_monro", average=True),
]


def assert_mostly(hits, share):
    """A run of this many misses would be a one in 10,000 chance at this share of hits."""
    assert np.sum(hits) >= stats.binom.ppf(1e-4, np.size(hits), share)


@cases("solver", JUDGING, quick=(0,))
def test_error_bars_cover_and_are_not_wide(solver):
    runs = [
        solver(lambda x, rng: solver.fun(x, rng, 0.3), maxfev=300, rng=seed) for seed in range(15)
    ]
    errors, bars = np.array([(run.x - 1, run.x_stderr) for run in runs]).swapaxes(0, 1)
    assert_mostly(np.abs(errors) < 1.96 * bars, 0.9)
    assert np.nanmedian(bars) < 2 * np.sqrt(np.mean(errors**2))


@pytest.mark.slow
def test_error_bars_allow_for_the_bias_of_wide_probes():
    def fun(x, rng):
        return np.exp(min(2 * x[0], 99)) - 2 * x[0] + rng.normal()

    runs = [minimize_spsa(fun, 1, maxfev=1000, rng=seed) for seed in range(20)]
    assert_mostly([abs(run.x[0]) < 1.96 * run.x_stderr[0] for run in runs], 0.85)


def test_the_error_of_a_linear_root_is_that_of_a_mean():
    result = root_robbins_monro(lambda x, rng: 4 * x + rng.normal(), 1, maxfev=2000, rng=0)
    assert result.x_stderr[0] == pytest.approx(1 / 4 / 2000**0.5, rel=0.4)


def test_a_flat_direction_spoils_only_its_own_error():
    result = minimize_spsa(lambda x, rng: bowl(x[:2], rng), [0, 0, 0], rng=0)
    assert (result.x_stderr[:2] < 0.01).all()
    assert not result.x_stderr[2] < 1


def test_a_run_that_cannot_tell_does_not_pretend_to():
    assert np.isnan(minimize_spsa(bowl, [0, 0], maxfev=20, rng=0).x_stderr).all()
    assert np.isnan(minimize_spsa(bowl, [0, 0], a=0.1, c=0.1, rng=0).x_stderr).all()
    assert np.isnan(minimize_spsa(lambda x, rng: x[0] + rng.normal(), 0, maxfev=80, rng=0).x_stderr)
    slow = minimize_spsa(bowl, [-9, -9], a=1e-3, c=0.1, average=True, rng=0)
    assert not (2 * slow.x_stderr < np.abs(slow.x - 1)).any()


def test_a_variable_pressed_against_its_bound_has_no_error():
    result = minimize_spsa(bowl, [0, 0], bounds=Bounds(-2, [0.5, 3]), rng=0)
    assert (result.x[0], result.x_stderr[0]) == (0.5, 0)
    assert 0 < result.x_stderr[1] < 0.01


@cases("solver", JUDGING, quick=(2,))
def test_tol_stops_early_and_keeps_its_word(solver):
    fun, options = lambda x, rng: solver.fun(x, rng, 0.3), {"maxfev": 4000, "tol": 0.06}
    runs = [solver(fun, rng=seed, **options) for seed in range(15)]
    assert all((run.status, run.success) == (1, True) for run in runs)
    assert np.median([run.nfev for run in runs]) < 1000
    assert_mostly([np.abs(run.x - 1).max() < 0.06 for run in runs], 0.9)


@pytest.mark.slow
def test_noise_alone_does_not_meet_tol():
    for seed in range(5):
        options = {"bounds": [(-1, 1)], "tol": 0.1, "maxfev": 500, "rng": seed}
        result = minimize_spsa(lambda x, rng: rng.normal(), 0, **options)
        assert result.status == 0
        assert "before tol=0.1" in result.message


def test_a_budget_that_ends_first_gives_the_accuracy_reached():
    result = minimize_spsa(bowl, [0, 0], tol=1e-9, maxfev=200, rng=0)
    joint = stats.norm.isf(0.05 / 4) * result.x_stderr.max()
    assert f"the accuracy reached is {joint:.2g}" in result.message


def test_only_a_run_that_is_still_improving_asks_for_more():
    valley = problems.rosenbrock(noise=1e-3)
    assert "more budget" in minimize_spsa(bowl, [-9, -9], a=1e-2, c=0.1, rng=0).message
    assert "more budget" in minimize_spsa(valley.fun, valley.x0, maxfev=120, rng=0).message
    assert "more budget" not in minimize_spsa(bowl, [0, 0], rng=0).message
