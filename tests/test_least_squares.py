"""`least_squares`, against SciPy's on the mean residuals."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from stochopt import least_squares, root_robbins_monro

from .helpers import assert_mean_near, assert_same_numbers, assert_typical_bar_is

TIMES = np.linspace(0, 4, 12)


def misfit(x, offset=0.0):
    data = 5 * np.exp(-0.7 * TIMES) + offset * np.resize([1, 1, -1, -1], 12)
    return x[0] * np.exp(-x[1] * TIMES) - data


def noisy(x, offset=0.0, *, rng):
    return rng.normal(misfit(x, offset), 0.1)


def test_the_parameters_are_scipys_in_their_order():
    theirs = list(inspect.signature(optimize.least_squares).parameters)
    assert list(inspect.signature(least_squares).parameters)[: len(theirs)] == theirs


@pytest.mark.parametrize(("offset", "high"), [(0, 20), (1, 20), (0, [4, 20])])
def test_the_answer_and_the_fields_are_scipys(offset, high):
    given = {"x0": [2, 2], "bounds": (0, high), "kwargs": {"offset": offset}}
    exact, result = optimize.least_squares(misfit, **given), least_squares(noisy, **given, rng=0)
    assert (np.abs(result.x - exact.x) <= 4.5 * result.x_stderr + 1e-6).all()
    assert (result.x_stderr < 0.06).all()
    assert (result.success, result.nfev) == (True, 1000)
    assert_allclose(result.active_mask, exact.active_mask)
    assert_allclose(result.jac, exact.jac, atol=0.15 * np.abs(exact.jac).max())
    assert result.cost == pytest.approx(exact.cost, rel=0.05, abs=0.02)


def test_the_error_is_that_of_the_mean_residuals_with_their_correlation():
    # Noise that is common to all three lies across this column, and leaves x alone.
    column = np.array([1.0, 1, -2])

    def fun(x, rng):
        return column * x + rng.normal() + 0.3 * rng.normal(size=3)

    runs = [least_squares(fun, 1, max_nfev=500, rng=seed) for seed in range(6)]
    assert_typical_bar_is(runs, 0.3 / np.linalg.norm(column) / 500**0.5)


@pytest.mark.slow
def test_noise_that_grows_with_x_does_not_pull_on_it():
    # The mean of the squares would be least at 1.5.
    ends = [
        least_squares(lambda x, rng: x * rng.normal(1, 1, 2) - 3, 1, max_nfev=200, rng=seed).x[0]
        for seed in range(8)
    ]
    assert_mean_near(ends, 3, slack=0.05)


def test_fewer_residuals_than_variables_leave_no_errors():
    result = least_squares(
        lambda x, rng: rng.normal(x.sum() - 1, 0.01), [0, 0], max_nfev=200, rng=0
    )
    assert result.x.sum() == pytest.approx(1, abs=0.01)
    assert "flat" in result.diagnosis


def test_many_variables():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(150, 70))
    result = least_squares(
        lambda x: rng.normal(matrix @ (x - 1)), np.zeros(70), max_nfev=500, rng=0
    )
    assert np.abs(result.x - 1).max() < 0.1


@pytest.mark.parametrize("option", [{"jac": "3-point"}, {"method": "lm"}, {"xtol": 1e-3}], ids=str)
def test_an_option_that_is_not_honoured_warns(option):
    with pytest.warns(optimize.OptimizeWarning, match=f"{next(iter(option))} is not used"):
        least_squares(misfit, [2, 2], x_scale="jac", max_nfev=10, **option)


def test_a_root_with_other_sizes_points_here():
    with pytest.raises(ValueError, match=r"stochopt\.least_squares"):
        root_robbins_monro(misfit, [2, 2])


def test_the_callback_gets_scipys_cost():
    seen = []

    def note(intermediate_result):
        seen.append((intermediate_result.cost, np.sum(misfit(intermediate_result.x, 1) ** 2) / 2))

    least_squares(misfit, [2, 2], args=(1,), bounds=(0, 9), callback=note, max_nfev=100, rng=0)
    assert_same_numbers(*seen[-1], rtol=1e-3)
