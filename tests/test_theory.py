"""The conditions on the exponents, and the limiting covariance against simulation."""

import numpy as np
import pytest

import stochopt
from stochopt.theory import asymptotic_covariance, check_gains

from .helpers import assert_mean_near

HESSIAN, MIXING = np.array([[2.0, 0.6], [0.6, 1.5]]), np.array([[1.0, 0], [0.8, 0.7]])


@pytest.mark.parametrize(
    ("alpha", "gamma", "crn", "converges", "normal", "rate"),
    [
        (0.602, 0.101, False, True, True, 0.2),  # Spall's
        (1, 1 / 6, False, True, True, 1 / 3),  # the fastest without common numbers
        (1, 0.49, True, True, True, 1 / 2),  # and with them
        (1, 0.1, False, True, False, 0.2),  # the bias outlasts the noise
        (0.602, 0.101, True, True, False, 0.202),
        (0.6, 0.1, False, False, False, np.nan),
        (1.1, 0.2, False, False, False, np.nan),
        (1, 0, False, False, False, np.nan),
    ],
)
def test_conditions_and_rates(alpha, gamma, crn, converges, normal, rate):
    check = check_gains(alpha, gamma, crn)
    assert (check.converges, check.normal) == (converges, normal)
    assert check.rate == pytest.approx(rate, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("method", ["spsa", "fdsa"])
def test_covariance_against_monte_carlo(method, crn):
    def fun(x, rng):
        draws = rng.standard_normal(x.shape)
        noise = (x * (MIXING @ draws)).sum(0) if crn else draws[0]
        return (x * (HESSIAN @ x)).sum(0) / 2 + noise

    gains, steps = {"a": 1, "c": 0.5, "alpha": 1, "gamma": 0.49 if crn else 1 / 6}, 400
    options = {"A": 0, "maxiter": steps, "vectorized": True, "crn": crn, "score_calls": 1}
    x = stochopt.replicate(fun, [0, 0], 3000, method, rng=0, **options, **gains).x
    noise = {"gradient_covariance": MIXING @ MIXING.T} if crn else {"noise_variance": 1}
    limit = asymptotic_covariance(HESSIAN, method=method, **gains, **noise)
    products = x[:, :, None] * x[:, None, :] * steps ** (1 if crn else 2 / 3)
    assert_mean_near(products, limit, slack=5 * limit.max() / steps)


def test_covariance_with_slower_steps():
    # One variable: a var / (2 c^2) / (2 H).
    limit = asymptotic_covariance(4, 0.3, 0.5, alpha=0.602, gamma=0.101, noise_variance=2)
    assert limit == pytest.approx(0.3 * 2 / (2 * 0.25) / 8)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"a": 0.01}, "Raise a"),
        ({"gamma": 0.05}, "no normal limit"),
        ({"c": None}, "c must"),
        ({"hessian": [[1, 2], [0, 1]]}, "symmetric"),
        ({"noise_variance": None}, "Give noise_variance"),
    ],
)
def test_where_there_is_no_limit(options, match):
    with pytest.raises((ValueError, TypeError), match=match):
        asymptotic_covariance(**{"hessian": HESSIAN, "a": 1, "c": 1, "noise_variance": 1} | options)
