"""Error bars, `tol`, and the hint that more budget would help."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import Bounds

from stochopt import (
    Measurement,
    Optimizer,
    OutcomeConstraint,
    least_squares,
    minimize_spsa,
    problems,
    root_robbins_monro,
)
from stochopt._core.trend import Trend
from stochopt._rules.adaptive.tuning import TUNING
from stochopt._rules.base import Rule

from .helpers import Solver, assert_calibrated, assert_typical_bar_is, bowl, cases, slope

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


def noisy_runs(solver, count):
    def fun(x, rng):
        return solver.fun(x, rng, 0.3)

    return [solver(fun, np.zeros(4), maxfev=300, rng=seed) for seed in range(count)]


def test_error_bars_match_the_real_errors():
    assert_calibrated(noisy_runs(Solver("spsa"), 30), 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "widths"),
    [
        (Solver("fdsa"), (1.0, 1.2)),
        (Solver("robbins_monro"), (1.0, 1.2)),
        (Solver("spsa", average=True, a=0.3, c=1), (1.0, 1.2)),
        (Solver("robbins_monro", average=True), (1.3, 1.6)),  # its bars are known to be wide
    ],
    ids=repr,
)
def test_error_bars_of_the_other_solvers_match_too(solver, widths):
    assert_calibrated(noisy_runs(solver, 40), 1, widths)


def fit_residuals(x0, seed):
    return least_squares(lambda x, rng: slope(x, rng, 0.3), x0, max_nfev=300, rng=seed)


def fight_duels(x0, seed):
    def difference(first, second, rng):
        return bowl(first, rng, 0.3) - bowl(second, rng, 0.3)

    return minimize_spsa(difference, x0, pairwise=True, maxfev=300, rng=seed)


def weigh_calls(x0, seed):
    def fun(x, rng):
        stderr = rng.choice([0.1, 0.5])
        return Measurement(bowl(x, rng, stderr), stderr)

    return minimize_spsa(fun, x0, maxfev=300, rng=seed)


def limit_an_outcome(x0, seed):
    def fun(x, rng):
        return Measurement(bowl(x - 1, rng, 0.3), outcomes=rng.normal(x.mean(), 0.1))

    return minimize_spsa(fun, x0, constraints=OutcomeConstraint(ub=1), maxfev=300, rng=seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "widths"),
    [
        (fit_residuals, (1.0, 1.3)),
        (fight_duels, (1.3, 1.6)),  # few duels show the curvature, so it stays in some doubt
        (weigh_calls, (1.0, 1.5)),
        (limit_an_outcome, (1.0, 1.35)),
    ],
)
def test_error_bars_of_the_other_jobs_match_too(job, widths):
    assert_calibrated([job(np.zeros(4), seed) for seed in range(40)], 1, widths)


@pytest.mark.slow
def test_error_bars_allow_for_the_bias_of_wide_probes():
    def fun(x, rng):
        return np.exp(min(2 * x[0], 99)) - 2 * x[0] + rng.normal()

    runs = [minimize_spsa(fun, 1, maxfev=1000, rng=seed) for seed in range(20)]
    assert_mostly([abs(run.x[0]) < 1.96 * run.x_stderr[0] for run in runs], 0.85)
    # With no far calls to rule out a cone, the bars hold the whole correction of the bias, and are
    # some 3 times too wide. They must still tell the answer clearly from the start.
    assert np.nanmedian([run.x_stderr[0] for run in runs]) < 1 / 3


@pytest.mark.slow
def test_error_bars_allow_for_a_lopsided_chance_of_losing():
    """It is soon 1 on the steep side, so mirrored probes balance beside the minimum."""

    def loses(x, rng):
        return float(rng.logistic() < np.sum(np.expm1(-3 * x) + 3 * x) - 1)

    runs = [
        minimize_spsa(loses, [1, 1], bounds=[(-3, 3)] * 2, maxfev=1500, rng=seed)
        for seed in range(30)
    ]
    misses = np.abs([run.x[0] / run.x_stderr[0] for run in runs])
    assert_mostly(np.isfinite(misses), 0.9)
    assert_mostly(~(misses > 1.96), 0.95)


def test_the_error_of_a_linear_root_is_that_of_a_mean():
    def fun(x, rng):
        return 4 * x + rng.normal()

    runs = [root_robbins_monro(fun, 1, maxfev=500, rng=seed) for seed in range(6)]
    assert_typical_bar_is(runs, 1 / 4 / 500**0.5)


def test_a_flat_direction_spoils_only_its_own_error():
    result = minimize_spsa(lambda x, rng: bowl(x[:2], rng), [0, 0, 0], rng=0)
    assert (result.x_stderr[:2] < 0.01).all()
    assert np.isnan(result.x_stderr[2])
    assert "flat" in result.diagnosis


@pytest.mark.parametrize("size", [2, 3], ids=["round", "flat"])
def test_travel_spoils_all_errors_only_beside_a_flat_direction(size, monkeypatch):
    monkeypatch.setattr(Trend, "improving", lambda trend: np.array(True))
    result = minimize_spsa(lambda x, rng: bowl(x[:2], rng), np.zeros(size), rng=0)
    assert list(np.isnan(result.x_stderr)) == [size == 3] * size


@cases("size", [12, 20], quick=(0,), ids=None)
def test_a_valley_that_the_noise_hides_gets_no_narrow_bars(size):
    """Noise that grows with the value lets a learnt prior take the valley for a round bowl."""
    axes = np.linalg.qr(np.random.default_rng(size).normal(size=(size, size)))[0]
    root = axes * np.geomspace(1, 1e-3, size) ** 0.5

    def fun(x, rng):
        return np.sum(((x - 1) @ root) ** 2) * (1 + 0.5 * rng.normal())

    runs = [minimize_spsa(fun, np.zeros(size), maxfev=30 * size, rng=seed) for seed in range(6)]
    assert_mostly([not (np.abs(run.x - 1) > 4.5 * run.x_stderr).any() for run in runs], 0.97)


def test_a_run_that_cannot_tell_does_not_pretend_to():
    assert np.isnan(minimize_spsa(bowl, [0, 0], maxfev=20, rng=0).x_stderr).all()
    assert np.isnan(minimize_spsa(bowl, [0, 0], a=0.1, c=0.1, rng=0).x_stderr).all()
    assert np.isnan(minimize_spsa(lambda x, rng: x[0] + rng.normal(), 0, maxfev=80, rng=0).x_stderr)
    slow = minimize_spsa(bowl, [-9, -9], a=1e-3, c=0.1, average=True, rng=0)
    assert (slow.x < -8).all()
    assert np.isnan(slow.x_stderr).all()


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


def test_checks_of_tol_keep_pace_with_the_calls_as_the_rounds_grow(monkeypatch):
    checks = []
    monkeypatch.setattr(Rule, "judge_tol", lambda rule, _: checks.append(rule.state.pace.measured))
    x0 = [300, 300]  # after such a fall, no lucky incumbent can start a second leg
    minimize_spsa(lambda x, rng: x @ x + rng.normal(), x0, tol=1e-9, maxfev=1500, rng=0)
    late = np.array([calls for calls in checks if calls > 300])
    latest_due = TUNING.check_growth * (1 + 2 * TUNING.round_shares[1])  # and one more round
    assert late[-1] > 1500 / latest_due
    assert (
        TUNING.check_growth <= min(late[1:] / late[:-1]) <= max(late[1:] / late[:-1]) < latest_due
    )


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


@pytest.mark.parametrize(
    ("settled", "roughness", "options", "longest"),
    [(1, 0, {}, 2), (0, 0, {}, 1), (1, 1, {}, 1), (1, 0, {"max_step": 5}, 1)],
)
def test_a_settled_quadratic_is_also_probed_further_out(settled, roughness, options, longest):
    rule = Optimizer(np.zeros(3), maxfev=500, **options)._run.rule
    rule.state.pace.settled, rule.goal.length_contrast = settled, roughness
    z = rule.state.frame.coordinates(rule.goal.draw_offsets(rule.state, 12))
    assert np.linalg.norm(z, axis=1) == pytest.approx(np.repeat([1, 1, longest, 1], 3))
