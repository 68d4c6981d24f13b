"""`OutcomeConstraint`, on problems whose solutions follow from Lagrange's conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from scipy.stats import norm

from stochopt import Measurement, OutcomeConstraint, minimize_spsa

from .helpers import assert_mean_near


def under_a_plane(x, rng):
    return Measurement(np.sum((x - 2) ** 2), outcomes=rng.normal(x.sum(), 0.3))


def solve(limit, x0=(0, 0), fun=under_a_plane, **options):
    return minimize_spsa(fun, x0, constraints=limit, **{"maxfev": 300, "rng": 0} | options)


@pytest.mark.parametrize(
    ("limits", "x0", "solution"),
    [
        ([OutcomeConstraint(ub=2)], [0, 0], [1, 1]),
        ([OutcomeConstraint(ub=2)], [9, 5], [1, 1]),
        ([OutcomeConstraint(lb=6)], [0, 0], [3, 3]),
        ([OutcomeConstraint(6, 6)], [0, 0], [3, 3]),
        ([OutcomeConstraint(0, 9)], [-3, 0], [2, 2]),
        ([OutcomeConstraint(ub=2), LinearConstraint([1, 0], ub=0.5)], [0, 0], [0.5, 1.5]),
    ],
)
def test_solutions(limits, x0, solution):
    result = solve(limits, x0)
    assert result.success
    assert (np.abs(result.x - solution) <= 4.5 * result.x_stderr + 1e-6).all()
    assert (result.x_stderr < 0.15).all()
    assert abs(result.outcomes[0] - result.x.sum()) < 4.5 * 0.3 / result.final_calls**0.5


@pytest.mark.slow
@pytest.mark.parametrize("confidence", [0.5, 0.999])
def test_the_margin_is_that_of_a_mean(confidence):
    limit, error = OutcomeConstraint(ub=1, confidence=confidence), 0.3 / 200**0.5
    margins = [1 - solve(limit, 0, maxfev=200, rng=seed).x[0] for seed in range(10)]
    assert_mean_near(margins, norm.ppf(confidence) * error, slack=error / 2)


def two_stocks(x, rng):
    return Measurement(x.sum(), outcomes=(rng.normal(100, 30, 2) > x).any())


@pytest.mark.slow
@pytest.mark.parametrize("x0", [20, 100, 250], ids=["always", "mostly", "never"])
def test_a_yes_or_no_from_a_start_that_is_short(x0):
    limit, least = OutcomeConstraint(ub=0.1), 2 * norm.ppf(0.9**0.5, 100, 30)
    runs = [solve(limit, [x0, x0], two_stocks, maxfev=1000, rng=seed) for seed in range(10)]
    ends, has_failed = np.array([run.x for run in runs]), [not run.success for run in runs]
    is_short = 1 - norm.cdf(ends, 100, 30).prod(1) > 0.1 + 4.5 * (0.1 * 0.9 / 500) ** 0.5
    # If one run in fifty goes astray, four of ten do so under once in 10,000 times.
    assert (is_short | has_failed | (ends.sum(1) > 1.4 * least)).sum() < 4


def test_whole_numbers_round_to_the_feasible_side():
    def fun(x, rng):
        return Measurement(x @ [3, 2], outcomes=rng.normal(x @ [2, 1], 0.3))

    # 2a + b >= 6.4 costs 11 at (3, 1), and 12 at (4, 0) and at (2, 3).
    result = solve(OutcomeConstraint(lb=6.4), [5, 5], fun, bounds=[(0, 9)] * 2, integrality=True)
    assert_allclose(result.x, [3, 1])


def test_a_limit_that_cannot_be_met():
    result = solve(OutcomeConstraint(ub=-1), [1, 1], bounds=[(0, 5)] * 2)
    assert (result.status, result.success, result.diagnosis) == (4, False, ("infeasible",))
    assert_allclose(result.x, 0, atol=0.2)


@pytest.mark.parametrize("wrong", [{"lb": 2, "ub": 1}, {"ub": "5%"}, {"confidence": 95}], ids=str)
def test_bad_limits(wrong):
    with pytest.raises((TypeError, ValueError), match="must be"):
        OutcomeConstraint(**wrong)
