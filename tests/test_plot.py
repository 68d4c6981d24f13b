"""The figures hold the numbers that they were given."""

import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import norm
from sklearn.model_selection import GridSearchCV

import stochopt
from stochopt import plot

from .helpers import assert_same_numbers, bowl, slope

OPTIONS = {"c": 0.1, "maxfev": 44, "vectorized": True}


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def study():
    settings = {"slow": {"a": 0.02}, "fast": {"a": 0.2}}
    return stochopt.compare(bowl, [0, 0], settings, 5, budgets=[10, 20], rng=0, **OPTIONS)


def test_a_history(ax):
    result = stochopt.minimize_spsa(bowl, [0, 0], maxfev=60, history=True, rng=0)
    assert plot.convergence(result, loss=np.sum, ax=ax) is ax
    assert_same_numbers(
        ax.lines[0].get_data(), [result.history["nfev"], result.history["x"].sum(1)], rtol=1e-7
    )


def test_a_band_for_each_setting(ax, study):
    plot.convergence(study, ax=ax)
    assert [text.get_text() for text in ax.get_legend().texts] == ["slow", "fast"]
    assert len(ax.collections) == 2
    assert_same_numbers(
        ax.lines[1].get_ydata(), np.median(study.replications["fast"].fun_by_budget, 0), rtol=1e-7
    )


def test_a_comparison(ax, study):
    assert plot.comparison(study, ax=ax) is ax
    assert_same_numbers(
        ax.collections[0].get_segments()[0][:, 0], study.replications["slow"].interval, rtol=1e-7
    )


def test_a_grid_with_gains_that_diverge(ax):
    grid = {"a": [0.01, 0.2, 1e3], "c": [0.1, 1]}
    search = GridSearchCV(stochopt.GainEstimator(bowl, [0, 0], **OPTIONS), grid, cv=2)
    assert plot.gain_map(search.fit(np.arange(8)[:, None]), ax=ax) is ax
    crosses, star = ax.lines
    assert_allclose(crosses.get_xdata(), 1e3)
    assert_allclose(np.ravel(star.get_data()), [search.best_params_[name] for name in "ac"])


def test_a_tuning(ax):
    tuning = stochopt.tune_gains(bowl, [0, 0], n_trials=5, rng=0, **OPTIONS)
    star = plot.gain_map(tuning, ax=ax).lines[1]
    assert_allclose(np.ravel(star.get_data()), [tuning.gains["a"], tuning.gains["c"]])


def test_what_is_missing_is_named(study, monkeypatch):
    with pytest.raises(ValueError, match="history=True"):
        plot.convergence(stochopt.minimize_spsa(bowl, [0], maxfev=20))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.comparison(study)


def test_slices_show_the_curve_and_the_interval_by_name():
    def fun(x, rng):
        return 3 * (x["a"] - 1) ** 2 + x["a"] * x["w"][0] + x["w"] @ x["w"] + 0.1 * rng.normal()

    start = {"a": 0, "w": [1, 1, 0]}
    result = stochopt.minimize_spsa(
        fun, start, bounds={"w": ([-9, -9, 0], [9, 9, 0])}, history=True, rng=0
    )
    axes = plot.slices(result, figure=Figure()).axes
    assert [ax.get_xlabel() for ax in axes] == ["a", "w[0]", "w[1]", "w[2]"]
    for drawn, atol in zip(axes[0].lines, (0.5, 0.15), strict=False):  # the dots, and the curve
        a, w = drawn.get_xdata(), result.x["w"]
        assert_allclose(drawn.get_ydata(), 3 * (a - 1) ** 2 + a * w[0] + w @ w, atol=atol)
    assert result.x_stderr["a"] > 0
    assert axes[0].get_title().endswith(f"± {result.x_stderr['a']:.2g}")


def test_slices_of_a_root_and_of_a_run_with_no_history():
    result = stochopt.root_robbins_monro(slope, [0, 0], history=True, maxfev=200, rng=0)
    x, residual = plot.slices(result, figure=Figure()).axes[1].lines[1].get_data()
    assert_allclose(residual, 2 * (x - 1), atol=0.03)
    with pytest.raises(ValueError, match="history=True"):
        plot.slices(stochopt.minimize_spsa(bowl, [0], maxfev=20))


def test_slices_of_least_squares_cross_zero_at_the_answer():
    def fun(x, rng):
        return rng.normal([x[0] - 1, x[1] - 2, x.sum()], 0.01)

    result = stochopt.least_squares(fun, [0, 0], max_nfev=200, history=True, rng=0)
    for ax, answer in zip(plot.slices(result).axes, [0, 1], strict=True):
        grid, curve = ax.lines[1].get_data()
        np.testing.assert_allclose(curve, 2**0.5 * (grid - answer), atol=0.05)


def test_slices_of_duels_show_the_difference_from_the_start():
    def duel(first, second, rng):
        return rng.normal(first @ first - second @ second, 0.01)

    result = stochopt.minimize_spsa(duel, [1, 1], pairwise=True, maxfev=200, history=True, rng=0)
    grid, curve = plot.slices(result).axes[0].lines[1].get_data()
    np.testing.assert_allclose(curve, grid**2 - 2, atol=0.05)


def labelled(ax, label):
    return [line for line in ax.lines if line.get_label() == label]


@pytest.mark.parametrize("huge", [1e6, -1e6])
@pytest.mark.parametrize("is_root", [False, True])
def test_a_few_huge_values_are_marked_at_the_edge(is_root, huge):
    solve, fun = (stochopt.root_robbins_monro, slope) if is_root else (stochopt.minimize_spsa, bowl)
    result = solve(fun, [0, 0], maxfev=200, history=True, rng=0)
    result.measurements["fun"][110::30] = huge
    for ax in plot.slices(result, figure=Figure()).axes:
        grid, curve = ax.lines[1].get_data()
        assert_allclose(curve, 2 * (grid - 1) if is_root else (grid - 1) ** 2, atol=0.05)
        assert np.ptp(ax.get_ylim()) < 5 * np.ptp(curve)
        (marks,) = labelled(ax, "off the scale")
        assert marks.get_marker() == ("^" if huge > 0 else "v")


def test_slices_show_each_limited_outcome_with_its_limit():
    def fun(x, rng):
        return stochopt.Measurement(np.sum((x - 2) ** 2), outcomes=[7, rng.normal(x.sum(), 0.03)])

    limit = stochopt.OutcomeConstraint(ub=[np.inf, 2])
    result = stochopt.minimize_spsa(fun, [0, 0], constraints=limit, maxfev=200, history=True, rng=0)
    cost, _, outcome, _ = plot.slices(result, figure=Figure()).axes
    assert (cost.get_ylabel(), outcome.get_ylabel()) == ("fun", "outcomes[1]")
    grid, curve = outcome.lines[1].get_data()
    assert_allclose(curve, grid + result.x[1], atol=0.1)
    assert [line.get_ydata()[0] for line in labelled(outcome, "limit")] == [2]
    assert not labelled(cost, "off the scale")


def test_the_slice_of_a_yes_or_no_is_its_chance():
    def stock(x, rng):
        return stochopt.Measurement(x[0], outcomes=rng.normal(100, 30) > x[0])

    limit = stochopt.OutcomeConstraint(ub=0.1)
    result = stochopt.minimize_spsa(stock, 200, constraints=limit, maxfev=500, history=True, rng=0)
    dots, curve = plot.slices(result, figure=Figure()).axes[1].lines[:2]
    assert set(dots.get_ydata()) == {0, 1}
    assert_allclose(np.interp(result.x, *curve.get_data()), norm.sf(result.x, 100, 30), atol=0.06)
