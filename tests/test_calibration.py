"""`least_squares` on real calibrations: any units, little noise, correlation and gaps."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal

from stochopt import Optimizer, least_squares, minimize_spsa, root_robbins_monro
from stochopt._rules.adaptive.rule import AdaptiveRule

from .helpers import answer, assert_same_run

# Misra1a, from NIST's Statistical Reference Datasets: dental research by D. Misra (1978).
PRESSURE = [
    77.6,
    114.9,
    141.1,
    190.8,
    239.9,
    289.0,
    332.8,
    378.4,
    434.8,
    477.3,
    536.8,
    593.1,
    689.1,
    760.0,
]
VOLUME = [
    10.07,
    14.73,
    17.94,
    23.93,
    29.61,
    35.18,
    40.02,
    44.82,
    50.76,
    55.05,
    61.01,
    66.40,
    75.47,
    81.78,
]
CERTIFIED = [2.3894212918e02, 5.5015643181e-04]


def misra(x):
    return [x[0] * (1 - math.exp(-x[1] * p)) - v for p, v in zip(PRESSURE, VOLUME, strict=True)]


def test_nists_certified_values():
    result = least_squares(misra, [500, 1e-4], rng=0)
    assert result.success
    assert_allclose(result.x, CERTIFIED, rtol=1e-6)


def test_an_overflow_is_a_failed_call():
    def fun(x):
        return [x[0] - 3, math.exp(1e4 * max(x[0] - 1.05, 0) * (x[0] < 1.2)) - 1]

    result = least_squares(fun, [1.0], max_nfev=60, rng=0)
    assert result.nfail > 0
    assert np.isfinite(result.cost)


@pytest.mark.parametrize("x_scale", [None, "jac"])
def test_parameters_of_any_size(x_scale):
    times, truth = np.linspace(0, 2e5, 20), np.array([2, 3e-5, 0.5])

    def curve(x):
        with np.errstate(over="ignore"):
            return x[0] * np.exp(-x[1] * times) + x[2]

    result = least_squares(lambda x: curve(x) - curve(truth), [1, 1e-5, 1], x_scale=x_scale, rng=0)
    assert_allclose(result.x, truth, rtol=1e-8)


def test_outputs_that_change_only_by_rounding():
    wavelengths = np.linspace(400, 500, 35)

    def peak(x):  # its tails are lost beside the data's offsets
        return x[0] / x[1] * np.exp(-(((wavelengths - x[2]) / x[1]) ** 2) / 2)

    def fun(x):
        return peak(x) - peak([1.554, 4.089, 451.5]) - 0.007 * np.sin(wavelengths)

    best = optimize.least_squares(fun, [1.5, 5, 450], xtol=1e-14, ftol=1e-14).x
    assert_allclose(least_squares(fun, [1.5, 5, 450], max_nfev=450, rng=0).x, best, rtol=1e-6)


def test_no_leap_across_zero_onto_a_plateau():
    days, truth = np.arange(1, 16), [699.6, 5.277, 0.7596, 1.279]

    def growth(x):  # the model of NIST's Rat43
        with np.errstate(all="ignore"):
            return x[0] / (1 + np.exp(x[1] - x[2] * days)) ** (1 / x[3])

    result = least_squares(lambda x: growth(x) - growth(truth), [100, 10, 1, 1], max_nfev=80, rng=0)
    assert_allclose(result.x, truth, rtol=1e-3)


def test_with_noise_a_bound_is_approached_by_halves_and_still_reached():
    def fun(x, rng):
        return rng.normal([x[0] - 9, 2 * x[0] - 18], 1e-3)

    result = least_squares(fun, [4.0], bounds=(0, 5), max_nfev=100, history=True, rng=0)
    path = result.history["x"][:, 0]
    assert path[path != 4][0] == 4.5
    assert result.x[0] == 5


def test_a_long_fit_with_no_residual_left_spends_ever_less_on_probes():
    def fun(x, rng):
        return rng.normal([x[0] - 1, x[1] - 1, x[0] - x[1]], 0.1)

    result = least_squares(fun, [0, 0], max_nfev=3000, history=True, rng=0)
    late = result.measurements["x"][2000:2900]
    _, counts = np.unique(late, axis=0, return_counts=True)
    assert np.sum(counts == 1) / len(late) < 0.15  # only a probe is called just once


def valley(x, rng=None):
    residuals = np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])
    return residuals if rng is None else rng.normal(residuals, 0.01)


@pytest.mark.parametrize("solve", [least_squares, root_robbins_monro])
def test_little_noise_takes_few_calls(solve):
    ends = [solve(valley, [-1.2, 1], maxfev=30, rng=seed).x for seed in range(9)]
    # From 24.2. One call's noise is worth 2e-4.
    assert np.median([np.sum(valley(x) ** 2) for x in ends]) < 2e-3


TRUTH, START, STEPS = np.array([0.8, 0.3, 1.0]), [0.5, 0, 0.5], 500
BOUNDS = ([-0.98, -0.98, 0.01], [0.98, 0.98, 5])


def autocovariances(x, rng):
    """The first five, of an ARMA(1, 1) series."""
    y = signal.lfilter([1, x[1]], [1, -x[0]], x[2] * rng.normal(size=STEPS + 200))[200:]
    return np.array([np.mean(y[lag:] * y[: STEPS - lag]) for lag in range(5)])


def expected(x):
    phi, theta, sigma = x
    first = (1 + phi * theta) * (phi + theta) * phi ** np.arange(4)
    return sigma**2 * np.r_[1 + 2 * phi * theta + theta**2, first] / (1 - phi**2)


def moments(x, rng):
    return autocovariances(x, rng) - expected(TRUTH)


def error_covariance(jacobian, noise, weighting):
    """Of the estimate from one draw of the moments, by the sandwich formula."""
    weights = np.linalg.inv(noise) if weighting == "optimal" else np.eye(len(noise))
    gain = np.linalg.solve(jacobian.T @ weights @ jacobian, jacobian.T @ weights)
    return gain @ noise @ gain.T


@pytest.fixture(scope="module")
def arma():
    rng = np.random.default_rng(0)
    noise = np.cov([autocovariances(TRUTH, rng) for _ in range(4000)], rowvar=False)
    return optimize.approx_fprime(TRUTH, expected), noise


@pytest.mark.parametrize("weighting", ["none", "optimal"])
@pytest.mark.parametrize("runs", [2, pytest.param(20, marks=pytest.mark.slow)])
def test_strongly_correlated_noise(arma, weighting, runs):
    (jacobian, noise), options = arma, {"bounds": BOUNDS, "weighting": weighting, "max_nfev": 1000}
    results = [least_squares(moments, START, rng=seed, **options) for seed in range(runs)]
    limit = np.sqrt(np.trace(error_covariance(jacobian, noise, weighting)) / 1000)
    errors, bars = np.array([(r.x - TRUTH, r.x_stderr) for r in results]).swapaxes(0, 1)
    sampling = 1 + 4 / (2 * runs) ** 0.5  # of a root mean square, if one direction has it all
    assert np.sqrt(np.mean((errors**2).sum(1))) < 1.5 * sampling * limit
    assert limit / 1.5 < np.median(np.linalg.norm(bars, axis=1)) < 2 * limit
    assert np.mean(np.abs(errors) < 1.96 * bars) > 0.95 - 4 * (0.05 / runs) ** 0.5
    for field, truth, share in ("jac", jacobian, 0.1), ("noise_cov", noise, 0.2):
        misses = [np.linalg.norm(r[field] - truth) / np.linalg.norm(truth) for r in results]
        assert np.median(misses) < share * sampling


@pytest.mark.slow
def test_the_sampling_error_covers_over_fresh_data():
    scores = []
    for seed in range(40):
        observed = autocovariances(TRUTH, np.random.default_rng([seed, 1]))
        fit = least_squares(
            lambda x, rng, observed=observed: autocovariances(x, rng) - observed,
            START, bounds=BOUNDS, weighting="optimal", max_nfev=600, rng=seed,
        )  # fmt: skip
        variances = np.diag(error_covariance(fit.jac, fit.noise_cov, "optimal"))
        scores.append((fit.x - TRUTH) / np.sqrt(variances + np.nan_to_num(fit.x_stderr) ** 2))
    assert np.mean(np.abs(scores) < 1.96) > 0.95 - 3 * (0.05 / 40) ** 0.5
    assert 0.6 < np.median(np.abs(scores)) / 0.674 < 1.5  # bars of twice or half the size fail


def test_a_long_opening_is_not_staked_on_one_unchecked_step(monkeypatch):
    """A peak as in NIST's Eckerle4, from a start at which the model has next to no slope."""
    waves = np.linspace(400, 500, 35)

    def peak(x):
        return x[0] / x[1] * np.exp(-(((waves - x[2]) / x[1]) ** 2) / 2)

    def exact(x):
        return peak(x) - peak([1.55, 4.1, 451.5])

    def watched(rule, measured, taken_back):
        before, is_first = rule.state.x, not rule.state.trust.length
        report = fit_and_step(rule, measured, taken_back)
        if measured.last and is_first and rule.nit > 10:
            moves.append(rule.state.x - before)
        return report

    fit_and_step, moves = AdaptiveRule._fit_and_step, []
    monkeypatch.setattr(AdaptiveRule, "_fit_and_step", watched)
    for seed in range(40):
        options = {"max_nfev": 30 + seed % 20, "rng": seed}
        least_squares(lambda x, rng: rng.normal(exact(x), 1.4e-4), [1, 10, 500], **options)
    assert moves
    assert not np.any(moves)


def test_noise_in_proportion_to_the_value():
    doses, truth = np.geomspace(0.1, 30, 10), np.array([10, 2, 1.5])

    def curve(x):
        return x[0] / (1 + (x[1] / doses) ** x[2])

    def fun(x, rng):
        return curve(x) * rng.normal(1, 0.3, 10) - curve(truth)

    for seed in range(3):
        result = least_squares(fun, [5, 1, 1], bounds=(0.01, 50), max_nfev=600, rng=seed)
        assert (np.abs(result.x - truth) < 4.5 * result.x_stderr).all()


MATRIX = np.random.default_rng(0).normal(size=(12, 2))


def gappy(x, rng):
    return np.where(rng.random(12) < 0.15, np.nan, rng.normal(MATRIX @ (x - 1), 0.3))


def test_missing_residuals():
    result = least_squares(gappy, [0, 0], nan_policy="omit", max_nfev=600, rng=0)
    limit = 0.3 * np.sqrt(np.diag(np.linalg.inv(MATRIX.T @ MATRIX)) / (0.85 * 600))
    assert (result.success, result.nfail) == (True, 0)
    assert (np.abs(result.x - 1) < 4.5 * result.x_stderr).all()
    assert_allclose(np.log(result.x_stderr / limit), 0, atol=np.log(1.7))
    assert np.diag(result.noise_cov).mean() == pytest.approx(0.09, rel=0.2)


def test_without_the_option_the_message_names_it():
    result = least_squares(gappy, [0, 0], max_nfev=600, rng=0)
    assert 'nan_policy="omit"' in result.message
    assert not result.success or np.abs(result.x - 1).max() < 0.3


def test_no_region_gains_by_failing():
    def fun(x, rng):  # without its second residual, the cost would be least at 2
        residuals = rng.normal([x[0] - 2, x[0]], 0.1)
        return np.where([False, rng.random() < 0.6 * (x[0] > 0.5)], np.nan, residuals)

    result = least_squares(fun, [0.0], nan_policy="omit", max_nfev=400, rng=0)
    assert result.x[0] == pytest.approx(1, abs=0.05)


def singular(x, rng):
    """One draw moves all residuals, one of them is a copy, and one has no noise."""
    residuals = MATRIX @ (x - 1) + rng.normal() * np.r_[0, np.ones(11)]
    return np.r_[residuals, residuals[-1]]


def test_optimal_weights_from_a_singular_covariance():
    result = least_squares(singular, [0, 0], weighting="optimal", max_nfev=300, rng=0)
    # Differences of the residuals are free of noise. Without weights, the error would be 0.02.
    assert_allclose(result.x, 1, atol=2e-3)
    assert np.isfinite(result.cost)


def test_optimal_weights_from_fewer_repeats_than_residuals():
    options = {"weighting": "optimal", "max_nfev": 60}
    ends = [least_squares(singular, [0, 0], rng=seed, **options).x for seed in range(5)]
    unweighted = np.linalg.norm(np.linalg.pinv(MATRIX)[:, 1:].sum(1)) / 60**0.5
    assert np.median(np.linalg.norm(np.subtract(ends, 1), axis=1)) < 2 * unweighted


def test_the_weighted_cost_is_that_of_the_noise_cov():
    def fun(x, rng):
        return x - [1, 3] + [0.1, 1] * rng.normal(size=2) + 0.1 * rng.normal()

    result = least_squares(fun, 0, weighting="optimal", max_nfev=600, rng=0)
    weights = np.linalg.inv(result.noise_cov)
    assert result.cost == pytest.approx(result.fun @ weights @ result.fun / 2, rel=1e-3)
    # The true weights are 1 and 0.01, and the plain mean is 2.
    assert result.x[0] == pytest.approx(1.02, abs=0.08)
    # The probes are as wide as the precise output needs. The other has 7 times its noise.
    assert np.all(np.abs(result.jac[:, 0] - 1) < 0.1 * np.array([1, 7]))


def test_the_new_options_give_one_run_however_it_is_driven(tmp_path):
    options = {"weighting": "optimal", "nan_policy": "omit", "maxfev": 100, "rng": 0}
    backwards = lambda function, tasks: [function(task) for task in list(tasks)[::-1]]  # noqa: E731
    optimizer, path = Optimizer([0, 0], "least_squares", **options), tmp_path / "run"
    while not optimizer.done:
        values = answer(optimizer.ask(), gappy)
        optimizer.save(path)
        (optimizer := Optimizer.load(path)).tell(values)
    stored = least_squares(gappy, [0, 0], workers=backwards, checkpoint=tmp_path / "own", **options)
    assert_same_run(optimizer.result(), stored)
    assert_allclose(optimizer.result().noise_cov, stored.noise_cov, equal_nan=False)


@pytest.mark.parametrize("option", [{"weighting": "best"}, {"nan_policy": "raise"}], ids=str)
def test_a_bad_value_is_refused_before_any_call(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        least_squares(lambda x: pytest.fail("called"), [0], **option)


def test_other_methods_do_not_ignore_them_in_silence():
    with pytest.warns(optimize.OptimizeWarning, match="weighting is not used"):
        minimize_spsa(lambda x: x @ x, [1], weighting="optimal", maxfev=10)


@pytest.mark.parametrize(
    "fun",
    [lambda x, a, b: x - [a, b], lambda x, both: x - both, lambda x, *each: x - np.array(each)[:2]],
)
def test_an_array_of_arguments(fun):
    assert_allclose(least_squares(fun, [0, 0], args=np.array([1.0, 2.0]), max_nfev=30).x, [1, 2])
