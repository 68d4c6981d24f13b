"""Whole numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from stochopt import minimize_fdsa, minimize_spsa

from .helpers import Recorder, bowl, cases, every_solver

both_designs = cases("solve", [minimize_spsa, minimize_fdsa], quick=(0,), ids=None)


@every_solver
def test_fun_and_the_user_see_only_whole_numbers(solver):
    fun, seen = Recorder(solver.fun), []
    options = {"bounds": [(-3.5, 4.5), (-4, 4)], "callback": seen.append, "history": True}
    result = solver(fun, [-2.2, 0.5], integrality=[True, False], maxfev=400, **options)
    whole, other = np.concatenate([fun.points, seen, result.history["x"]]).T
    assert set(whole) <= set(range(-3, 5))
    assert (other % 1).any()
    assert result.x[0] == 1


@pytest.mark.parametrize("x0", [0, 2, 5])
def test_narrow_probes_still_differ_even_at_a_bound(x0):
    fun = Recorder(bowl)
    options = {"a": 0.3, "c": 1e-3, "bounds": [(0, 5)] * 2, "final_calls": 0, "maxiter": 60}
    assert_array_equal(minimize_spsa(fun, [x0, x0], integrality=True, rng=0, **options).x, 1)
    assert_array_equal(np.abs(np.subtract(fun.points[0::2], fun.points[1::2])), 1)


def test_the_textbook_step_divides_by_the_true_distance():
    # From 7 the probes are 6 and 8, not 6.1 and 7.9, and the slope of x^2 is (64 - 36) / 2.
    options = {"a": lambda k: 0.5, "c": 0.9, "maxiter": 1, "integrality": True}
    assert minimize_fdsa(lambda x: x @ x, 7, **options).x == 0


@both_designs
def test_the_best_whole_point_of_a_slanted_valley_is_not_the_rounded_optimum(solve):
    def loss(x):
        return 10 * (x[0] - 3 * x[1] - 1.2) ** 2 + (x[1] - 4.4) ** 2  # lowest at (14.4, 4.4)

    options = {"bounds": Bounds(0, 30), "integrality": True, "rng": 0}
    assert_array_equal(
        solve(lambda x, rng: loss(x) + 0.1 * rng.normal(), [0, 0], **options).x, [13, 4]
    )


@both_designs
@pytest.mark.parametrize("noise", [0, 0.01])
def test_continuous_variables_suit_the_whole_ones(solve, noise):
    def fun(x, rng):
        return (x[0] - 3.3) ** 2 + np.log(np.cosh(x[1] - x[0] / 2)) + noise * rng.normal()

    assert_allclose(solve(fun, [9, 0], integrality=[1, 0], rng=0).x, [3, 1.5], atol=0.05)


@both_designs
def test_yes_or_no_variables(solve):
    costs = np.array([1, -2, 0.5, -0.5, 3])
    options = {"bounds": Bounds(0, 1), "integrality": True, "maxfev": 400, "rng": 0}
    result = solve(lambda x, rng: costs @ x + 0.3 * rng.normal(), np.zeros(5), **options)
    assert_array_equal(result.x, costs < 0)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["adaptive", "textbook"])
def test_sharing_out_a_fixed_number(rule):
    fun = Recorder(lambda x, rng: np.sum((x - [8, 5, 2]) ** 2) + 0.1 * rng.normal())
    limits = {"bounds": Bounds(0, 12), "constraints": LinearConstraint([1, 1, 1], 12, 12)}
    result = minimize_spsa(fun, [0, 0, 0], integrality=True, rule=rule, maxfev=200, rng=0, **limits)
    assert_array_equal(result.x, [7, 4, 1])
    assert_array_equal(np.sum(fun.points, axis=1), 12)
    assert not (np.array(fun.points) % 1).any()


@pytest.mark.slow
def test_whole_points_of_a_disc():
    disc = NonlinearConstraint(lambda x: x @ x, 0, 30)  # (4, 4), the rounded optimum, is outside
    result = minimize_spsa(
        lambda x, rng: bowl(x - 9, rng),
        [0, 0],
        integrality=True,
        constraints=disc,
        maxfev=200,
        rng=0,
    )
    assert sorted(result.x) in ([3, 4], [2, 5])
    assert result.maxcv == 0


def test_many_whole_numbers():
    result = minimize_spsa(bowl, np.full(140, 6), integrality=True, maxfev=4000, rng=0)
    assert_array_equal(result.x, 1)


def test_bounds_that_hold_no_whole_number():
    with pytest.raises(ValueError, match=r"variable 1 .* no whole number"):
        minimize_spsa(bowl, [0, 0.5], integrality=True, bounds=[(0, 1), (0.2, 0.8)])
